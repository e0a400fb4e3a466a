package script_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// library returns the source of a library that has one function.
func library(name, function, body string) string {
	return fmt.Sprintf("#!lua name=%s\nlocal kept = {} redis.register_function('%s', function(keys, args) %s end)", name, function, body)
}

func TestRestoreAddsAllOfADumpOrNone(t *testing.T) {
	c := connect(t, newRouter(script.Options{}))
	c.Do("function", "load", library("a", "f", "return 1"))
	c.Do("function", "load", library("b", "g", "return 2"))
	dump := c.Do("function", "dump").Text
	c.Expect("function flush", "OK")
	c.Do("function", "load", library("b", "h", "return 3"))
	c.Do("function", "load", library("c", "f", "return 4"))

	expectError(t, c.Do("function", "restore", dump), "Library 'b' already exists")
	expectError(t, c.Do("function", "restore", dump, "replace"), "Function f already exists")
	expectError(t, c.Do("function", "restore", dump[1:], "flush"), "checksum")
	c.Expect("fcall h 0", "3")
	c.Expect("fcall f 0", "4")
	expectError(t, c.Do("fcall", "g", "0"), "Function not found")

	c.Do("function", "restore", dump, "flush")
	c.Expect("fcall f 0", "1")
	c.Expect("fcall g 0", "2")
	expectError(t, c.Do("fcall", "h", "0"), "Function not found")
}

func TestWhatAFunctionKeepsIsCounted(t *testing.T) {
	c := connect(t, newRouter(script.Options{MemoryLimit: 1 << 20}))
	c.Do("function", "load", library("hoard", "add", "kept[#kept+1] = string.rep('x', 1e5) return #kept"))
	c.Do("function", "load", library("other", "work", "return #string.rep('x', 5e5)"))
	var reply router.Reply
	for i := 0; i < 20 && reply.Err() == nil; i++ {
		reply = c.Do("fcall", "add", "0")
	}
	expectError(t, reply, "exceeded script-memory-limit")
	c.Expect(`eval "return #string.rep('x', 5e5)" 0`, "500000")
	c.Expect("function delete hoard", "OK")
	c.Expect("fcall work 0", "500000")

	greedy := "#!lua name=greedy\nfor i = 1, 1e9 do redis.register_function('f' .. i, function() end) end"
	expectError(t, c.Do("function", "load", greedy), "exceeded script-memory-limit")
	c.Expect("fcall work 0", "500000")
}

func TestLibrariesAreBoundedByTheCacheSize(t *testing.T) {
	c := connect(t, newRouter(script.Options{CacheSize: 64 << 10}))
	padding := "--" + strings.Repeat("x", 20<<10) + "\n"
	var reply router.Reply
	for i := 0; i < 4 && reply.Err() == nil; i++ {
		reply = c.Do("function", "load", library(fmt.Sprint("l", i), fmt.Sprint("f", i), padding))
	}
	expectError(t, reply, "would pass script-cache-size")
	if err := c.Do("function", "load", "replace", library("l0", "f0", padding+"return 1")).Err(); err != nil {
		t.Errorf("a replacement of the same size: %v", err)
	}
}

func TestFunctionsRunWithTheCallersRights(t *testing.T) {
	addr := testenv.Serve(t, newRouter(script.Options{})).RedisAddr
	admin, tenant := testenv.Dial(t, addr), testenv.Dial(t, addr)
	admin.Expect("group add shop", "OK")
	admin.Expect("acl setuser shop on nopass +@all -del ~own:* home:shop", "OK")
	admin.Do("function", "load", library("lib", "run", "return redis.call(unpack(args))"))
	tenant.Expect("auth shop x", "OK")

	tenant.Expect("fcall run 0 set own:1 v", "OK")
	admin.Expect("exists own:1", "0")
	expectError(t, tenant.Do("fcall", "run", "0", "set", "other", "v"), "NOPERM")
	expectError(t, tenant.Do("function", "load", "replace", library("lib", "run", "")), "every group")
	expectError(t, tenant.Do("function", "flush"), "every group")
	for command, want := range map[string]string{"'set', 'own:1', 1": "1", "'set', 'other', 1": "(nil)", "'del', 'own:1'": "(nil)"} {
		tenant.Expect(fmt.Sprintf(`eval_ro "return redis.acl_check_cmd(%s)" 0`, command), want)
	}
}

func TestAFunctionOnAFullGroup(t *testing.T) {
	c := connect(t, newRouter(script.Options{}))
	c.Do("function", "load", library("a", "put", "return redis.call('set', 'k', 'v')"))
	c.Do("function", "load", "#!lua name=b\nredis.register_function{function_name = 'free', flags = {'allow-oom'}, "+
		"callback = function() return redis.call('del', 'large') end}")
	c.Do("set", "large", strings.Repeat("x", 2<<20))
	c.Expect("config set maxmemory-policy noeviction maxmemory 1mb", "OK")
	expectError(t, c.Do("fcall", "put", "0"), "OOM")
	c.Expect("fcall free 0", "1")
	c.Expect("fcall put 0", "OK")
}

func TestFunctionKillEndsABusyFunction(t *testing.T) {
	addr := testenv.Serve(t, newRouter(script.Options{BusyAfter: time.Millisecond})).RedisAddr
	runner, other := testenv.Dial(t, addr), testenv.Dial(t, addr)
	other.Do("function", "load", library("lib", "spin", "while true do end"))
	runner.Send("fcall", "spin", "0", "word")
	testenv.Await(t, "BUSY", func() bool { return strings.Contains(other.Do("get", "k").Text, "FUNCTION KILL") })
	if stats := other.Do("function", "stats").String(); !strings.Contains(stats, `"command" ["fcall" "spin" "0" "word"]`) {
		t.Errorf("FUNCTION STATS is %s", stats)
	}
	expectError(t, other.Do("script", "kill"), "BUSY")
	other.Expect("function kill", "OK")
	expectError(t, runner.Receive(), "Script killed by user")
}
