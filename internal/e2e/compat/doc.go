// Package compat has no code but tests, which guard two promises about the releases,
// commits 4bedf2b and a7126fd:
//
//  1. A program written against a release keeps working. Packages program and
//     program2 are such programs, and the tests of each pass on its release as they are.
//  2. Data that a release stored opens whole, and a replica follows a released
//     primary, so that a pair can be upgraded one at a time.
//
// The programs and the fixtures are frozen. They are never edited or regenerated, and
// each release's SHA256SUMS holds them to that. When a test here fails, fix the server.
// A later release adds a program and fixtures of its own beside these.
//
// # How the fixtures of 4bedf2b were made
//
// Package program was built on the release, and sent the commands in testdata/writes.
// What it then answered about its groups and keys is in testdata/contents, in the form
// that the tests' function contents gives. The directories in testdata/dirs are as it
// left them. The numbers stand for the files of writes:
//
//	stopped       1, 2, 3, SIGTERM
//	no-log        the same, with --appendonly no
//	killed        1, SAVE, 2, 3, a key with a short life, SIGKILL
//	log-only      1, 2, 3, SIGKILL
//	several-logs  1, SAVE, 2, a SAVE that failed, 3, another that failed, SIGKILL
//	torn          1, SAVE, 2, 3, a transaction, SIGKILL; then its last 9 bytes were cut off
//	from-redis    a dump of Redis 7.0.15, a few writes, SIGKILL
//	leftovers     runs that left an .original-, a .found- and a .torn- file
//
// The files in testdata/stream are the bytes that it sent to a replica:
//
//	handshake.txt  its answers to commands that may come before PSYNC
//	full.resp      after 1, the answer to PSYNC ? -1, with the snapshot
//	stream.resp    the stream of 2, a PING and the GETACK of a WAIT
//	resumed.resp   after a break and 3, the answer to the next PSYNC, and a GETACK
//
// # How the fixtures of a7126fd were made
//
// They are in testdata/format2, and were made in the same way with package program2:
//
//	stopped   1, 2, 3, SIGTERM
//	killed    1, SAVE, 2, 3, SIGKILL during a script that had logged parts of its writes
//	log-only  1, 2, 3, SIGKILL
//
// In the folder cluster are the directories of two primaries. Node a was made a cluster
// of its own, and was sent writes/cluster.txt and a SAVE. Node b then joined, and was given
// half of the slots. Node a got SIGTERM, and b SIGKILL. The file etcd.txt lists all that
// etcd held once their leases had run out.
//
// # A live upgrade
//
// One test also builds a release from the repository's history and upgrades a live
// pair. It skips where there is no such history.
package compat
