// Package compat has no code but tests, which guard two promises about the release,
// commit 4bedf2b:
//
//  1. A program written against the release keeps working. Package program is such
//     a program, and its tests pass on the release as they are.
//  2. Data that the release stored opens whole, and a replica follows a released
//     primary, so that a pair can be upgraded one at a time.
//
// The program and the fixtures are frozen. They are never edited or regenerated, and
// testdata/SHA256SUMS holds them to that. When a test here fails, fix the server. A
// later release adds a program and fixtures of its own beside these.
//
// # How the fixtures were made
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
// One test also builds the release from the repository's history and upgrades a live
// pair. It skips where there is no such history.
package compat
