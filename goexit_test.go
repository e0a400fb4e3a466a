package respmux_test

import (
	"context"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
)

const exited = "(error) ERR internal error: the handler called runtime.Goexit"

// runUntilTheEnd runs a server, and checks that it stops when the test does. Its commands are
// parked wherever they can be, so that an exit meets those paths too.
func runUntilTheEnd(t *testing.T, r *router.Router) (*respmux.Server, *testenv.Client) {
	srv, err := respmux.New(r, respmux.ListenRedis("127.0.0.1:0"), private.Of[respmux.Server]().ParkAlways())
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error, 1)
	go func() { ended <- srv.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	<-srv.Ready()
	return srv, testenv.Dial(t, srv.Addr(router.RedisDialect).String())
}

func TestGoexitInAHandlerIsOneError(t *testing.T) {
	exit := func(c *router.Context) error {
		c.Reply().Array(2)
		runtime.Goexit()
		return nil
	}
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	r.Handle("exit", exit)
	r.Handle("later", func(c *router.Context) error {
		return c.Defer(func(context.Context) router.Handler { return exit })
	})
	r.Handle("await :group :key<key>", func(c *router.Context) error {
		return c.Wait(c.Keys(), 0, func(c *router.Context, _ []byte) error { return exit(c) })
	})
	srv, client := runUntilTheEnd(t, r)

	for _, command := range []string{"exit", "later", "exit", "ping"} {
		client.Send(command)
	}
	for _, want := range []string{exited, exited, exited, "PONG"} {
		if got := client.Receive().String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	client.Do("multi")
	for _, command := range []string{"incr n", "exit", "incr n"} {
		client.Expect(command, "QUEUED")
	}
	client.Expect("exec", "[1 "+exited+" 2]")
	client.Expect(`eval "redis.pcall('exit') return redis.call('incr', 'n')" 0`, "3")

	client.Send("await", "k")
	testenv.Await(t, "the wait", func() bool {
		reply, _ := srv.Do(t.Context(), "info", "clients")
		return strings.Contains(reply.Text, "blocked_clients:1")
	})
	if _, err := srv.Do(t.Context(), "set", "default", "k", "v"); err != nil || client.Receive().String() != exited {
		t.Errorf("a waiter that exits: %v", err)
	}
	if srv.Update(t.Context(), func(*router.Host) error { runtime.Goexit(); return nil }) == nil {
		t.Error("an Update that exits succeeded")
	}
}

func TestGoexitInAHookLeavesTheServerServing(t *testing.T) {
	for name, install := range map[string]func(r *router.Router, exit func()){
		"guard":      func(r *router.Router, exit func()) { r.Guard(func(*router.Context) error { exit(); return nil }) },
		"observer":   func(r *router.Router, exit func()) { r.Observe(func(*router.Context, time.Duration, error) { exit() }) },
		"turns":      func(r *router.Router, exit func()) { r.ObserveTurns(func(time.Duration) { exit() }) },
		"connect":    func(r *router.Router, exit func()) { r.OnConnect(func(*router.Conn) { exit() }) },
		"disconnect": func(r *router.Router, exit func()) { r.OnDisconnect(func(*router.Conn) { exit() }) },
		"timer":      func(r *router.Router, exit func()) { r.Every(time.Millisecond, func(*router.Host) { exit() }) },
		"commit":     func(r *router.Router, exit func()) { r.OnLoaded(func(h *router.Host) { h.OnCommit(exit) }) },
		"change": func(r *router.Router, exit func()) {
			r.OnLoaded(func(h *router.Host) { h.Groups().Pool().Observe(func(*cache.Change) { exit() }) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			var left atomic.Int64
			r := router.New()
			r.Install(handlers.Standard()...)
			install(r, func() {
				if left.Add(-1) >= 0 {
					runtime.Goexit()
				}
			})
			srv, client := runUntilTheEnd(t, r)
			left.Store(10)
			testenv.Await(t, "ten exits", func() bool {
				client.Do("set", "k", "v")
				_, _ = srv.Do(t.Context(), "ping")
				return left.Load() < 0
			})
			client.Expect("incr n", "1")
		})
	}
}
