package script_test

import (
	"context"
	"crypto/sha1"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func newRouter(options script.Options) *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(options))
	return r
}

func connect(t testing.TB, r *router.Router) *routertest.Client {
	return routertest.New(t, r).Connect(router.RedisDialect)
}

func expectError(t *testing.T, reply router.Reply, want string) {
	t.Helper()
	if reply.Err() == nil || !strings.Contains(reply.Text, want) {
		t.Errorf("got %.200s, want an error with %q", reply, want)
	}
}

func TestTranscripts(t *testing.T) {
	routertest.Transcripts(t, "testdata/*.txt", func() *router.Router { return newRouter(script.Options{}) })
}

func TestTimeLimitEndsAnyScript(t *testing.T) {
	const tree = "local t = {} for i = 1, 15 do t = {t, t, t, t, t, t, t, t} end "
	c := connect(t, newRouter(script.Options{TimeLimit: 10 * time.Millisecond, MemoryLimit: 4 << 30}))
	for name, source := range map[string]string{
		"loop":       "while true do end",
		"pcall":      "while true do pcall(function() while true do end end) end",
		"xpcall":     "local function f() while true do end end return xpcall(f, f)",
		"handler":    "return xpcall(error, function() while true do end end)",
		"tail calls": "local function f() return f() end f()",
		"pattern":    "return pcall(string.find, string.rep('a', 200), string.rep('a*', 30) .. 'b')",
		"sort":       "table.sort({1, 2}, function() while true do end end)",
		"cjson":      tree + "return cjson.encode(t)",
		"cmsgpack":   tree + "return cmsgpack.pack(t)",
		"reply":      tree + "return t",
		"coroutines": "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
		"loadstring": "local s = string.rep('a=1 ', 1e4) while true do loadstring(s) end",
		"collect":    "while true do collectgarbage() end",
		"commands":   "while true do redis.pcall('get', 'a') end",
	} {
		t.Run(name, func(t *testing.T) {
			expectError(t, c.Do("eval", source, "0"), "exceeded script-time-limit (10 ms)")
		})
	}
	c.Expect("config set script-time-limit 0", "OK")
	c.Expect(`eval "for i = 1, 1e6 do end return 1" 0`, "1")
}

func TestMemoryLimitEndsAScriptThatHoards(t *testing.T) {
	c := connect(t, newRouter(script.Options{MemoryLimit: 8 << 20}))
	for name, source := range map[string]string{
		"doubling": "local s = 'x' while true do s = s .. s end",
		"tables":   "local t while true do t = {t} end",
		"strings":  "local t = {} while true do t[#t+1] = string.rep('x', 1e5) end",
		"pcall":    "return pcall(string.rep, 'x', 1e9)",
		"concat":   "local s, t = string.rep('x', 1e6), {} for i = 1, 1e4 do t[i] = s end return table.concat(t)",
		"sparse":   "local t = {} for i = 1, 1e9 do t[i * 1009] = i end",
		"closures": "local f while true do local g = f f = function() return g end end",
		"threads":  "local t = {} while true do local co = coroutine.wrap(function() coroutine.yield() end) co() t[#t+1] = co end",
		"programs": "local t = {} while true do t[#t+1] = loadstring(string.rep('a=1 ', 1000)) end",
		"gmatch":   "local t = {} while true do t[#t+1] = string.rep('x', 1e5):gmatch('x') end",
		"cjson":    "return cjson.decode('[' .. string.rep('[1],', 5e5) .. '1]')",
		"gsub":     "local s = string.rep('x', 1e5) return s:gsub('.', s)",
	} {
		t.Run(name, func(t *testing.T) { expectError(t, c.Do("eval", source, "0"), "exceeded script-memory-limit") })
	}
	c.Expect(`eval "for i = 1, 500 do local garbage = string.rep('x', 1e5) end return 1" 0`, "1")
}

func TestCompilerRefusesWhatItCouldNotFinish(t *testing.T) {
	c := connect(t, newRouter(script.Options{}))
	for _, tt := range []struct{ source, want string }{
		{"return " + strings.Repeat("{", 50_000) + strings.Repeat("}", 50_000), "too many syntax levels"},
		{"return 1" + strings.Repeat("+1", 50_000), "too complex"},
		{strings.Repeat("do ", 20_000) + strings.Repeat("end ", 20_000), "too many syntax levels"},
		{strings.Repeat(" ", 1<<25), "longer than"},
		{"\x1bLua\x51\x00", "Error compiling"},
	} {
		expectError(t, c.Do("script", "load", tt.source), tt.want)
	}
}

func TestCacheDropsTheScriptsUsedLeastRecently(t *testing.T) {
	c := connect(t, newRouter(script.Options{CacheSize: 64 << 10}))
	sent := func(source string) string {
		c.Do("eval", source, "0")
		return fmt.Sprintf("%x", sha1.Sum([]byte(source)))
	}
	used, asked, idle := sent("return 'used'"), sent("return 'asked'"), sent("return 'idle'")
	for i := range 400 {
		c.Do("eval", fmt.Sprint("return ", i), "0")
		c.Expect("evalsha "+used+" 0", `"used"`)
		c.Expect("script exists "+asked, "[1]")
	}
	expectError(t, c.Do("evalsha", idle, "0"), "NOSCRIPT")
}

func TestALoadedScriptStaysUntilItIsFlushed(t *testing.T) {
	c := connect(t, newRouter(script.Options{CacheSize: 128 << 10}))
	c.Do("eval", "return 0", "0") // loading it pins it all the same
	var sums []string
	for {
		reply := c.Do("script", "load", fmt.Sprint("return ", len(sums)))
		if reply.Err() != nil || len(sums) == 10_000 {
			expectError(t, reply, "would pass script-cache-size")
			break
		}
		sums = append(sums, reply.Text)
	}
	c.Expect(`script load "return 1"`, fmt.Sprintf("%q", sums[1]))
	c.Expect("config set script-cache-size 64kb", "OK")
	for i := range 200 {
		c.Expect(fmt.Sprintf(`eval "return -%d" 0`, i+1), fmt.Sprint(-i-1))
	}
	want := fmt.Sprintf("number_of_cached_scripts:%d\r\n", len(sums)+1)
	if !strings.Contains(c.Do("info", "memory").Text, want) {
		t.Errorf("INFO lacks %q", want)
	}
	for i, sum := range sums {
		c.Expect("evalsha "+sum+" 0", fmt.Sprint(i))
	}
	c.Expect("script flush", "OK")
	expectError(t, c.Do("evalsha", sums[0], "0"), "NOSCRIPT")
	for i := range 2 {
		c.Expect(fmt.Sprintf(`script load "return %d"`, i), fmt.Sprintf("%q", sums[i]))
	}
}

func TestWithoutATimeLimitAScriptThatWroteIsFinished(t *testing.T) {
	const source = `eval "redis.call('incr', 'begun') for i = 1, 1e6 do end return redis.call('incr', 'ended')" 0`
	c := connect(t, newRouter(script.Options{TimeLimit: time.Millisecond}))
	c.Expect("config set script-time-limit 0", "OK")
	c.Expect(source, "1")
	connect(t, newRouter(script.Options{TimeLimit: -1})).Expect("config get script-time-limit", `["script-time-limit" "0"]`)
}

func TestRulesReachCommandsThatRoutesCall(t *testing.T) {
	r := newRouter(script.Options{})
	r.Handle("relay *words", func(c *router.Context) error {
		c.Reply().Value(c.CallCommand(c.Host().Parse(router.RedisDialect, c.List("words")), 2))
		return nil
	}, router.Flags(router.Runner))
	c := connect(t, r)
	c.Expect(`relay eval "return redis.call('relay', 'incr', 'n')" 0`, "1")
	expectError(t, c.Do("eval_ro", "return redis.call('relay', 'incr', 'n')", "0"), "read-only scripts")
	expectError(t, c.Do("eval", "return redis.call('relay', 'eval', 'return 1', 0)", "0"), "not allowed from script")
}

func TestDeferredWorkFailsInAScript(t *testing.T) {
	r := newRouter(script.Options{})
	r.Handle("slow", func(c *router.Context) error {
		return c.Defer(func(context.Context) router.Handler { return (*router.Context).ReplyOK })
	})
	c := connect(t, r)
	c.Expect("slow", "OK")
	expectError(t, c.Do("eval", "return redis.call('slow')", "0"), router.ErrCannotWait.Error())
}

func TestMissInAScriptIsLoadedForTheNextReader(t *testing.T) {
	s := routertest.New(t, newRouter(script.Options{}))
	origin := groups.Loader{Load: func(context.Context, string) ([]byte, error) { return []byte("loaded"), nil }}
	if err := s.Host().Groups().SetLoader("default", origin); err != nil {
		t.Fatal(err)
	}
	const get = `eval default "return redis.call('get', 'k')" 0`
	s.Expect(get, "(nil)")
	if begun, _ := s.Host().Groups().Default().Loads(); begun != 1 {
		t.Errorf("%d loads have begun, want 1", begun)
	}
	s.Expect("get default k", `"loaded"`)
	s.Expect(get, `"loaded"`)
}

func TestValuesSurviveManyWrites(t *testing.T) {
	c := connect(t, newRouter(script.Options{}))
	c.Expect(`eval "local old for i = 1, 200 do old = redis.call('getset', 'k', string.rep(i % 10, 5000)) end return old:sub(-2)" 0`, `"99"`)
}

// startBusy has one client run source, and returns once another is told BUSY.
func startBusy(t *testing.T, options script.Options, source string) (runner, other *testenv.Client) {
	options.BusyAfter = time.Millisecond
	addr := testenv.Serve(t, newRouter(options)).RedisAddr
	runner, other = testenv.Dial(t, addr), testenv.Dial(t, addr)
	other.Expect("ping", "PONG")
	runner.Send("eval", source, "0")
	testenv.Await(t, "BUSY", func() bool { return strings.HasPrefix(other.Do("get", "k").Text, "BUSY ") })
	return runner, other
}

func TestScriptKillEndsABusyScript(t *testing.T) {
	runner, other := startBusy(t, script.Options{}, "while true do pcall(function() while true do end end) end")
	runner.Send("ping")
	expectError(t, other.Do("eval", "return 1", "0"), "BUSY")
	other.Expect("script kill", "OK")
	expectError(t, runner.Receive(), "Script killed by user")
	if got := runner.Receive().Text; got != "PONG" {
		t.Errorf("the command after the script got %q", got)
	}
	other.Expect(`eval "return 1" 0`, "1")
	expectError(t, other.Do("script", "kill"), "NOTBUSY")
}

func TestScriptThatWroteEndsOnlyAtTheTimeLimit(t *testing.T) {
	runner, other := startBusy(t, script.Options{TimeLimit: 2 * time.Second}, "redis.call('set', 'k', 'v') while true do end")
	expectError(t, other.Do("script", "kill"), "UNKILLABLE")
	expectError(t, runner.Receive(), "its writes so far remain")
	other.Expect("get k", `"v"`)
}
