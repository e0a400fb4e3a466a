package tenants

import (
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

func library(answer string) string {
	return "#!lua name=lib\nredis.register_function{function_name='f', callback=function() return '" + answer + "' end, flags={'no-writes'}}"
}

func TestChannelsAreAGroupsOwn(t *testing.T) {
	for _, c := range []struct{ subscribe, publish, list string }{
		{"subscribe", "publish", "pubsub channels"},
		{"psubscribe", "publish", "pubsub channels"},
		{"ssubscribe", "spublish", "pubsub shardchannels"},
	} {
		t.Run(c.subscribe, func(t *testing.T) {
			s := newRig(t, newRouter())
			listener, colleague, neighbour := s.login("shop"), s.login("shop"), s.login("blog")
			listener.Do(c.subscribe, "jobs")
			for _, outsider := range []interface{ Expect(line, want string) }{neighbour, s.Client} {
				outsider.Expect(c.publish+" jobs stop", "0")
				outsider.Expect(c.list, "[]")
				outsider.Expect("pubsub numpat", "0")
				outsider.Expect("pubsub numsub jobs", `["jobs" 0]`)
			}
			neighbour.Expect(`eval "return redis.call('`+c.publish+`', 'jobs', 'stop')" 0`, "0")
			s.expectSilence(listener)
			colleague.Expect(c.publish+" jobs go", "1")
			s.expectNext(listener, "[...")
		})
	}
}

func TestScriptsAndFunctionsAreAGroupsOwn(t *testing.T) {
	s := newRig(t, newRouter())
	shop, blog := s.login("shop"), s.login("blog")
	sum := shop.Do("script", "load", "return 7").Text
	s.compare(shop.Do("function", "load", library("shop")), `"lib"`)
	blog.Expect("script exists "+sum, "[0]")
	blog.Expect("fcall f 0", "(error) ERR Function not found")
	s.compare(blog.Do("function", "load", library("blog")), `"lib"`)
	blog.Expect("fcall f 0", `"blog"`)
	blog.Expect("script flush", "OK")
	blog.Expect("function flush", "OK")
	shop.Expect("evalsha "+sum+" 0", "7")
	shop.Expect("fcall f 0", `"shop"`)
	s.Expect("function list", "[]")
	if groupInfo(t, s.Do("group", "info", "shop"), "plugin_bytes") == 0 {
		t.Error("the group is not charged for its scripts")
	}

	s.Expect("group drop shop", "OK")
	s.Expect("group add shop isolated yes", "OK")
	shop = s.login("shop")
	shop.Expect("script exists "+sum, "[0]")
	shop.Expect("function list", "[]")
}

func TestIndexZeroIsTheHomeOfAnIsolatedUser(t *testing.T) {
	s := newRig(t, newRouter())
	shop := s.login("shop")
	shop.Expect("select 0", "OK")
	shop.Expect("set k shop", "OK")
	shop.Expect(`eval "redis.call('select', 0) return redis.call('get', 'k')" 0`, `"shop"`)
	shop.Expect("copy k twin db 0", "1")
	shop.Expect("client info", `"... db=0 ..."`)
	for _, line := range []string{"select default", "select blog", "select 1", "move k default", "swapdb 0 blog"} {
		shop.Expect(line, "(error) NOPERM ...")
	}
	s.Expect("get shop twin", `"shop"`)
	s.Expect("dbsize default", "0")
	s.Expect("group set default isolated yes", "(error) ERR ...")
}

func TestKeyspaceEventsCannotBeHeardForgedOrListed(t *testing.T) {
	for _, isolated := range []string{"yes", "no"} {
		t.Run("isolated "+isolated, func(t *testing.T) {
			s := newRig(t, newRouter())
			s.Expect("config set notify-keyspace-events KA", "OK")
			s.Expect("group set shop index 5 isolated "+isolated, "OK")
			s.Expect("group set blog isolated "+isolated, "OK")
			channel := map[string]string{"yes": "__keyspace@0__:k", "no": "__keyspace@5__:k"}[isolated]
			listener, spy, neighbour := s.login("shop"), s.login("blog"), s.login("blog")
			listener.Do("subscribe", channel)
			neighbour.Expect("pubsub channels", "[]")
			neighbour.Expect("pubsub numsub "+channel, `["`+channel+`" 0]`)
			neighbour.Do("publish", channel, "del")
			neighbour.Expect("set k v", "OK")
			s.expectSilence(listener)

			spy.Do("psubscribe", "*")
			s.login("shop").Expect("set k v", "OK")
			s.expectNext(listener, `["message" "`+channel+`" "set"]`)
			s.expectSilence(spy)
		})
	}
}

func TestANeighboursPatternsAreNotTriedOnAWrite(t *testing.T) {
	for _, isolated := range []string{"yes", "no"} {
		s := newRig(t, newRouter())
		s.Expect("config set notify-keyspace-events KEA", "OK")
		s.Expect("group set shop isolated "+isolated, "OK")
		s.Expect("group set blog isolated "+isolated, "OK")
		shop, blog := s.login("shop"), s.login("blog")
		before := s.countSafePoints(blog, "set", "k", "v")
		s.login("shop").Do(expand("psubscribe *k#", 2000)...)
		own, neighbours := s.countSafePoints(shop, "set", "k", "v"), s.countSafePoints(blog, "set", "k", "v")
		if own <= before || neighbours > before {
			t.Errorf("isolated %s: a SET had %d safe points, and now has %d, and %d in the subscriber's group", isolated, before, neighbours, own)
		}
	}
}

func TestInfoDescribesAnIsolatedUsersGroup(t *testing.T) {
	addr := testenv.Serve(t, newRouter()).RedisAddr
	admin := topology.Connect(t, addr)
	admin.Run(append(recipe("shop"), recipe("blog")...)...)
	admin.Run("group set shop maxbytes 64mb maxclients 7", "set secret v")
	shop, blog := login(t, addr, "shop"), login(t, addr, "blog")
	blog.Run("setrange big 5000000 x", "get none", "get none")
	shop.Run("set k v", "get k")
	info := shop.Info()
	for name, want := range map[string]string{
		"maxmemory": "67108864", "maxclients": "7", "connected_clients": "1", "keyspace_hits": "1", "keyspace_misses": "0",
		"used_memory": strconv.FormatInt(groupInfo(t, admin.Do("group", "info", "shop"), "bytes"), 10),
	} {
		if info[name] != want {
			t.Errorf("%s is %q, want %s", name, info[name], want)
		}
	}
	all := shop.Do("info", "everything").Text
	if !strings.HasPrefix(info["db0"], "keys=1,") || strings.Contains(all, "blog") || strings.Contains(all, "cmdstat_setrange") {
		t.Errorf("INFO is\n%s", all)
	}
}

func TestIsolationIsStoredAndReplicated(t *testing.T) {
	serve := func(dir string) (*testenv.Server, *topology.Node) {
		srv := testenv.Serve(t, newRouter(persist.Plugin(persist.Options{Dir: dir}), replication.Plugin(replication.Options{})))
		n := topology.Connect(t, srv.RedisAddr)
		n.AwaitInfo("loading", "0")
		return srv, n
	}
	expect := func(n *topology.Node) {
		t.Helper()
		info := n.Do("group", "info", "shop")
		if groupInfo(t, info, "isolated") != 1 || groupInfo(t, info, "maxclients") != 9 || groupInfo(t, info, "maxclientbytes") != 8<<20 {
			t.Errorf("the group is %s", info)
		}
		for _, name := range []string{"shop", "blog", "default"} {
			n.Run("select " + name)
			n.Expect("fcall_ro f 0", `"`+name+`"`)
		}
	}
	dir := t.TempDir()
	srv, primary := serve(dir)
	_, early := serve(t.TempDir())
	early.Follow(primary.Addr)
	early.AwaitOffset(primary)
	primary.Run("group add shop isolated yes maxclients 9 maxclientbytes 8mb", "group add blog", "group set blog isolated yes")
	for _, name := range []string{"shop", "blog", "default"} {
		primary.Run("select "+name, "function load "+strconv.Quote(library(name)))
	}
	_, late := serve(t.TempDir())
	late.Follow(primary.Addr)
	for _, replica := range []*topology.Node{early, late} {
		replica.AwaitOffset(primary)
		expect(replica)
	}

	listener := topology.Connect(t, early.Addr)
	listener.Run("select shop", "subscribe news")
	primary.Run("publish news shared", "select blog", "publish news blog", "select shop", "publish news shop")
	if got := listener.Receive().String(); got != `["message" "news" "shop"]` {
		t.Errorf("a subscriber on the replica got %s", got)
	}

	_, fromLog := serve(copyOf(t, dir))
	expect(fromLog)
	primary.Run("save")
	if err := srv.Stop(); err != nil {
		t.Fatal(err)
	}
	_, fromSnapshot := serve(dir)
	expect(fromSnapshot)
}

func TestASubscriberIsDisconnectedWhenItsChannelsChangeMeaning(t *testing.T) {
	for _, command := range []string{"group set shop isolated no", "group drop shop"} {
		s := newRig(t, newRouter())
		listener, neighbour, shared := s.login("shop"), s.login("blog"), s.Connect(router.RedisDialect)
		for _, c := range []interface{ Send(...string) }{listener, neighbour, shared} {
			c.Send("subscribe", "news")
		}
		s.Expect(command, "OK")
		if !listener.Closed() || neighbour.Closed() || shared.Closed() {
			t.Errorf("after %s, closed are: its own %t, a neighbour's %t, a shared one %t", command, listener.Closed(), neighbour.Closed(), shared.Closed())
		}
	}
}
