package program

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/connection"
	"github.com/respmux/respmux/handlers/dashboard"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/pubsub"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/transport"
)

func TestAServerWithBothDialects(t *testing.T) {
	var seconds atomic.Int64
	var host *router.Host
	r := newRouter()
	r.Install(lifecycle{start: func(h *router.Host) error {
		host = h
		return nil
	}})
	settings := groups.Settings{MaxBytes: 1 << 20, MaxKeys: 10, Policy: "lru", TTL: time.Hour, Priority: groups.High, Index: 3}
	s := serve(t, r, respmux.Listen(anyPort), respmux.ListenRedis(anyPort), respmux.Group("users", settings),
		respmux.MaxMemory(64<<20), respmux.Reactors(2), respmux.KeepAlive(time.Minute), respmux.ShutdownGrace(time.Second),
		respmux.Logger(zap.NewNop()), respmux.Limits(transport.Limits{WordSize: 1000}),
		respmux.Clock(func() time.Time { return time.Unix(2_000_000_000+seconds.Load(), 0) }))

	named, redis := dial(t, s.Addr(router.GroupDialect).String()), dial(t, s.Addr(router.RedisDialect).String())
	named.expect("set users ann 1", "OK")
	redis.expect("select 3", "OK")
	redis.expect("ttl ann", "3600")
	check(s.Update(t.Context(), func(h *router.Host) error {
		g := must(h.Groups().Find("users"))
		same(t, "true 67108864", g.Settings() == settings, h.Groups().Pool().MaxBytes())
		_, err := h.Groups().Add("users", groups.Settings{})
		is(t, err, groups.ErrExists)
		_, err = h.Groups().Find("nobody")
		is(t, err, groups.ErrNotFound)
		same(t, "16", must(h.Groups().Add("more", groups.Settings{})).Index())
		return g.Cache().Set(b("bob"), b("2"))
	}))
	redis.expect("mget ann bob", `["1" "2"]`)
	_, err := s.Do(t.Context(), "lpush", "users", "ann", "x")
	is(t, err, cache.ErrWrongType)
	seconds.Store(3601)
	s.await("get users ann", "(nil)")

	redis.expect("subscribe news", `["subscribe" "news" 1]`)
	check(pubsub.Publish(host, "news", "hello"))
	same(t, `["message" "news" "hello"]`, redis.receive())
	named.expect("*1\r\n$1001", "(error) ERR Protocol error...")

	check(s.stop())
	_, err = s.Do(t.Context(), "ping")
	is(t, err, respmux.ErrStopped)
}

func TestPluginsStartInOrderAndStopInReverse(t *testing.T) {
	var trace []string
	step := func(name string) func(*router.Host) error {
		return func(*router.Host) error {
			trace = append(trace, name)
			return nil
		}
	}
	cause := errors.New("enough")
	r := router.New()
	r.Install(lifecycle{step("+a"), step("-a")}, lifecycle{step("+b"), step("-b")}, lifecycle{start: func(h *router.Host) error {
		h.Go(func(context.Context) { h.Post(func() { h.Shutdown(cause) }) })
		return nil
	}})
	is(t, must(respmux.New(r)).Run(t.Context()), cause)
	same(t, "[+a +b -b -a]", trace)

	r = router.New()
	r.Install(lifecycle{start: func(*router.Host) error { return cause }})
	is(t, must(respmux.New(r)).Run(t.Context()), cause)
}

func TestALoader(t *testing.T) {
	var loads atomic.Int64
	r := newRouter()
	r.Handle("both :group :a<key> :b<key>", func(c *router.Context) error {
		return c.Load(c.Keys(), func(c *router.Context, values [][]byte) error { return show(c, join(values)) })
	})
	s := serve(t, r, respmux.Group("users", groups.Settings{}), respmux.Loader("users", groups.Loader{
		TTL: time.Hour, AbsentTTL: time.Hour, Timeout: patience, Concurrency: 2,
		Load: func(_ context.Context, key string) ([]byte, error) {
			loads.Add(1)
			switch key {
			case "nobody":
				return nil, groups.ErrAbsent
			case "broken":
				return nil, errors.New("the origin is down")
			}
			return b(strings.ToUpper(key)), nil
		},
	}))
	for range 2 {
		s.expect("get users ann", `"ANN"`)
		s.expect("get users nobody", "(nil)")
		s.expect("both users ann bob", "[ANN BOB]")
	}
	same(t, "3 true", loads.Load(), s.do("ttl users ann").Int > 0)
	contains(t, s.do("get users broken").String(), "(error)", "the origin is down")
}

func TestUsersAVisitorAndTheDashboard(t *testing.T) {
	board := dashboard.Plugin(dashboard.Options{Addr: anyPort})
	r := newRouter()
	r.Install(board, connection.Configure(connection.Options{MaxClients: 50}),
		acl.Configure(acl.Options{Password: "secret", Users: map[string]string{"reader": "on >pw ~* +@read"}}))
	s := serve(t, r, respmux.ListenRedis(anyPort))
	c := dial(t, s.Addr(router.RedisDialect).String())
	c.expect("get k", "(error) NOAUTH...")
	c.expect("auth secret", "OK")
	c.expect("set k v", "OK")
	c.expect("config get maxclients", `["maxclients" "50"]`)

	check(s.Update(t.Context(), func(h *router.Host) error {
		contains(t, acl.Users(h)["reader"], "+@read")
		visitor := h.OpenVisitor("127.0.0.1:1")
		defer visitor.Close()
		return visitor.Do(func(c *router.Context) error {
			same(t, "NOAUTH", router.ErrorCode(c.Check("get", "k")))
			must(c.Call("auth", "reader", "pw"))
			same(t, `"v" NOPERM`, must(c.Call("get", "k")), router.ErrorCode(c.Check("del", "k")))
			return nil
		})
	}))

	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+board.Addr().String()+"/metrics", nil))
	request.SetBasicAuth("default", "secret")
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	check(err)
	defer func() { _ = response.Body.Close() }()
	contains(t, string(must(io.ReadAll(response.Body))), "respmux_", `group="default"`)
}

func TestDataSurvivesRestartsInEveryMode(t *testing.T) {
	dir := t.TempDir()
	var rules persist.SaveRules
	check(rules.Set("900 1"))
	var want []string
	for run, options := range []persist.Options{{}, {Fsync: persist.Always}, {NoLog: true}, {Fsync: persist.Never, Save: rules}, {}} {
		options.Dir = dir
		store := persist.Plugin(options)
		count := func(h *router.Host, key string) error {
			_, err := h.Groups().Default().Cache().IncrBy(b(key), 1)
			return err
		}
		r := newRouter()
		r.Install(store, lifecycle{
			start: func(h *router.Host) error {
				store.OnLoaded(h, func() { check(count(h, "loads")) })
				return nil
			},
			stop: func(h *router.Host) error { return count(h, "stops") },
		})
		s := serve(t, r, respmux.Group("books", groups.Settings{Policy: "oldest"}))
		check(store.Wait(t.Context()))
		check(s.Update(t.Context(), func(h *router.Host) error { return count(h, "updates") }))
		await(t, "OnLoaded", func() bool { return s.do("incrby default loads 0").Int == int64(run+1) })
		same(t, "true true", s.do("incrby default stops 0").Int == int64(run), s.do("incrby default updates 0").Int == int64(run+1))
		s.expect("note add books k "+options.Fsync.String(), "OK")
		want = append(want, `"`+options.Fsync.String()+`"`)
		s.expect("note list books k", "["+strings.Join(want, " ")+"]")
		check(s.stop())
	}
	var report strings.Builder
	check(persist.Check(t.Context(), dir, &report))
	contains(t, report.String(), "notes")
	check(persist.Repair(t.Context(), dir, t.TempDir(), io.Discard))
}

func TestAReplicaFollowsAndIsPromoted(t *testing.T) {
	start := func(options replication.Options) *server {
		options.Dir = t.TempDir()
		r := newRouter()
		r.Install(replication.Plugin(options))
		return serve(t, r, respmux.ListenRedis(anyPort))
	}
	primary := start(replication.Options{BacklogSize: 1 << 20})
	primary.expect("group add books policy oldest", "OK")
	primary.expect("note add books k copied", "OK")
	replica := start(replication.Options{ReplicaOf: primary.Addr(router.RedisDialect).String(), Priority: 10})
	replica.await("note list books k", `["copied"]`)
	primary.expect("note file books k streamed index", "1")
	replica.await("note list books k", `["copied" "streamed"]`)
	replica.expect("sismember books index k", "1")
	replica.expect("note add books k refused", "(error) READONLY...")
	replica.expect("replicaof no one", "OK")
	replica.expect("note add books k promoted", "OK")
	replica.expect("note list books k", `["copied" "streamed" "promoted"]`)
}
