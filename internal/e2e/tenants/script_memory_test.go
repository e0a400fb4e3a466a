package tenants

import (
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

const scriptQuota = 4 << 20

func expectCode(t *testing.T, reply router.Reply, code, text string) {
	t.Helper()
	if reply.Err() == nil || router.ErrorCode(reply.Err()) != code || !strings.Contains(reply.Text, text) {
		t.Errorf("got %.300s, want the error %s with %q", reply, code, text)
	}
}

// serveLimited returns connections to a server on which shop has a small maxclientbytes.
func serveLimited(t *testing.T) (admin, shop *topology.Node) {
	admin = serveTenants(t, "yes")
	admin.Run(fmt.Sprint("group set shop maxclientbytes ", scriptQuota))
	return admin, login(t, admin.Addr, "shop")
}

func usage(t *testing.T, admin *topology.Node, group, field string) int64 {
	t.Helper()
	return groupInfo(t, admin.Do("group", "info", group), field)
}

func libraryOf(name, body string) string {
	return fmt.Sprintf("#!lua name=%s\nlocal kept = {} redis.register_function('%[1]s', function(keys, args) %s end)", name, body)
}

func TestAScriptIsRefusedAtItsGroupsQuota(t *testing.T) {
	admin, shop := serveLimited(t)
	shop.Run("setrange big 1500000 x")
	const hoard, write = "local t = {} for i = 1, 200 do t[i] = ('x'):rep(1e5) end ", " return redis.call('set', 'k', 'v')"
	slowToCompile := "local a " + strings.Repeat("a = a ", 30_000)
	shop.Do("function", "load", libraryOf("hoard", hoard+write))
	for name, words := range map[string][]string{
		"strings":         {"eval", hoard + write, "0"},
		"under pcall":     {"eval", "pcall(string.rep, 'x', 2e7)" + write, "0"},
		"tables":          {"eval", "local t for i = 1, 1e6 do t = {t} end" + write, "0"},
		"a stack":         {"eval", "local function f(n) return n > 0 and f(n - 1) + 1 or 0 end f(1e5)" + write, "0"},
		"a buffer":        {"eval", "local s = ('x'):rep(1e4) s:gsub('x', s)" + write, "0"},
		"replies":         {"eval", "local t = {} for i = 1, 9 do t[i] = redis.call('get', 'big') end" + write, "0"},
		"words":           {"eval", "local s = ('x'):rep(1e6) redis.call('rpush', 'k', s, s, s, s, s)", "0"},
		"ARGV":            {"eval", write, "0", strings.Repeat("x", scriptQuota*5/8)},
		"loadstring":      {"eval", "loadstring(ARGV[1])" + write, "0", slowToCompile},
		"compiling":       {"eval", slowToCompile + write, "0"},
		"SCRIPT LOAD":     {"script", "load", slowToCompile},
		"FUNCTION LOAD":   {"function", "load", libraryOf("slow", slowToCompile)},
		"a library's own": {"function", "load", libraryOf("greedy", "") + hoard},
		"a function":      {"fcall", "hoard", "0"},
	} {
		t.Run(name, func(t *testing.T) {
			expectCode(t, shop.Do(words...), "OOM", "maxclientbytes")
			shop.Expect("exists k", "0")
			if held := usage(t, admin, "shop", "client_bytes") + usage(t, admin, "shop", "plugin_bytes"); held > scriptQuota/8 {
				t.Errorf("the group is still charged %d bytes", held)
			}
		})
	}
}

func TestAScriptsReplyIsTrueAtItsGroupsQuota(t *testing.T) {
	_, shop := serveLimited(t)
	shop.Run("setrange big 499999 x")
	const garbage = "for i = 1, 200 do local s = ('x'):rep(1e5) end "
	shop.Expect(`eval "`+garbage+`redis.call('set', 'k', 1) `+garbage+`return #redis.call('get', 'big')" 0`, "500000")

	reply := shop.Do("eval", "redis.call('incr', 'k') return #('x'):rep(2e7)", "0")
	expectCode(t, reply, "OOM", "its writes so far remain")
	shop.Expect("get k", `"2"`)

	reply = shop.Do("eval", "local kept, result = ('x'):rep(2e6), ('y'):rep(1.5e6) redis.call('incr', 'k') return result", "0")
	if len(reply.Text) != 1_500_000 {
		t.Errorf("a result that fits once the script has ended came as %.200s", reply)
	}
}

func TestScriptsAreRefusedAtTheLimitOfAllClients(t *testing.T) {
	shop := login(t, serveTenants(t, "no").Addr, "shop")
	expectCode(t, shop.Do("eval", "return #('x'):rep(2e7)", "0"), "OOM", "maxmemory-clients")
	shop.Expect(`eval "return #('x'):rep(2e6)" 0`, "2000000")
}

// padded returns a different script for each number, which takes about 40 KB to keep.
func padded(i int) string { return fmt.Sprintf("return %d --%s", i, strings.Repeat("x", 40_000)) }

func TestWhatAllTenantsScriptsKeepIsBounded(t *testing.T) {
	admin := serveTenants(t, "yes")
	names := numbered(6, "tenant#")
	kept := func() (sum int64) {
		for _, name := range names {
			sum += usage(t, admin, name, "plugin_bytes")
		}
		return sum
	}
	var clients []*topology.Node
	for _, name := range names {
		admin.Run(recipe(name)...)
		c := login(t, admin.Addr, name)
		for i := range 60 {
			if got := c.Do("eval", padded(i), "0"); got.Int != int64(i) {
				t.Fatalf("%s got %.200s", name, got)
			}
		}
		clients = append(clients, c)
	}
	if sum, last := kept(), usage(t, admin, names[5], "plugin_bytes"); sum > clientMemory/4 || last < sum/12 {
		t.Errorf("the caches keep %d bytes, of which the last tenant has %d", sum, last)
	}

	var reply router.Reply
	var loaded []string
	for i := 0; reply.Err() == nil && i < 200; i++ {
		loaded = append(loaded, reply.Text)
		reply = clients[0].Do("script", "load", padded(i))
	}
	expectCode(t, reply, "OOM", "maxmemory-clients")
	expectCode(t, clients[0].Do("function", "load", libraryOf("f", padded(0)+"\n")), "OOM", "maxmemory-clients")
	clients[0].Expect("evalsha "+loaded[1]+" 0", "0")
	if got := clients[0].Do("eval", padded(-1), "0"); got.Int != -1 {
		t.Errorf("a script that cannot be cached got %.200s", got)
	}
	if err := clients[1].Do("script", "load", padded(0)).Err(); err != nil || kept() > clientMemory/4 {
		t.Errorf("a neighbour's SCRIPT LOAD got %v, and all keep %d bytes", err, kept())
	}

	admin.Run("group drop " + names[0])
	names = names[1:]
	for _, c := range clients[1:] {
		c.Run("script flush")
	}
	if sum := kept(); sum != 0 {
		t.Errorf("%d bytes are left", sum)
	}
}

func TestFunctionsLoseStateThatThereIsNoRoomFor(t *testing.T) {
	admin, shop := serveLimited(t)
	shop.Do("function", "load", libraryOf("add", "kept[#kept+1] = ('x'):rep(1e5) return {redis.call('incr', 'calls'), #kept}"))
	shop.Do("function", "load", libraryOf("churn", "kept[1] = (kept[1] or 0) + 1 local garbage = ('x'):rep(1e5) return kept[1]"))
	for i := range 60 {
		shop.Expect("fcall churn 0", fmt.Sprint(i+1))
	}
	var most int64
	for i := range int64(60) {
		reply := shop.Do("fcall", "add", "0")
		if len(reply.Elems) != 2 || reply.Elems[0].Int != i+1 {
			t.Fatalf("call %d got %.200s", i+1, reply)
		}
		most = max(most, reply.Elems[1].Int)
		shop.Do("function", "load", "#!lua name=none\n") // which fails, and has the state measured again
		if kept := usage(t, admin, "shop", "plugin_bytes"); kept > scriptQuota*9/16 {
			t.Fatalf("the library keeps %d bytes", kept)
		}
	}
	if most < 15 {
		t.Errorf("the library could keep only %d strings", most)
	}
	shop.Run("function flush")
	if kept := usage(t, admin, "shop", "plugin_bytes"); kept != 0 {
		t.Errorf("%d bytes are left", kept)
	}
}

func TestAStoredLibraryWaitsForRoomToBeLoaded(t *testing.T) {
	s := newRig(t, newRouter())
	s.Expect("group set shop maxclientbytes 2mb", "OK")
	g, _ := s.Host().Groups().Find("shop")
	for name, body := range map[string]string{"large": "local a " + strings.Repeat("a = a ", 10_000), "small": ""} {
		if err := g.SetLibrary(libraryOf(name, body+"return 1")); err != nil {
			t.Fatal(err)
		}
	}
	shop := s.login("shop")
	shop.Expect("fcall large 0", "(error) OOM ...maxclientbytes...")
	shop.Expect("fcall small 0", "1")
	s.Expect("group set shop maxclientbytes 32mb", "OK")
	shop.Expect("fcall large 0", "1")
}

func TestClientsDoNotEachLoadAStoredLibrary(t *testing.T) {
	s := newRig(t, newRouter())
	g, _ := s.Host().Groups().Find("shop")
	if err := g.SetLibrary(libraryOf("f", "local a "+strings.Repeat("a = a ", 2000)+"return 1")); err != nil {
		t.Fatal(err)
	}
	var clients []*routertest.Client
	for range 20 {
		clients = append(clients, s.login("shop"))
	}
	s.setStepwise(true)
	for _, c := range clients {
		s.send(c, "fcall f 0")
	}
	var most int64
	for s.step() {
		most = max(most, s.Host().GroupUsage(g).ClientBytes)
	}
	for _, c := range clients {
		s.expectNext(c, "1")
	}
	if most > 3<<20 {
		t.Errorf("the clients held %d bytes, where one compilation takes about a million", most)
	}
}

func TestADumpOfLibrariesIsNotExpandedPastTheQuota(t *testing.T) {
	admin, shop := serveLimited(t)
	// This is an LZF string of 5,280,001 bytes, which is one letter and then copies of it.
	const copies = 20_000
	packed := "\x00x" + strings.Repeat("\xe0\xff\x00", copies)
	length := func(n int) string { return string([]byte{0x80, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}) }
	payload := "\xf5\xc3" + length(len(packed)) + length(1+264*copies) + packed + "\x0a\x00" + strings.Repeat("\x00", 8)
	expectCode(t, shop.Do("function", "restore", payload), "OOM", "maxclientbytes")
	admin.Run("config set script-cache-size 1mb")
	expectCode(t, shop.Do("function", "restore", payload), "ERR", "script-cache-size")
}
