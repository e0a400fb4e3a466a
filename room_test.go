package respmux_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// A limited is a server with 4 MB, and a client in the Redis dialect.
type limited struct {
	*routertest.Client
	server *routertest.Server
	t      *testing.T
	logs   *observer.ObservedLogs
}

const limit = 4 << 20

func newLimited(t *testing.T, setup ...string) limited {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	r.Handle("replace :group :old<key> :new<key> :value", func(c *router.Context) error {
		c.Cache().Delete(c.Bytes("old"))
		if err := c.Cache().Set(c.Bytes("new"), c.Bytes("value")); err != nil {
			return err
		}
		return c.ReplyOK()
	}, router.Writes())
	core, logs := observer.New(zap.WarnLevel)
	s := routertest.New(t, r, routertest.Logger(zap.New(core)))
	l := limited{s.Connect(router.RedisDialect), s, t, logs}
	l.Expect("config set maxmemory 4mb", "OK")
	l.run(setup...)
	return l
}

func (l limited) run(lines ...string) {
	l.t.Helper()
	for _, line := range lines {
		if reply := l.Do(strings.Fields(line)...); reply.Err() != nil {
			l.t.Fatalf("%s: %s", line, reply)
		}
	}
}

func filler(n int) string { return strings.Repeat("x", n) }

func isOOM(reply router.Reply) bool {
	return reply.Kind == router.KindError && strings.Contains(reply.Text, "OOM command not allowed")
}

// write sets up to n keys of 10 KB, and returns how many were accepted.
func (l limited) write(prefix string, n int, options ...string) int {
	for i := range n {
		if reply := l.Do(append([]string{"set", prefix + strconv.Itoa(i), filler(10_000)}, options...)...); isOOM(reply) {
			return i
		}
	}
	return n
}

func (l limited) fill() {
	l.t.Helper()
	if l.write("fill", 1000) == 1000 {
		l.t.Fatal("the group never filled")
	}
}

func (l limited) transaction(commands ...[]string) router.Reply {
	l.Do("multi")
	var refusal router.Reply
	for _, words := range commands {
		if reply := l.Do(words...); reply.Err() != nil {
			refusal = reply
		}
	}
	reply := l.Do("exec")
	if refusal.Err() != nil && reply.Err() != nil {
		return refusal
	}
	return reply
}

func (l limited) bytes() int64 { return l.server.Host().Groups().Pool().Bytes() }

// Each unit takes the key "old" away and then stores a value.
var movingUnits = map[string]func(l limited, old, key, value string) router.Reply{
	"transaction": func(l limited, old, key, value string) router.Reply {
		return l.transaction([]string{"del", old}, []string{"set", key, value})
	},
	"transaction that stores first": func(l limited, old, key, value string) router.Reply {
		return l.transaction([]string{"set", key, value}, []string{"del", old})
	},
	"transaction with a script": func(l limited, old, key, value string) router.Reply {
		return l.transaction([]string{"del", old}, []string{"eval", "return redis.call('set', KEYS[1], ARGV[1])", "1", key, value})
	},
	"script": func(l limited, old, key, value string) router.Reply {
		return l.Do("eval", "redis.call('del', KEYS[1]) return redis.call('set', KEYS[2], ARGV[1])", "2", old, key, value)
	},
	"script with a shebang": func(l limited, old, key, value string) router.Reply {
		return l.Do("eval", "#!lua\nredis.call('del', KEYS[1]) return redis.call('set', KEYS[2], ARGV[1])", "2", old, key, value)
	},
	"script that allows OOM": func(l limited, old, key, value string) router.Reply {
		return l.Do("eval", "#!lua flags=allow-oom\nredis.call('set', KEYS[2], ARGV[1]) return redis.call('del', KEYS[1])", "2", old, key, value)
	},
	"a new script each time": func(l limited, old, key, value string) router.Reply {
		return l.Do("eval", fmt.Sprintf("redis.call('del', %q) return redis.call('set', %q, ARGV[1])", old, key), "0", value)
	},
	"plugin": func(l limited, old, key, value string) router.Reply { return l.Do("replace", old, key, value) },
}

func TestAUnitOnAFullGroupIsWholeOrAbsentAndCannotGrowItWithoutEnd(t *testing.T) {
	const rounds = 100
	for _, setup := range [][]string{
		{"config set maxmemory-policy noeviction"},
		{"config set maxmemory-policy volatile-lru", "select 1"},
		{"config set maxmemory 0", "group add g maxbytes 4mb policy noeviction", "select g"},
	} {
		for name, unit := range movingUnits {
			for _, size := range []int{9000, 5 << 20} {
				t.Run(fmt.Sprint(setup, name, size), func(t *testing.T) {
					l, value := newLimited(t, setup...), filler(size)
					for i := range rounds {
						l.Do("set", fmt.Sprint("old", i), "job")
					}
					l.fill()
					for i := range min(rounds, 10<<20/size) {
						old, key := fmt.Sprint("old", i), fmt.Sprint("new", i)
						reply := unit(l, old, key, value)
						stored, kept := l.Do("exists", key).Int == 1, l.Do("exists", old).Int == 1
						if stored == kept || stored == isOOM(reply) {
							t.Fatalf("round %d: %.200s, with the value stored %t and the old key kept %t", i, reply, stored, kept)
						}
					}
					if over := l.bytes() - limit; over > int64(limit/16+20*min(size, 10_000)+size) {
						t.Errorf("the group is %d bytes over", over)
					}

					l.Expect("del fill3", "1")
					if name != "a new script each time" { // after which no unknown script is trusted
						l.Expect(`eval "return redis.call('del', 'fill0')" 0`, "1")
					}
					if reply := l.transaction([]string{"del", "fill1"}, []string{"expire", "fill2", "100"}); reply.String() != "[1 1]" {
						t.Errorf("a transaction that frees got %s", reply)
					}
					l.Expect("flushdb", "OK")
					if reply := unit(l, "a", "b", "c"); reply.Err() != nil {
						t.Errorf("with room again: %s", reply)
					}
				})
			}
		}
	}
}

func TestUnitsCannotGrowAnotherGroupOrPassItsKeyLimitWithoutEnd(t *testing.T) {
	l := newLimited(t, "group add far maxbytes 1mb policy noeviction", "group add few maxkeys 10 policy noeviction")
	for i := range 400 {
		key := strconv.Itoa(i)
		for group, value := range map[string]string{"far": filler(10_000), "few": "v"} {
			l.Do("set", "job", "1")
			if i%2 == 0 {
				l.Do("eval", "redis.call('del', 'job') redis.call('select', '"+group+"') redis.call('set', KEYS[1], ARGV[1])", "1", key, value)
			} else {
				l.transaction([]string{"del", "job"}, []string{"select", group}, []string{"set", key, value})
			}
			l.Expect("select 0", "OK")
			if kept, stored := l.Do("exists", "job").Int, l.server.Do("exists", group, key).Int; kept == stored {
				t.Fatalf("round %d in %s: kept %d, stored %d", i, group, kept, stored)
			}
		}
	}
	if far, few := l.server.Do("dbsize", "far").Int, l.server.Do("dbsize", "few").Int; far < 100 || far > 135 || few < 10 || few > 80 {
		t.Errorf("the groups have %d and %d keys", far, few)
	}
}

func TestCommandsThatFreeMemoryWorkOnAFullGroup(t *testing.T) {
	l := newLimited(t, "config set maxmemory-policy noeviction")
	for _, line := range []string{
		"del s", "unlink s", "getdel s", "getex s ex 100", "expire s 100", "persist s", "rename s a-far-longer-name",
		"lpop l", "rpop l 2", "blpop l 1", "lmpop 1 l left", "lrem l 1 a", "ltrim l 0 0", "hdel h f", "srem t a", "spop t",
		"smove t a-new-set a", "zrem z a", "zpopmin z", "bzpopmax z 1", "zmpop 1 z min", "zremrangebyrank z 0 0",
		"zremrangebyscore z 0 1", "zremrangebylex z - +", "flushdb", "flushall", "swapdb 0 1",
	} {
		words := strings.Fields(line)
		for how, run := range map[string]func(limited) router.Reply{
			"alone":            func(l limited) router.Reply { return l.Do(words...) },
			"in a transaction": func(l limited) router.Reply { return l.transaction(words) },
			"in a script": func(l limited) router.Reply {
				return l.Do(append([]string{"eval", "return redis.call(unpack(ARGV))", "0"}, words...)...)
			},
		} {
			l.run("flushall", "config set maxmemory 0", "set s v", "rpush l a b c", "hset h f v g w", "sadd t a b", "zadd z 1 a 2 b",
				"config set maxmemory 1")
			if reply := run(l).String(); strings.Contains(reply, "OOM") {
				t.Errorf("%s %s: %s", line, how, reply)
			}
		}
	}
	l.run("config set maxmemory 0", "flushall", "set s v", "config set maxmemory 1")
	l.Expect("move s 1", "1")
}

func TestTheServersPolicyCoversEveryGroupWithoutOne(t *testing.T) {
	l := newLimited(t, "group add plain maxbytes 1mb", "group add own maxbytes 1mb policy adaptive", "select 1", "rpush queue job")
	l.Expect("config set maxmemory-policy noeviction", "OK")
	l.Expect("group set plain priority high", "OK")
	l.fill()
	l.Expect("llen queue", "1")
	for group, evicts := range map[string]bool{"2": false, "plain": false, "own": true} {
		l.Expect("select "+group, "OK")
		if n := l.write("k", 200); (n == 200) != evicts {
			t.Errorf("%s took %d keys", group, n)
		}
	}
	l.Expect("config set maxmemory-policy allkeys-lfu", "OK")
	l.server.Expect("config get cachestrategy plain", `"allkeys-lfu"`)
	l.server.Expect("config get cachestrategy own", `"adaptive"`)
	l.Expect(`group set own policy ""`, "OK")
	l.server.Expect("config get cachestrategy own", `"allkeys-lfu"`)
	if l.logs.Len() > 0 {
		t.Errorf("a chosen policy was warned of: %v", l.logs.All())
	}
}

func TestDatabasesShareMaxmemoryAsInRedis(t *testing.T) {
	t.Run("lru takes the oldest key of any", func(t *testing.T) {
		l := newLimited(t, "config set maxmemory-policy allkeys-lru", "group add safe maxbytes 200kb", "select safe")
		l.write("safe", 10)
		l.Expect("select 1", "OK")
		l.write("cold", 50)
		l.server.Advance(time.Second)
		l.Expect("select 2", "OK")
		l.write("hot", 390)
		if cold := l.server.Do("dbsize", "1").Int; cold > 25 || l.bytes() > limit {
			t.Errorf("%d cold keys are left, in %d bytes", cold, l.bytes())
		}
		l.Expect("dbsize", "390")
		l.server.Expect("dbsize safe", "10")
		l.Expect("select 3", "OK")
		l.Expect("set most "+filler(3<<20), "OK")
	})
	for _, policy := range []string{"volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"} {
		t.Run(policy+" makes room in another", func(t *testing.T) {
			l := newLimited(t, "config set maxmemory-policy "+policy)
			l.write("session", 100, "ex", "1000")
			l.Expect("select 1", "OK")
			if n := l.write("job", 1000); n < 400 || n > 420 || l.bytes() > limit {
				t.Errorf("%d jobs were accepted, in %d bytes", n, l.bytes())
			}
			l.server.Expect("dbsize 0", "0")
		})
	}
}

func TestInfoGivesThePolicyInForce(t *testing.T) {
	l := newLimited(t, "config set maxmemory 0", "group add few maxkeys 5 policy lfu")
	expect := func(policy string) {
		t.Helper()
		if info := l.Do("info", "memory").Text; !strings.Contains(info, "maxmemory_policy:"+policy+"\r\n") {
			t.Errorf("want %s in %s", policy, info)
		}
	}
	expect("noeviction")
	l.Expect("select few", "OK")
	expect("lfu")
	l.Expect("select 1", "OK")
	l.Expect("config set maxmemory 1mb", "OK")
	expect("adaptive")
}

func TestTheFirstEvictionByAPolicyThatNobodyChoseIsLogged(t *testing.T) {
	l := newLimited(t, "select 1")
	l.write("k", 600)
	if logs := l.logs.All(); len(logs) != 1 || logs[0].ContextMap()["group"] != "db1" {
		t.Errorf("logged %v", logs)
	}
}

func TestAGroupThatIsGivenItsSettingsBackStillFollowsTheServer(t *testing.T) {
	l := newLimited(t)
	g, err := l.server.Host().Groups().Add("g", groups.Settings{})
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(g.Configure(g.OwnSettings()), g.Configure(g.Settings())); err != nil {
		t.Fatal(err)
	}
	l.Expect("config set maxmemory-policy noeviction", "OK")
	if inForce, own := g.Settings().Policy, g.OwnSettings().Policy; inForce != "noeviction" || own != "" {
		t.Errorf("the policy in force is %q, and its own %q", inForce, own)
	}
}

func TestMovingKeysBetweenDatabasesEscapesNoDebt(t *testing.T) {
	l := newLimited(t, "config set maxmemory-policy noeviction")
	l.fill()
	for i := range 300 {
		l.Do("eval", "redis.call('expire', 'fill0', 9999) redis.call('set', KEYS[1], ARGV[1]) redis.call('move', KEYS[1], ARGV[2])",
			"1", fmt.Sprint("new", i), filler(10_000), fmt.Sprint(1+i%15))
	}
	if over := l.bytes() - limit; over > limit/8 {
		t.Errorf("the databases are %d bytes over", over)
	}
}

func TestAScriptThatHasBeenRefusedCanStillFreeMemory(t *testing.T) {
	const queue = "if ARGV[1] == 'clear' then return redis.call('del', 'q') end redis.call('expire', 'q', 99) return redis.call('rpush', 'q', ARGV[1])"
	l := newLimited(t, "config set maxmemory-policy noeviction", "set a 1", "set b 2")
	for i := 0; !isOOM(l.Do("eval", queue, "0", filler(10_000))); i++ {
		if i == 1000 {
			t.Fatal("the script was never refused")
		}
	}
	if reply := l.Do("rename", "a", filler(1000)); !isOOM(reply) {
		t.Errorf("a longer name got %s", reply)
	}
	l.Expect("rename b c", "OK")
	if reply := l.Do("eval", queue, "0", "clear"); reply.Int != 1 {
		t.Errorf("got %s", reply)
	}
}

func TestAValueThatCouldNeverFitTearsNothingAndCostsNoOtherKey(t *testing.T) {
	l := newLimited(t, "config set maxmemory-policy allkeys-lru", "set job 1", "set other 1")
	if reply := l.transaction([]string{"del", "job"}, []string{"setrange", "big", "5000000", "x"}); reply.String() != "[1 5000001]" {
		t.Errorf("got %s", reply)
	}
	l.Expect("keys *", `["other"]`)
}
