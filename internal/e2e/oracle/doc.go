// Package oracle holds the tests that compare respmux with a real Redis.
//
//   - TestRandomCommands sends both servers the same seeded commands, generated
//     from the routes of handlers.Standard, in RESP2 and RESP3. It compares each
//     reply, the keys after each write, and all keys after each round.
//   - TestRandomSequences does the same for streams, HyperLogLog and geo, from
//     templates, and through replicas and dumps of each kind.
//   - TestRandomPrograms has both run the same seeded Lua.
//   - TestRandomReplication has each follow the other through random writes.
//   - TestRandomFullServers makes both full under noeviction, and sends commands,
//     transactions and scripts. Each must be whole or absent, as its reply says,
//     and nothing may be evicted. With maxmemory 1 the refusals are compared too.
//   - TestRandomPausesAndRoles pauses, demotes and promotes both, under several
//     clients. It compares who is held, each reply, and the keys that survive.
//   - TestCommandInfo and TestCommandKeys compare what COMMAND says.
//   - TestTranscripts replays handlers/*/testdata/redis-*.txt against Redis, so
//     that their expectations are known to be Redis's. Those files begin with
//     "@ dialect redis", and cannot use "@ advance".
//
// Flags choose what is tested, and for how long:
//
//	go test ./internal/e2e/oracle -plugins hash,set -rounds 500
//	go test ./internal/e2e/oracle -run Random -commands 'zadd,object|encoding'
//	go test ./internal/e2e/oracle -run Random -seed 1234 -rounds 1 -steps 400
//
// Each kind of difference is reported once, with commands that reproduce it.
//
// # The general difference
//
// Respmux checks words before keys, and their order before their values, so of
// several faults in one command it may report another than Redis does. Two
// different errors pass only if each is proved real: with other faults of the
// command repaired, both servers must give that very error.
//
// # Hints
//
// Every route whose name Redis knows is tested, unless a hint skips it. A family
// that needs hints adds a file, such as hash_test.go, with an exported method of
// the type families. It is found by reflection, and overrides baseHints:
//
//	func (families) Hash(h *hints) {
//		h.use(floats, "hincrbyfloat:by")  // the words for a parameter
//		h.grammar("hfoo", func(g *gen) {  // the words after the name, for *args
//			g.numKeys()
//			g.maybe(func() { g.literal("limit"); g.value(counts) })
//		})
//		h.compare(unordered(2), "hbar")   // what Redis guarantees of a reply
//		h.allow("why we differ", func(s *step) bool { return s.has("nan") }, "hbaz")
//	}
//
// See hints_test.go for the rest. What a hint allows belongs in the table of
// differences in the docs.
package oracle
