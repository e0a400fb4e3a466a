package tenants

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

const (
	megabyte = 1 << 20
	refused  = "OOM the group's clients cannot hold more than maxclientbytes"
)

// distinct returns n bytes of which no long stretch is like another, so that none can be held once.
func distinct(n int, seed string) string {
	var b strings.Builder
	for i := 0; b.Len() < n; i++ {
		fmt.Fprintf(&b, "%s%d,", seed, i)
	}
	return b.String()[:n]
}

func heldBy(t *testing.T, admin *topology.Node, group string) int64 {
	t.Helper()
	return groupInfo(t, admin.Do("group", "info", group), "client_bytes")
}

func expectError(t *testing.T, reply router.Reply, want string) {
	t.Helper()
	if reply.Kind != router.KindError || !strings.Contains(reply.Text, want) {
		t.Errorf("got %.200s, want an error with %q", reply, want)
	}
}

// stock gives shop keys from which a short command can make several megabytes.
func stock(t *testing.T, shop *topology.Node) {
	t.Helper()
	for i := range 6 {
		value := distinct(megabyte/2, strconv.Itoa(i)+":")
		shop.Do("rpush", "list", value)
		shop.Do("sadd", "set", value)
		shop.Do("zadd", "zset", strconv.Itoa(i), value)
		shop.Do("hset", "hash", strconv.Itoa(i), value)
		shop.Do("append", "string", value)
		shop.Do("xadd", "stream", strconv.Itoa(i+1), "f", value)
	}
	for i := range 10 {
		shop.Do(append([]string{"sadd", "numbers"}, numbered(10_000, strconv.Itoa(i+1)+"00000#")...)...)
	}
	shop.Run("xgroup create stream g 0", "setrange a 11000 a", "setrange b 11000 b", "set kept 1", "rpush few 1")
}

func TestACommandThatPassesTheQuotaIsRefusedAndChangesNothing(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	shop := login(t, admin.Addr, "shop")
	stock(t, shop)
	admin.Run("group set shop maxclientbytes 2mb")
	changes := func() string { return admin.Do("group", "info", "shop").Elems[0].Text + shop.Info()["used_memory"] }
	before := changes()

	for _, line := range []string{
		"get string", "getdel string", "getex string ex 100", "set string v get", "getset string v", "mget kept string",
		"lrange list 0 -1", "lpop list 6", "lmpop 1 list left count 6", "blmpop 0 1 list right count 6",
		"smembers set", "spop set 6", "sunion numbers set", "sunionstore kept numbers", "sdiffstore kept numbers set",
		"zrange zset 0 -1", "zpopmin zset 6", "zmpop 1 zset max count 6", "zunionstore kept 1 numbers", "zdiff 1 numbers",
		"zunion 2 zset numbers", "hgetall hash", "xrange stream - +", "xread streams stream 0",
		"xreadgroup group g c streams stream >", "sort numbers", "sort numbers limit 0 1 store kept", "bitop not kept string", "lcs a b",
	} {
		t.Run(line, func(t *testing.T) {
			expectError(t, shop.Do(testenv.Split(t, line)...), refused)
			if strings.HasPrefix(line, "blmpop") {
				return
			}
			shop.Run("multi", line, "ping")
			if replies := shop.Do("exec").Elems; len(replies) != 2 || replies[1].Text != "PONG" {
				t.Errorf("a transaction got %d replies", len(replies))
			} else {
				expectError(t, replies[0], refused)
			}
			script := append([]string{"eval", "return redis.pcall(unpack(ARGV))", "0"}, testenv.Split(t, line)...)
			expectError(t, shop.Do(script...), refused)
		})
	}
	if after := changes(); after != before {
		t.Errorf("the group had %s bytes, and has %s", before, after)
	}
	shop.Expect("ttl string", "-1")
	shop.Expect("get kept", `"1"`)
	shop.Expect("xpending stream g - + 1", "[]")
	testenv.Await(t, "the memory to be given back", func() bool { return heldBy(t, admin, "shop") < 1<<16 })

	admin.Run("group set shop maxclientbytes 8mb")
	shop.Expect("sunionstore kept numbers", "100000")
	if popped := shop.Do("lpop", "list", "6"); len(popped.Elems) != 6 {
		t.Errorf("within the quota, LPOP got %.100s", popped)
	}
}

func TestWorkingMemoryIsNotLimitedInAGroupWithNoLimits(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "no")
	shop := login(t, admin.Addr, "shop")
	shop.Expect("setrange string 20000000 x", "20000001")
	shop.Expect("bitop not other string", "20000001")
	admin.Run("config set maxmemory 1gb")
	expectError(t, shop.Do("bitop", "not", "other", "string"), "OOM all clients together cannot hold more than maxmemory-clients")
}

func TestACommandThatHasWrittenIsNeverAnsweredWithAFailure(t *testing.T) {
	t.Parallel()
	r := newRouter()
	r.Handle("grab :group :key<key>", func(c *router.Context) error {
		value, _, _ := c.Cache().View(c.Bytes("key"))
		if _, err := c.Cache().IncrBy([]byte("grabs"), 1); err != nil {
			return err
		}
		return c.ReplyBulk(value)
	}, router.Writes(), router.Yields())
	admin := topology.Connect(t, testenv.Serve(t, r).RedisAddr)
	admin.Run(recipe("shop")...)
	shop := login(t, admin.Addr, "shop")
	shop.Do("set", "k", distinct(3*megabyte, ""))
	admin.Run("group set shop maxclientbytes 2mb")

	for i, commands := range [][][]string{
		{{"grab", "k"}},
		{{"multi"}, {"grab", "k"}, {"exec"}},
		{{"eval", "return redis.call('grab', 'k')", "0"}},
	} {
		c := login(t, admin.Addr, "shop")
		_ = c.Write(append(commands, []string{"incr", "after"})...)
		for range len(commands) - 1 {
			c.Receive()
		}
		if reply, err := c.Read(); err == nil {
			t.Errorf("%q wrote, and was answered %.100s", commands, reply)
		}
		shop.Expect("get grabs", `"`+strconv.Itoa(i+1)+`"`)
	}
	shop.Expect("exists after", "0")
}

func TestWhatManyClientsAreSentIsHeldOnce(t *testing.T) {
	t.Parallel()
	const clients = 12
	value := distinct(7*megabyte, "") // more than a socket takes, and nearly all of the quota
	for name, c := range map[string]struct{ prepare, ask, cause []string }{
		"a value":    {ask: []string{"get", "k"}},
		"a list":     {ask: []string{"lrange", "list", "0", "-1"}},
		"a message":  {prepare: []string{"subscribe", "news"}, cause: []string{"publish", "news", value[:3*megabyte]}},
		"a new item": {ask: []string{"xread", "block", "0", "streams", "s", "0"}, cause: []string{"xadd", "s", "1", "f", value[:3*megabyte]}},
	} {
		t.Run(name, func(t *testing.T) {
			admin := serveTenants(t, "yes")
			shop := login(t, admin.Addr, "shop")
			for at := 0; at < len(value); at += megabyte {
				shop.Do("append", "k", value[at:at+megabyte])
			}
			shop.Do("eval", "for i = 1, 6500 do redis.call('rpush', 'list', redis.call('getrange', 'k', i * 1000, i * 1000 + 999)) end", "0")
			var readers []*topology.Node
			for range clients {
				reader := login(t, admin.Addr, "shop")
				readers = append(readers, reader)
				if c.prepare != nil {
					reader.Do(c.prepare...)
				} else {
					reader.Send(c.ask...)
				}
			}
			if c.cause != nil {
				shop.Do(c.cause...)
			} else {
				testenv.Await(t, "all to have been served", func() bool { return strings.Count(admin.Do("client", "list").Text, "cmd="+c.ask[0]) == clients })
			}
			first := readers[0].Receive()
			if size := len(first.String()); size < 3*megabyte {
				t.Fatalf("the first client got %.100s", first)
			}
			for _, reader := range readers[1:] {
				if got := reader.Receive(); got.Text != first.Text || len(got.Elems) != len(first.Elems) {
					t.Fatalf("a later client got %.100s", got)
				}
			}
			testenv.Await(t, "the memory to be given back", func() bool { return heldBy(t, admin, "shop") < 1<<16 })
		})
	}
}

func TestLongRepliesArriveWholeAndInOrder(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "no")
	shop := login(t, admin.Addr, "shop")
	var elems []string
	for i, size := range []int{5, 128<<10 - 1, 128 << 10, 3, 144<<10 - 1, 144 << 10, 60 << 10, 60 << 10, 60 << 10, 400 << 10, 0} {
		elems = append(elems, distinct(size, strconv.Itoa(i)))
		shop.Do("rpush", "list", elems[i])
		shop.Do("set", elems[i], "")
		shop.Do("xadd", "s", strconv.Itoa(i+1), "f", elems[i])
	}
	check := func(what string, got []router.Reply, text func(router.Reply) string) {
		t.Helper()
		for i, want := range elems {
			if len(got) != len(elems) || text(got[i]) != want {
				t.Fatalf("%s: element %d of %d is wrong", what, i, len(got))
			}
		}
	}
	plain, entry := func(r router.Reply) string { return r.Text }, func(r router.Reply) string { return r.Elems[1].Elems[1].Text }
	lrange, xrange := []string{"lrange", "list", "0", "-1"}, []string{"xrange", "s", "-", "+"}
	_ = shop.Write(lrange, []string{"client", "reply", "skip"}, xrange, xrange, []string{"getset", "list", "v"},
		[]string{"multi"}, xrange, []string{"keys", "*"}, lrange, []string{"exec"}, []string{"eval", "error(string.rep('a\\n', 200000))", "0"})
	check("LRANGE", shop.Receive().Elems, plain)
	check("XRANGE", shop.Receive().Elems, entry)
	expectError(t, shop.Receive(), "WRONGTYPE")
	for range 4 {
		shop.Receive()
	}
	exec := shop.Receive().Elems
	check("XRANGE in a transaction", exec[0].Elems, entry)
	check("LRANGE in a transaction", exec[2].Elems, plain)
	if len(exec[1].Elems) != len(elems)+2 {
		t.Errorf("KEYS found %d", len(exec[1].Elems))
	}
	expectError(t, shop.Receive(), strings.Repeat("a ", 200000))
	shop.Expect("ping", "PONG")
}

func TestSubscribersThatShareAMessageAreAllCutForIt(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	shop, reader := login(t, admin.Addr, "shop"), login(t, admin.Addr, "shop")
	for range 10 {
		login(t, admin.Addr, "shop").Do("subscribe", "news")
	}
	reader.Do("subscribe", "news")
	for i := 0; shop.Do("pubsub", "numsub", "news").Elems[1].Int > 1; i++ {
		if i == 100 {
			t.Fatal("subscribers that do not read were sent 50 MB, under a quota of 8")
		}
		message := distinct(megabyte/2, strconv.Itoa(i)+":")
		shop.Do("publish", "news", message)
		if got := reader.Receive(); got.Elems[2].Text != message {
			t.Fatalf("the subscriber that reads got %.100s", got)
		}
	}
	testenv.Await(t, "the memory to be given back", func() bool { return heldBy(t, admin, "shop") < 1<<16 })
}

func TestOverdraftsTogetherStayWithinHalfOfTheClientsLimit(t *testing.T) {
	t.Parallel()
	const budget, grow = megabyte, "for i = 1, 1000 do redis.call('setrange', 'k' .. i, 100000, 'x') end"
	admin := serveTenants(t, "yes")
	bytes := func(name string) int64 { return groupInfo(t, admin.Do("group", "info", name), "bytes") }
	var excess int64
	for i := range 6 {
		name := "tenant" + strconv.Itoa(i)
		admin.Run(append(recipe(name), "group set "+name+" maxbytes 1mb policy noeviction")...)
		expectError(t, login(t, admin.Addr, name).Do("eval", grow, "0"), "OOM")
		if bytes(name) <= budget {
			t.Errorf("%s could not overdraw at all", name)
		}
		excess += bytes(name) - budget - 256<<10
	}
	if excess < clientMemory/4 || excess > clientMemory/2 {
		t.Errorf("the groups are %d bytes past their allowances", excess)
	}

	// Clients have that much less, until the keys are deleted.
	admin.Run("group set shop maxclientbytes 15mb")
	shop := login(t, admin.Addr, "shop")
	shop.Expect("setrange k 10000000 x", "10000001")
	expectError(t, shop.Do("bitop", "not", "k", "k"), "maxmemory-clients")
	for i := range 6 {
		login(t, admin.Addr, "tenant"+strconv.Itoa(i)).Run("flushdb")
	}
	shop.Expect("bitop not k k", "10000001")
}

func TestAScriptCannotPileUpKeysThatItsEndWouldEvict(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	admin.Run("group set shop maxbytes 1mb policy lru maxclientbytes 2mb")
	const script = "for i = 1, 1000 do if type(redis.pcall('setrange', 'k' .. i, 99999, 'x')) == 'table' then return i end end"
	if reply := login(t, admin.Addr, "shop").Do("eval", script, "0"); reply.Int < 20 || reply.Int > 36 {
		t.Errorf("the first write of 100 KB to be refused was %s", reply)
	}
}

func TestLeasesOfAllGroupsHaveOneLimit(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	granted := func(name string) (n int) {
		c := login(t, admin.Addr, name)
		for ; n < 100 && c.Do("lease", "get", strconv.Itoa(n)+strings.Repeat("k", 100<<10), "px", "60000").Err() == nil; n++ {
		}
		return n
	}
	if first, second := granted("shop"), granted("blog"); first != 20 || second != 10 {
		t.Errorf("of a quarter of 16 MiB, the tenants got %d and %d leases of 100 KiB", first, second)
	}
	admin.Run("group drop shop", "group drop blog")
	admin.Run(recipe("shop")...)
	if again := granted("shop"); again != 20 {
		t.Errorf("after the groups were dropped, a tenant got %d", again)
	}
}

func TestCopiesOfMembersAreCounted(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	shop := login(t, admin.Addr, "shop")
	for i := range 6 {
		shop.Do("sadd", "long", distinct(megabyte/2, strconv.Itoa(i)+":"))
	}
	shop.Do(append([]string{"sadd", "many"}, numbered(100, "#")...)...)
	admin.Run("group set shop maxclientbytes 2mb")
	for _, line := range []string{"sdiff many long", "sunionstore k long many", "zdiff 2 many long", "zunionstore k 2 many long"} {
		expectError(t, shop.Do(testenv.Split(t, line)...), refused)
	}
	shop.Expect("exists k", "0")
}

func TestEndedSubscriptionsLeaveTheirSlotsCharged(t *testing.T) {
	t.Parallel()
	s := newRig(t, newRouter())
	shop, names := s.login("shop"), numbered(1000, "c#")
	held := func() int64 { return groupInfo(t, s.Do("group", "info", "shop"), "client_bytes") }
	shop.Do("subscribe", "kept")
	var afterFirst int64
	for round := range 2 {
		shop.Send(append([]string{"subscribe"}, names...)...)
		shop.Send(append([]string{"unsubscribe"}, names...)...)
		if round == 0 {
			afterFirst = held()
		}
	}
	if afterFirst < 32_000 || held() != afterFirst {
		t.Errorf("the client held %d bytes after one round, and %d after two", afterFirst, held())
	}
	shop.Send("unsubscribe")
	if held() != 0 {
		t.Errorf("with no subscription the client holds %d bytes", held())
	}
}

func TestAWriteOfManyWordsIsRefusedIfItsEffectDoesNotFit(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	admin.Run("group set shop maxclientbytes 3mb")
	shop, push := login(t, admin.Addr, "shop"), append([]string{"rpush", "k"}, numbered(30_000, "#")...)
	if reply := shop.Do(push...); reply.Int != 30_000 {
		t.Fatalf("with no observer, got %s", reply)
	}
	admin.Run("config set notify-keyspace-events KA")
	expectError(t, shop.Do(push...), refused)
	shop.Expect("llen k", "30000")
}

func TestSubscribersThatAreCutDuringAScriptHoldNothing(t *testing.T) {
	t.Parallel()
	r := newRouter()
	r.Handle("held", func(c *router.Context) error {
		used, _ := c.Host().ClientMemory()
		return c.ReplyInt(used)
	}, router.Yields())
	admin := topology.Connect(t, testenv.Serve(t, r).RedisAddr)
	admin.Run(append(recipe("shop"), "group set shop maxclientbytes 2mb")...)
	for i := range 40 {
		login(t, admin.Addr, "shop").Do("subscribe", "news"+strconv.Itoa(i))
	}
	// Nobody may hear of a script that has written until it commits, so its messages all wait.
	const script = `redis.call('set', 'k', 1)
		local text = string.rep('x', 30000)
		for channel = 0, 39 do for i = 1, 30 do redis.call('publish', 'news' .. channel, text) end end
		for i = 1, 1e5 do if redis.call('held') < 4e6 then break end end
		return redis.call('held')`
	if held := login(t, admin.Addr, "shop").Do("eval", script, "0"); held.Int == 0 || held.Int > 4e6 {
		t.Errorf("under a quota of 2 MiB, clients held %s bytes", held)
	}
}

func TestRoomForABudgetIsMadeWhileItsScriptRuns(t *testing.T) {
	t.Parallel()
	r := newRouter()
	r.Handle("stored", func(c *router.Context) error { return c.ReplyInt(c.Host().Groups().Pool().Bytes()) }, router.Yields())
	admin := topology.Connect(t, testenv.Serve(t, r).RedisAddr)
	admin.Run(append(recipe("shop"), "config set maxmemory 8mb maxmemory-policy lru", "group set shop maxbytes 6mb")...)
	for i := range 80 {
		admin.Run("setrange k" + strconv.Itoa(i) + " 100000 x")
	}
	const script = `for i = 1, 50 do redis.call('setrange', 'k' .. i, 100000, 'x') end
		for i = 1, 1e5 do if redis.call('stored') <= 8 * 2^20 then break end end
		return redis.call('stored')`
	if stored := login(t, admin.Addr, "shop").Do("eval", script, "0"); stored.Int < 7*megabyte || stored.Int > 8*megabyte {
		t.Errorf("under a maxmemory of 8 MiB, the groups had %s bytes", stored)
	}
}

func TestAPoppedElementThatPassesTheQuotaStillArrives(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	shop, elem := login(t, admin.Addr, "shop"), distinct(7*megabyte, "")
	admin.Run("group set shop maxclientbytes 16mb")
	shop.Do("rpush", "k", elem)
	admin.Run("group set shop maxclientbytes 1mb")
	shop.Send("lpop", "k")
	other := login(t, admin.Addr, "shop")
	testenv.Await(t, "the pop", func() bool { return other.Do("exists", "k").Int == 0 })
	if got := shop.Receive(); got.Text != elem {
		t.Errorf("got %.100s", got)
	}
	shop.Expect("ping", "PONG")
}

func TestAScriptThatRunsOutOfBudgetSaysWhetherItHasWritten(t *testing.T) {
	t.Parallel()
	admin := serveTenants(t, "yes")
	admin.Run("group set shop maxbytes 1mb")
	shop := login(t, admin.Addr, "shop")
	for first, hasWritten := range map[string]bool{"redis.call('set', 'k', 1)": true, "redis.call('get', 'k')": false} {
		reply := shop.Do("eval", first+" redis.call('setrange', 's', 3e7, 'x')", "0")
		expectError(t, reply, "OOM")
		if strings.Contains(reply.Text, "its writes so far remain") != hasWritten {
			t.Errorf("after %s: %s", first, reply)
		}
	}
}

func TestAValueThatGrowsPastTheWholeBudgetIsEvictedAlone(t *testing.T) {
	t.Parallel()
	s := newRig(t, newRouter())
	s.Expect("group set shop maxbytes 2mb policy lru", "OK")
	shop := s.login("shop")
	for _, line := range []string{"mset a 1 b 2", "setrange s 1499999 x", "multi", "setrange s 2499999 x", "exec"} {
		shop.Do(testenv.Split(t, line)...)
	}
	shop.Expect("exists a b", "2")
	shop.Expect("exists s", "0")
}
