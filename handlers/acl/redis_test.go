package acl_test

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func texts(reply router.Reply) (all []string) {
	for _, elem := range reply.Elems {
		all = append(all, elem.Text)
	}
	return all
}

// A pair is Redis, and a server with every plugin that has commands of Redis's.
type pair struct {
	redis, ours *testenv.Client
	samples     map[string][]string // a command for each name that both have
}

func newPair(t *testing.T) pair {
	r := newRouter(replication.Plugin(replication.Options{}), persist.Plugin(persist.Options{Dir: t.TempDir()}))
	p := pair{redis: testenv.Dial(t, testenv.StartRedis(t).Addr), samples: map[string][]string{}}
	names := texts(p.redis.Do("command", "list"))
	for _, route := range r.Routes() {
		if slices.Contains(names, route.Name()) && p.samples[route.Name()] == nil {
			p.samples[route.Name()] = sample(route.Args(router.RedisDialect))
			if parent, _, ok := strings.Cut(route.Name(), "|"); ok {
				p.samples[parent+"|help"] = []string{parent, "help"}
			}
		}
	}
	if len(p.samples) < 200 {
		t.Fatalf("only %d commands are in both servers", len(p.samples))
	}
	p.ours = testenv.Dial(t, testenv.Serve(t, r).RedisAddr)
	testenv.Await(t, "the load", func() bool { return p.ours.Do("dbsize").Err() == nil })
	return p
}

// allowed returns the names of the samples that a user with the rules may run.
func (p pair) allowed(t *testing.T, c *testenv.Client, rules string) (names []string) {
	t.Helper()
	c.Expect("acl setuser ann reset ~* &* "+rules, "OK")
	all := slices.Sorted(maps.Keys(p.samples))
	var dryRuns [][]string
	for _, name := range all {
		dryRuns = append(dryRuns, append([]string{"acl", "dryrun", "ann"}, p.samples[name]...))
	}
	if err := c.Write(dryRuns...); err != nil {
		t.Fatal(err)
	}
	for _, name := range all {
		reply := c.Receive()
		if reply.Err() != nil {
			t.Fatalf("%q: %s", p.samples[name], reply)
		}
		if !strings.Contains(reply.Text, "no permissions to run") {
			names = append(names, name)
		}
	}
	return names
}

func without(list, others []string) []string {
	return slices.DeleteFunc(slices.Clone(list), func(name string) bool { return slices.Contains(others, name) })
}

func TestCategoriesHoldWhatRedisHasInThem(t *testing.T) {
	p := newPair(t)
	for _, category := range texts(p.redis.Do("acl", "cat")) {
		members := func(c *testenv.Client) []string {
			names := texts(c.Do("acl", "cat", category))
			slices.Sort(names)
			return slices.DeleteFunc(names, func(name string) bool { return p.samples[name] == nil || strings.HasSuffix(name, "|help") })
		}
		want, got := members(p.redis), members(p.ours)
		if !slices.Equal(got, want) {
			t.Errorf("@%s also has %q, and lacks %q", category, without(got, want), without(want, got))
		}
	}
}

func TestNoCategoryRuleAllowsMoreThanInRedis(t *testing.T) {
	// What these rules refuse beyond Redis, users of earlier versions rely on being refused.
	stricter := map[string]string{
		"+@all -@read":       "eval_ro evalsha_ro fcall_ro watch",
		"+@all -@admin":      "migrate", // which connects to any address
		"+@all -@blocking":   "wait",
		"+@all -@connection": "acl|help config|help function|help latency|help memory|help module|help object|help pubsub|help script|help slowlog|help xgroup|help xinfo|help",
		"+@keyspace":         "object|help",
		"+@scripting":        "function|help script|help",
	}
	p := newPair(t)
	for _, category := range texts(p.redis.Do("acl", "cat")) {
		for _, rules := range []string{"+@" + category, "+@all -@" + category} {
			want, got := p.allowed(t, p.redis, rules), p.allowed(t, p.ours, rules)
			if more := without(got, want); len(more) > 0 {
				t.Errorf("%s also allows %q", rules, more)
			}
			if less := strings.Join(without(want, got), " "); less != stricter[rules] {
				t.Errorf("%s also refuses %q, want %q", rules, less, stricter[rules])
			}
		}
	}
}

func TestARuleForAnyCommandOfRedisSurvivesSaveAndLoad(t *testing.T) {
	redis := testenv.Dial(t, testenv.StartRedis(t).Addr)
	names := texts(redis.Do("command", "list"))
	for _, category := range texts(redis.Do("acl", "cat")) {
		names = append(names, "@"+category)
	}
	names = append(names, strings.Fields("waitaof client|no-touch client|setinfo cluster|myshardid "+
		"hexpire hexpireat hexpiretime hpersist hpexpire hpexpireat hpexpiretime hpttl httl")...)
	granted := "user a off resetchannels -@all +" + strings.Join(names, " +") + " +select|0 +debug|Object"
	denied := "user b off resetchannels +@all -" + strings.Join(names, " -")
	path := writeFile(t, filepath.Join(t.TempDir(), "users.acl"), granted+"\n"+denied)

	r := router.New() // which has none of those commands but ACL and AUTH
	r.Install(acl.Plugin(), acl.Configure(acl.Options{File: path}))
	s := routertest.New(t, r)
	for range 2 {
		if got := texts(s.Do("acl", "list")); got[0] != granted || got[1] != denied {
			t.Fatalf("the users are %q", got)
		}
		s.Expect("acl save", "OK")
		s.Expect("acl load", "OK")
	}
}

func TestTheReplicaUserOfRedisWorks(t *testing.T) {
	start := func(options replication.Options) *topology.Node {
		return topology.Connect(t, testenv.Serve(t, newRouter(replication.Plugin(options))).RedisAddr)
	}
	primary := start(replication.Options{})
	primary.Run("select 1", "set a 1", "acl setuser copier on >secret +psync +replconf +ping")
	for _, rules := range []string{
		"~* &* +@all", "+@admin", "+psync -@admin +@dangerous", "+psync|? +sync|x",
		"~app:* +psync +sync", "%W~* +psync +sync", "home:default ~* +psync +sync", "group:db* +psync +sync",
	} {
		primary.Run("acl setuser narrow reset on nopass " + rules)
		c := testenv.Dial(t, primary.Addr)
		c.Expect("auth narrow any", "OK")
		for _, words := range [][]string{{"psync", "?", "-1"}, {"sync"}} {
			if got := c.Do(words...); !strings.HasPrefix(got.Text, "NOPERM") {
				t.Errorf("%s: %q got %s", rules, words, got)
			}
		}
	}

	replica := start(replication.Options{})
	replica.Run("config set masteruser copier masterauth secret", "select 1")
	replica.Follow(primary.Addr)
	primary.Run("set b 2")
	replica.AwaitOffset(primary)
	replica.Expect("exists a b", "2")

	primary.Run("acl setuser copier home:default", "set c 3")
	replica.AwaitInfo("master_link_error", "NOPERM")
	replica.Expect("exists c", "0")
}
