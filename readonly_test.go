package respmux_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func standardRouter(plugins ...router.Plugin) *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(plugins...)
	return r
}

// trimFeed ignores refusals, as a plugin that knows nothing of them would.
func trimFeed(h *router.Host) {
	feed, _ := h.Groups().Default().Cache().List([]byte("feed"))
	for feed.Len() > 2 {
		feed.Pop(cache.Right)
	}
}

func TestATimerDoesNotRunBeneathALoad(t *testing.T) {
	dir := t.TempDir()
	first := testenv.Serve(t, standardRouter(persist.Plugin(persist.Options{Dir: dir})))
	client := testenv.Dial(t, first.RedisAddr)
	testenv.Await(t, "the start", func() bool { return client.Do("rpush", "feed", "a", "b", "c", "d").Err() == nil })
	for range 60 {
		client.Do("set", "pad", filler(100_000))
	}
	client.Do("lpop", "feed", "2")
	if err := first.Stop(); err != nil {
		t.Fatal(err)
	}

	r := standardRouter(persist.Plugin(persist.Options{Dir: dir}))
	r.Every(time.Microsecond, trimFeed)
	var again func(h *router.Host)
	again = func(h *router.Host) {
		h.Groups().Default().Cache().Delete([]byte("feed")) // which would be seen, if it were not refused
		if h.Loading() {
			h.After(0, func() {
				if h.Loading() {
					again(h)
				}
			})
		}
	}
	r.BeforeStart(again)
	srv := testenv.Serve(t, r)
	if err := srv.Update(t.Context(), func(*router.Host) error { return nil }); err != nil {
		t.Fatal(err)
	}
	testenv.Dial(t, srv.RedisAddr).Expect("lrange feed 0 -1", `["c" "d"]`)
}

type seeder struct{}

func (seeder) Install(*router.Router) {}

func (seeder) Start(h *router.Host) error {
	return h.Groups().Default().Cache().Set([]byte("k"), []byte("seed"))
}

func TestAWriteInStartFailsIfALoadWouldOverwriteIt(t *testing.T) {
	for _, plugins := range [][]router.Plugin{
		{seeder{}, persist.Plugin(persist.Options{Dir: t.TempDir()})},
		{persist.Plugin(persist.Options{Dir: t.TempDir()}), seeder{}},
		{seeder{}, replication.Plugin(replication.Options{ReplicaOf: testenv.FreeAddr(t)})},
	} {
		srv, err := respmux.New(standardRouter(plugins...))
		if err == nil {
			err = srv.Run(t.Context())
		}
		if err == nil || !strings.Contains(err.Error(), "Router.OnLoaded") {
			t.Errorf("got %v", err)
		}
	}
	routertest.New(t, standardRouter(seeder{})).Expect("get default k", `"seed"`)
}

func TestNothingButThePrimaryWritesOnAReplica(t *testing.T) {
	key, other := []byte("feed"), []byte("other")
	writes := []func(c *cache.Cache){
		func(c *cache.Cache) { _ = c.Set(key, nil) },
		func(c *cache.Cache) { _ = c.SetMany([][]byte{key, nil}) },
		func(c *cache.Cache) { _, _ = c.IncrBy(other, 1) },
		func(c *cache.Cache) { _ = c.Store(key, cache.Value{Type: cache.TypeList}, "") },
		func(c *cache.Cache) { _ = c.Rename(key, other) },
		func(c *cache.Cache) { _, _ = c.Copy(key, c, other) },
		func(c *cache.Cache) { h, _ := c.Hash(other); _, _ = h.Set(key, key) },
		func(c *cache.Cache) { l, _ := c.List(key); l.Trim(0, 0) },
		func(c *cache.Cache) { c.Delete(key) },
		func(c *cache.Cache) { c.ExpireAt(key, 1) },
		func(c *cache.Cache) { c.Clear() },
	}
	r := standardRouter()
	r.Handle("sneak :group :how<int>", func(c *router.Context) error {
		writes[c.Int("how")](c.Cache())
		return c.ReplyOK()
	})
	r.Every(time.Second, trimFeed)
	core, logs := observer.New(zap.WarnLevel)
	s := routertest.New(t, r, routertest.Logger(zap.New(core)))
	s.Expect("rpush default feed a b c d", "4")
	s.Host().SetReplica(true)

	for how := range writes {
		s.Expect(fmt.Sprint("sneak default ", how), "(error) READONLY You can't write against a read only replica.")
	}
	registry := s.Host().Groups()
	_, err := registry.Add("g", groups.Settings{})
	if !errors.Is(err, router.ErrReadOnly) || !errors.Is(registry.Default().Configure(groups.Settings{MaxKeys: 1}), router.ErrReadOnly) {
		t.Error("the groups of a replica can be changed")
	}
	s.Advance(3 * time.Second)
	s.Expect("keys default *", `["feed"]`)
	s.Expect("llen default feed", "4")
	if logs.FilterMessageSnippet("refused").Len() != 2 {
		t.Errorf("want one entry for the route and one for other code, got %v", logs.All())
	}

	s.Host().SetReplica(false)
	s.Advance(time.Second)
	s.Expect("llen default feed", "2")
}

func TestPluginsHearOfLoadsAndRoles(t *testing.T) {
	primary := testenv.Serve(t, standardRouter(replication.Plugin(replication.Options{})))
	testenv.Dial(t, primary.RedisAddr).Expect("set k primary", "OK")

	events := make(chan string, 8)
	r := standardRouter(persist.Plugin(persist.Options{Dir: t.TempDir()}), replication.Plugin(replication.Options{}))
	note := func(h *router.Host, what string) {
		c := h.Groups().Default().Cache()
		value, _, _ := c.Get([]byte("k"))
		events <- fmt.Sprintf("%s %q writable:%t", what, value, c.Set([]byte("k"), []byte(what)) == nil)
	}
	r.OnLoaded(func(h *router.Host) { note(h, "loaded") })
	r.OnRoleChange(func(h *router.Host, replica bool) { note(h, fmt.Sprint("replica:", replica)) })
	srv := testenv.Serve(t, r)
	expect := func(want string) {
		t.Helper()
		if got := <-events; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}

	expect(`loaded "" writable:true`)
	client := testenv.Dial(t, srv.RedisAddr)
	client.Expect("replicaof "+strings.Replace(primary.RedisAddr, ":", " ", 1), "OK")
	expect(`replica:true "loaded" writable:false`)
	expect(`loaded "primary" writable:false`)
	err := srv.Update(t.Context(), func(h *router.Host) error {
		h.Groups().Default().Cache().Clear()
		return nil
	})
	if !errors.Is(err, router.ErrReadOnly) {
		t.Errorf("an Update on a replica got %v", err)
	}
	client.Expect("replicaof no one", "OK")
	expect(`replica:false "primary" writable:true`)
}

func TestAFallbackRouteGivesWay(t *testing.T) {
	reply := func(text string) router.Handler { return func(c *router.Context) error { return c.ReplyString(text) } }
	r := router.New()
	r.Handle("first :a", reply("own"))
	for _, pattern := range []string{"first", "second", "third"} {
		r.Handle(pattern, reply("fallback"), router.Fallback())
	}
	r.Handle("second now", reply("own"))
	s := routertest.New(t, r)
	s.Expect("first x", `"own"`)
	s.Expect("second now", `"own"`)
	s.Expect("third", `"fallback"`)
	if n := len(r.Routes()); n != 3 {
		t.Errorf("there are %d routes", n)
	}
}
