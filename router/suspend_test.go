package router_test

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func expectNext(t *testing.T, c *routertest.Client, want string) {
	t.Helper()
	got := "nothing"
	if reply, ok := c.Receive(); ok {
		got = reply.String()
	}
	if got != want {
		t.Errorf("received %s, want %s", got, want)
	}
}

func deferring(work func(ctx context.Context) router.Handler) *router.Router {
	r := basics()
	r.Handle("slow", func(c *router.Context) error { return c.Defer(work) })
	r.Handle("relay *words", relay)
	return r
}

func TestDeferHoldsUpOnlyItsOwnClient(t *testing.T) {
	gate := make(chan struct{})
	s := routertest.New(t, deferring(func(context.Context) router.Handler {
		<-gate
		return say("done")
	}))
	s.Send("slow")
	s.Send("incr", "default", "k")
	s.Connect(router.RedisDialect).Expect("incr k", "1")
	close(gate)
	expectNext(t, s.Client, `"done"`)
	expectNext(t, s.Client, "2")
}

func TestDisconnectCancelsDeferredWork(t *testing.T) {
	cancelled := make(chan struct{})
	s := routertest.New(t, deferring(func(ctx context.Context) router.Handler {
		<-ctx.Done()
		close(cancelled)
		return func(*router.Context) error { panic("resumed after the disconnect") }
	}))
	s.Send("slow")
	s.Close()
	<-cancelled
	s.Connect(router.RedisDialect).Expect("ping", `"pong"`)
}

func TestDeferredWorkMayPanic(t *testing.T) {
	s := routertest.New(t, deferring(func(context.Context) router.Handler { panic("boom") }), routertest.Logger(zap.NewNop()))
	s.Expect("slow", "(error) ERR internal error: deferred work panicked")
	s.Expect("ping", `"pong"`)
}

func TestACalledCommandCannotDefer(t *testing.T) {
	s := routertest.New(t, deferring(func(context.Context) router.Handler { return say("ran") }))
	if err := s.Do("relay", "slow").Err(); !errors.Is(err, router.ErrCannotWait) {
		t.Errorf("got %v", err)
	}
}

func TestResumeFromInsideTheHandler(t *testing.T) {
	r := basics()
	r.Handle("now", func(c *router.Context) error {
		s, err := c.Suspend(nil)
		if err == nil {
			s.Resume(say("first"))
			s.Resume(say("second"))
		}
		return err
	})
	s := routertest.New(t, r)
	s.Expect("now", `"first"`)
	s.Expect("ping", `"pong"`)
}

// waiting serves "take", which waits for a counter to reach a value and deletes it.
func waiting(t *testing.T) *routertest.Server {
	r := basics()
	r.Handle("relay *words", relay)
	r.Handle("take :group :at :seconds<int> *keys<key>", func(c *router.Context) error {
		return c.Wait(c.List("keys"), time.Duration(c.Int("seconds"))*time.Second, func(c *router.Context, key []byte) error {
			if value, _, err := c.Cache().Get(key); err != nil || string(value) != c.String("at") {
				return err
			}
			c.Cache().Delete(key)
			return c.ReplyBulk(key)
		})
	}, router.Writes(), router.Flags(router.Blocking))
	return routertest.New(t, r)
}

func waiter(s *routertest.Server, words ...string) *routertest.Client {
	c := s.Connect(router.GroupDialect)
	c.Send(append([]string{"take"}, words...)...)
	return c
}

func TestWaitersAreServedInOrder(t *testing.T) {
	s := waiting(t)
	picky, gone := waiter(s, "0", "2", "0", "k"), waiter(s, "0", "1", "0", "k")
	first, second := waiter(s, "0", "1", "0", "other", "k", "k"), waiter(s, "0", "1", "0", "k")
	gone.Close()
	s.Expect("incr 1 k", "1")
	expectNext(t, first, "nothing")
	s.Expect("incr 0 k", "1")
	expectNext(t, first, `"k"`)
	expectNext(t, second, "nothing")
	s.Expect("incr 0 k", "1")
	expectNext(t, second, `"k"`)
	s.Expect("incr 0 k", "1")
	s.Expect("incr 0 k", "2")
	expectNext(t, picky, `"k"`)
}

func TestAWaitEnds(t *testing.T) {
	s := waiting(t)
	timed, dropped, unblocked := waiter(s, "0", "1", "5", "k"), waiter(s, "1", "1", "0", "k"), waiter(s, "0", "1", "0", "k")
	s.Advance(4999 * time.Millisecond)
	expectNext(t, timed, "nothing")
	s.Advance(time.Millisecond)
	expectNext(t, timed, "(nil array)")

	s.Host().Post(func() {
		if g, err := s.Host().Groups().Find("1"); err != nil || g.Drop() != nil {
			t.Error("cannot drop the group")
		}
		conns := s.Host().Conns()
		if conns[0].Unblock(nil) || !conns[3].Unblock(errors.New("go away")) {
			t.Error("Unblock misreported who was waiting")
		}
	})
	expectNext(t, dropped, "(error) UNBLOCKED the group 'db1' was dropped")
	expectNext(t, unblocked, "(error) ERR go away")
	s.Expect("relay take 1 0 k", "(nil)")
}

func TestAResumedCommandIsJudgedAgain(t *testing.T) {
	tests := map[string]struct {
		meanwhile func(conn *router.Conn)
		want      string
	}{
		"by the guards": {func(conn *router.Conn) { conn.SetLabel("readonly", "yes") }, "(error) READONLY not now"},
		"for its group": {
			func(conn *router.Conn) {
				conn.SetUser("ann", &router.Rights{Group: func(string) bool { return false }})
			},
			"(error) NOPERM this user has no permissions to access the group",
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			var suspension *router.Suspension
			r, cancelled := basics(), false
			r.Guard(func(c *router.Context) error {
				if c.Conn().Label("readonly") != "" {
					return router.Errorf("READONLY", "not now")
				}
				return nil
			})
			r.Handle("later :group", func(c *router.Context) (err error) {
				suspension, err = c.Suspend(func() { cancelled = true })
				return err
			}, router.Writes())
			s := routertest.New(t, r)
			s.Send("later", "default")
			test.meanwhile(s.Host().Conns()[0])
			s.Host().Post(func() { suspension.Resume(say("written")) })
			expectNext(t, s.Client, test.want)
			if !cancelled {
				t.Error("the suspension was not cancelled")
			}
		})
	}
}

func TestAWaiterMayGoOnToSlowWork(t *testing.T) {
	r := basics()
	r.Handle("work :group :key<key>", func(c *router.Context) error {
		return c.Wait(c.Keys(), time.Second, func(c *router.Context, _ []byte) error {
			return c.Defer(func(context.Context) router.Handler { return say("done") })
		})
	})
	s := routertest.New(t, r)
	s.Send("work", "default", "k")
	s.Connect(router.RedisDialect).Expect("incr k", "1")
	s.Advance(time.Minute)
	reply, ok := s.Receive()
	for deadline := time.Now().Add(time.Minute); !ok && time.Now().Before(deadline); runtime.Gosched() {
		reply, ok = s.Receive() // which does not wait for a command that began by waiting for keys
	}
	if reply.Text != "done" {
		t.Errorf("received %v", reply)
	}
}

func TestWaitersMayWaitAgain(t *testing.T) {
	r, served := basics(), 0
	var again func(c *router.Context, _ []byte) error
	again = func(c *router.Context, _ []byte) error {
		served++
		return c.Wait(c.Keys(), 0, again)
	}
	r.Handle("take :group :key<key>", func(c *router.Context) error { return c.Wait(c.Keys(), 0, again) }, router.Flags(router.Blocking))
	s := routertest.New(t, r)
	waiter(s, "default", "k")
	waiter(s, "default", "k")
	s.Expect("incr default k", "1")
	s.Expect("incr default k", "2")
	if served != 4 {
		t.Errorf("two waiters were served %d times by two changes", served)
	}
}

func TestTwoGuardsMayPostponeOneCommand(t *testing.T) {
	type gate struct {
		open bool
		held *router.Suspension
	}
	for _, order := range [][]int{{0, 1}, {1, 0}} {
		r, gates := basics(), []*gate{{}, {}}
		for _, g := range gates {
			r.Guard(func(c *router.Context) (err error) {
				if !g.open {
					g.held, err = c.Suspend(func() { g.held = nil })
				}
				return err
			})
		}
		r.Handle("pass", say("passed"))
		s := routertest.New(t, r)
		s.Send("pass")
		for _, i := range order {
			s.Advance(0)
			if !s.Host().Conns()[0].Stats().Waiting {
				t.Fatalf("order %v: the command did not wait for gate %d", order, i)
			}
			gates[i].open = true
			if gates[i].held != nil {
				s.Host().Post(gates[i].held.Retry)
			}
		}
		expectNext(t, s.Client, s.Connect(router.GroupDialect).Do("pass").String())
	}
}
