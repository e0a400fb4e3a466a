package oracle

import (
	"slices"
	"strconv"
	"strings"
)

// baseHints states facts about Redis, which hold however a route is written.
func baseHints(h *hints) {
	baseSkips(h)
	baseVetoes(h)
	basePools(h)
	baseGrammars(h)
	baseGuarantees(h)
}

func baseSkips(h *hints) {
	h.skip("changes the server itself, or has it dial out", "@admin", "migrate", "cluster", "acl")
	h.skip("changes or describes the connection", "@connection")
	h.include("ping", "echo")
	h.skip("describes the server", "info", "lolwut", "memory", "|help")
	h.include("memory|usage")
	h.skip("may wait, or needs a second client", "@blocking", "@pubsub")
	h.skip("only makes sense in a sequence", "@transaction")
	h.skip("takes a program", "@scripting")
	h.skip("a value has many valid serialisations", "dump", "restore")
}

func baseVetoes(h *hints) {
	between := func(word string, low, high int64) bool {
		n, err := strconv.ParseInt(word, 10, 64)
		return err == nil && low <= n && n <= high
	}
	third := func(low, high int64) func([]string) bool {
		return func(words []string) bool { return len(words) > 2 && between(words[2], low, high) }
	}
	// Redis would build the reply or the string, however large.
	h.veto(third(-1<<63, -2000), "srandmember", "hrandfield", "zrandmember")
	h.veto(third(2000, 1<<29), "setrange")
	h.veto(third(16000, 1<<32-1), "setbit")
	h.veto(func(words []string) bool {
		for i := 4; i < len(words); i++ {
			index, scaled := strings.CutPrefix(words[i], "#")
			writes := strings.EqualFold(words[i-2], "set") || strings.EqualFold(words[i-2], "incrby")
			if writes && (between(index, 16000, 1<<32-1) || scaled && between(index, 200, 1<<63-1)) {
				return true
			}
		}
		return false
	}, "bitfield")
}

func basePools(h *hints) {
	h.use(integers, "<int>", "increment", "decrement", "delta")
	h.use(floats, "<float>", "score", "incrbyfloat:increment", "hincrbyfloat:increment", "zincrby:increment")
	h.use(counts, "count", "limit", "len", "maxlen")
	h.use(indexes, "index", "start", "stop", "end", "rank", "lrem:count")
	h.use(signedCounts, "srandmember:count", "hrandfield:count", "zrandmember:count")
	h.use(offsets, "offset")
	h.use(bits, "bit", "setbit:value")
	h.use(cursors, "<cursor>", "cursor")
	h.use(globs, "match ", "pattern")
	h.use(databases, "db", "db ", "swapdb:*", "move:*")
	h.use(typeNames, "type ")
	h.use(lifetimes, "seconds", "milliseconds", "ms", "ex ", "px ", "expire:*", "pexpire:*")
	h.use(deadlines, "exat ", "pxat ", "expireat:*", "pexpireat:*")
	h.use(scoreBounds, "min", "max", "zcount:*", "zremrangebyscore:*")
	h.use(lexBounds, "zlexcount:*", "zremrangebylex:*")
}

func baseGrammars(h *hints) {
	limit := func(g *gen) { g.literal("limit"); g.value(indexes); g.value(signedCounts) }
	for _, name := range []string{"zunion", "zinter", "zdiff", "zunionstore", "zinterstore", "zdiffstore"} {
		h.grammar(name, func(g *gen) {
			if strings.HasSuffix(name, "store") {
				g.key()
			}
			n := g.numKeys()
			g.options(func() { g.literal("withscores") },
				func() { g.literal("aggregate"); g.oneOf("sum", "min", "max") },
				func() {
					g.literal("weights")
					for range n {
						g.value(floats)
					}
				})
		})
	}
	for _, name := range []string{"sintercard", "zintercard"} {
		h.grammar(name, func(g *gen) {
			g.numKeys()
			g.options(func() { g.literal("limit"); g.value(counts) })
		})
	}
	for name, ends := range map[string][]string{"lmpop": {"left", "right"}, "zmpop": {"min", "max"}} {
		h.grammar(name, func(g *gen) {
			g.numKeys()
			g.oneOf(ends...)
			g.options(func() { g.literal("count"); g.value(counts) })
		})
	}
	for name, bounds := range map[string]pool{
		"zrangebyscore": scoreBounds, "zrevrangebyscore": scoreBounds, "zrangebylex": lexBounds, "zrevrangebylex": lexBounds,
	} {
		h.grammar(name, func(g *gen) {
			g.key()
			g.value(bounds)
			g.value(bounds)
			g.options(func() { g.literal("withscores") }, func() { limit(g) })
		})
	}
	for _, name := range []string{"zrange", "zrangestore"} {
		h.grammar(name, func(g *gen) {
			g.key()
			if name == "zrangestore" {
				g.key()
			}
			by := g.IntN(3)
			bounds := []pool{indexes, scoreBounds, lexBounds}[by]
			g.value(bounds)
			g.value(bounds)
			if by > 0 {
				g.literal([]string{"byscore", "bylex"}[by-1])
			}
			g.options(func() { g.literal("withscores") }, func() { g.literal("rev") }, func() { limit(g) })
		})
	}
	h.grammar("zadd", func(g *gen) {
		g.key()
		flag := func() { g.oneOf("nx", "xx", "gt", "lt", "ch", "incr") }
		g.options(flag, flag, flag)
		pair := func() { g.value(floats); g.value(members) }
		pair()
		g.options(pair, pair)
	})
	for _, name := range []string{"bitfield", "bitfield_ro"} {
		h.grammar(name, func(g *gen) {
			g.key()
			get := func() { g.literal("get"); g.value(fieldTypes); g.value(fieldOffsets) }
			set := func() { g.oneOf("set", "incrby"); g.value(fieldTypes); g.value(fieldOffsets); g.value(integers) }
			g.options(get, get, set, set, func() { g.literal("overflow"); g.oneOf("wrap", "sat", "fail") })
		})
	}
}

func baseGuarantees(h *hints) {
	h.compare(unordered(1), "keys", "hkeys", "hvals", "smembers", "sinter", "sunion", "sdiff")
	h.compare(unordered(2), "hgetall")
	h.compare(wholeScan(1, 1), "scan")
	h.compare(wholeScan(2, 1), "sscan")
	h.compare(wholeScan(2, 2), "hscan", "zscan")
	h.compare(randomMembers, "srandmember", "hrandfield", "zrandmember")
	h.compare(poppedMembers, "spop")
	h.compare(randomKey, "randomkey")
	h.compare(countdown(1000), "ttl")
	h.compare(countdown(1), "pttl")
	h.compare(sameShape, "time", "memory|usage", "object|idletime", "object|freq", "object|refcount")
	h.allow("Redis leaves a range by name unspecified where scores differ", func(s *step) bool {
		byName := strings.Contains(s.name, "lex") || s.has("bylex")
		return byName && !s.failed() && slices.ContainsFunc(s.words[1:], func(key string) bool { return s.before(key).mixedScores() })
	}, "zrange", "zrangestore", "zrangebylex", "zrevrangebylex", "zlexcount", "zremrangebylex")
}
