package program

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// A lifecycle is a plugin made of a Start and a Stop.
type lifecycle struct{ start, stop func(*router.Host) error }

func (lifecycle) Install(*router.Router) {}

func (l lifecycle) Start(h *router.Host) error { return l.start(h) }

func (l lifecycle) Stop(h *router.Host) error {
	if l.stop == nil {
		return nil
	}
	return l.stop(h)
}

func received(t *testing.T, c *routertest.Client, want string) {
	t.Helper()
	reply, ok := c.Receive()
	if ok != (want != "") || ok && !matches(reply, want) {
		t.Errorf("received %s (%v), want %q", reply, ok, want)
	}
}

func TestConnectionHooksAndState(t *testing.T) {
	type visits struct{ n int64 }
	open := 0
	r := newRouter()
	r.OnConnect(func(cn *router.Conn) {
		open++
		cn.SetLabel("name", "guest")
	})
	r.OnDisconnect(func(*router.Conn) { open-- })
	r.OnReset(func(cn *router.Conn) { router.State[visits](cn).n = 0 })
	r.Handle("visit", func(c *router.Context) error {
		state := router.State[visits](c.Conn())
		state.n++
		return c.ReplyInt(state.n)
	})
	r.Handle("tell :id<int> :text", func(c *router.Context) error {
		c.Host().Conn(c.Int("id")).Push(func(w *router.Writer) {
			w.Push(1)
			w.String(c.String("text"))
		})
		return c.ReplyOK()
	})
	r.Handle("leave", func(c *router.Context) error {
		c.Conn().Close()
		return c.ReplyOK()
	})

	s := routertest.New(t, r)
	s.Expect("visit", "1")
	other := s.Connect(router.RedisDialect)
	other.Expect("visit", "1")
	s.Expect("visit", "2")
	s.Expect("reset", "RESET")
	s.Expect("visit", "1")
	other.Expect("client getname", `"guest"`)
	s.Expect(fmt.Sprint("tell ", other.Do("client", "id").Int, " hello"), "OK")
	received(t, other, `["hello"]`)
	same(t, "2", open)
	other.Expect("leave", "OK")
	same(t, "true 1 1", other.Closed(), open, len(s.Host().Conns()))
}

func TestRightsThatAPluginGives(t *testing.T) {
	r := router.New()
	r.Handle("login", func(c *router.Context) error {
		c.Conn().SetUser("ann", &router.Rights{
			Group: func(name string) bool { return name == groups.DefaultName },
			Key:   func(_ []byte, write bool) bool { return !write },
		})
		return c.ReplyOK()
	})
	r.Handle("reach :name", func(c *router.Context) error {
		if _, err := c.FindGroup(c.String("name")); err != nil {
			return err
		}
		return show(c, c.Conn().User(), c.Conn().CheckKey([]byte("k"), false) == nil, c.Conn().CheckKey([]byte("k"), true) == nil, len(c.Groups()))
	})
	s := routertest.New(t, r)
	s.Expect("reach 1", "default true true 2")
	s.Expect("login", "OK")
	s.Expect("reach 1", "(error) NOPERM ...")
	s.Expect("reach default", "ann true false 1")
}

func TestStartAndTimersWriteOnAServerThatStoresNothing(t *testing.T) {
	count := func(h *router.Host, key string) { must(h.Groups().Default().Cache().IncrBy([]byte(key), 1)) }
	r := newRouter()
	r.Every(time.Minute, func(h *router.Host) { count(h, "every") })
	r.Install(lifecycle{start: func(h *router.Host) error {
		count(h, "start")
		h.Post(func() { count(h, "post") })
		h.After(90*time.Second, func() { count(h, "after") })
		cancel := h.After(time.Second, func() { count(h, "after") })
		cancel()
		if _, ok := router.FindPlugin[*notebook](h); !ok {
			return errors.New("no notebook")
		}
		return nil
	}})
	s := routertest.New(t, r)
	same(t, "2000000000", s.Host().Now().Unix())
	s.Advance(time.Minute)
	s.Expect("mget default start post every after", `["1" "1" "1" (nil)]`)
	s.Advance(time.Minute)
	s.Expect("mget default start post every after", `["1" "1" "2" "1"]`)
}

func TestChangesAreObservedInUnits(t *testing.T) {
	var unit, units, events []string
	r := newRouter()
	r.Install(lifecycle{start: func(h *router.Host) error {
		h.Groups().Observe(func(g *groups.Group, event groups.Event) { events = append(events, fmt.Sprint(g.Name(), ":", event)) })
		h.Groups().Pool().Observe(func(ch *cache.Change) {
			if on, words := ch.Effect(); words != nil {
				unit = append(unit, h.Groups().Owner(on).Name()+join(words))
			}
		})
		h.OnCommit(func() {
			if len(unit) > 0 {
				units, unit = append(units, strings.Join(unit, "+")), nil
			}
		})
		return nil
	}})
	s := routertest.New(t, r)
	s.Expect("set default k v ex 1", "OK")
	s.Expect("note file default n one index", "1")
	s.Expect("note add default n two", "OK")
	same(t, "[default[SET k v PXAT 2000000001000] default[RESPMUX.SET n notes one\n]+default[SADD index n] default[RESPMUX.PATCH n notes two]]", units)
	s.Expect("group add g", "OK")
	s.Expect("group set g maxkeys 5", "OK")
	s.Expect("group drop g", "...")
	same(t, "[g:0 g:1 g:2]", events)
}

func TestCommandsThatWait(t *testing.T) {
	var parked *router.Suspension
	cancelled := 0
	r := newRouter()
	r.Handle("slow :group :key<key>", func(c *router.Context) error {
		key := c.String("key")
		return c.Defer(func(context.Context) router.Handler {
			value := []byte(strings.ToUpper(key))
			return func(c *router.Context) error {
				if err := c.Cache().Set(c.Bytes("key"), value); err != nil {
					return err
				}
				return c.ReplyBulk(value)
			}
		})
	}, router.Writes())
	r.Handle("take :group :key<key>", func(c *router.Context) error {
		return c.Wait(c.Keys(), time.Second, func(c *router.Context, key []byte) error {
			value, ok, err := c.Cache().Get(key)
			if !ok {
				return err
			}
			c.Cache().Delete(key)
			return c.ReplyBulk(value)
		})
	}, router.Writes(), router.Flags(router.Blocking))
	r.Handle("park", func(c *router.Context) (err error) {
		parked, err = c.Suspend(func() { cancelled++ })
		return err
	}, router.Flags(router.Blocking))
	r.Handle("wake", func(c *router.Context) error {
		parked.Resume(say("woken"))
		return c.ReplyOK()
	})
	r.Handle("nested", func(c *router.Context) error {
		_, err := c.Call("slow", "k")
		return show(c, c.CanWait(), errors.Is(err, router.ErrCannotWait))
	}, router.Writes())

	s := routertest.New(t, r)
	waiter := s.Connect(router.RedisDialect)
	waiter.Send("take", "job")
	received(t, waiter, "")
	s.Expect("slow default job", `"JOB"`)
	received(t, waiter, `"JOB"`)
	s.Expect("exists default job", "0")
	waiter.Send("take", "job")
	s.Advance(2 * time.Second)
	received(t, waiter, "(nil array)")
	s.Expect("nested", "true true")

	waiter.Send("park")
	waiter.Send("ping")
	received(t, waiter, "")
	s.Expect("wake", "OK")
	received(t, waiter, `"woken"`)
	received(t, waiter, "PONG")
	waiter.Send("park")
	waiter.Close()
	same(t, "1", cancelled)
}

func TestAGuardPostponesACommand(t *testing.T) {
	var held *router.Suspension
	open := false
	r := newRouter()
	r.Guard(func(c *router.Context) (err error) {
		if c.Route().Name() == "blpop" && !open {
			held, err = c.Suspend(nil)
		}
		return err
	})
	r.Handle("open", func(c *router.Context) error {
		open = true
		held.Retry()
		return c.ReplyOK()
	})
	s := routertest.New(t, r)
	s.Expect("rpush default jobs a", "1")
	waiter := s.Connect(router.RedisDialect)
	waiter.Send("blpop", "jobs", "0")
	s.Expect("llen default jobs", "1")
	s.Expect("open", "OK")
	received(t, waiter, `["jobs" "a"]`)
}
