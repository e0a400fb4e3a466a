package respmux_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
)

// A flusher delays each shutdown until the test ends the delay.
type flusher struct {
	delays   chan func(error)
	canceled chan struct{}
}

func (flusher) Install(*router.Router) {}

func (f flusher) Drain(h *router.Host, s *router.Shutdown) {
	done := s.Delay(func() { f.canceled <- struct{}{} })
	f.delays <- func(err error) { h.Post(func() { done(err) }) }
}

func awaitHeld(t *testing.T, observer *testenv.Client, clients int) {
	t.Helper()
	testenv.Await(t, "clients to be held", func() bool { return strings.Count(observer.Do("client", "list").Text, "flags=b") == clients })
}

func TestAPluginCanDelayOrRefuseAShutdown(t *testing.T) {
	f, r := flusher{make(chan func(error), 1), make(chan struct{}, 1)}, standard.Router()
	r.Install(f)
	srv := testenv.Serve(t, r, respmux.ShutdownGrace(time.Hour))
	observer, writer := testenv.Dial(t, srv.RedisAddr), testenv.Dial(t, srv.RedisAddr)
	outcome, failure := make(chan error, 1), errors.New("the database is down")

	for _, want := range []error{failure, router.ErrShutdownAborted} {
		go func() { outcome <- srv.Shutdown(t.Context()) }()
		done := <-f.delays
		writer.Send("set", "k", "v")
		awaitHeld(t, observer, 1)
		if errors.Is(want, router.ErrShutdownAborted) {
			observer.Expect("shutdown abort", "OK")
		}
		done(failure)
		<-f.canceled
		if err, reply := <-outcome, writer.Receive(); !errors.Is(err, want) || reply.Text != "OK" {
			t.Fatalf("Shutdown returned %v, and the held write %s; want %v and OK", err, reply, want)
		}
	}

	// Nothing calls off the end of Run's context.
	go func() { outcome <- srv.Stop() }()
	done := <-f.delays
	observer.Expect("shutdown abort", "(error) ERR No shutdown in progress.")
	updated := make(chan error)
	go func() { updated <- srv.Update(t.Context(), func(*router.Host) error { return nil }) }()
	done(failure)
	if err, update := <-outcome, <-updated; err != nil || !errors.Is(update, respmux.ErrStopped) {
		t.Errorf("Run returned %v, and Update %v", err, update)
	}
}

func TestHeldClientsDoNotHoldUpAStop(t *testing.T) {
	r, fetched := standard.Router(), make(chan struct{})
	r.Handle("fetch :group :key<key>", func(c *router.Context) error {
		return c.Defer(func(context.Context) router.Handler {
			<-fetched
			return (*router.Context).ReplyOK
		})
	}, router.Writes())
	srv := testenv.Serve(t, r, respmux.ShutdownGrace(time.Hour))
	observer, writer, fetcher := testenv.Dial(t, srv.RedisAddr), testenv.Dial(t, srv.RedisAddr), testenv.Dial(t, srv.RedisAddr)
	fetcher.Send("fetch", "k")
	awaitHeld(t, observer, 1)
	observer.Expect("client pause 3600000 write", "OK")
	writer.Send("set", "k", "v")
	awaitHeld(t, observer, 2)

	stopped := make(chan error)
	go func() { stopped <- srv.Stop() }()
	if reply, err := writer.Read(); err == nil {
		t.Errorf("the held write got %s", reply)
	}
	close(fetched) // so that it is held only once the stop has begun
	if reply, err := fetcher.Read(); err == nil {
		t.Errorf("the deferred write got %s", reply)
	}
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}
