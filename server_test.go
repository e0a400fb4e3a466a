package respmux_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
	"go.uber.org/goleak"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router"
)

const anyPort = "127.0.0.1:0"

// serve runs a server until stop is called or the test ends.
func serve(t testing.TB, r *router.Router, options ...respmux.Option) (srv *respmux.Server, stop func() error) {
	t.Helper()
	srv, err := respmux.New(r, options...)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- srv.Run(ctx) }()
	stop = sync.OnceValue(func() error {
		cancel()
		return <-done
	})
	select {
	case <-srv.Ready():
	case err := <-done:
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = stop() })
	return srv, stop
}

func dial(t testing.TB, addr net.Addr, send string) net.Conn {
	t.Helper()
	conn, err := net.Dial(addr.Network(), addr.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if _, err := io.WriteString(conn, send); err != nil {
		t.Fatal(err)
	}
	return conn
}

func expectUntilEOF(t *testing.T, conn net.Conn, want string) {
	t.Helper()
	if got, err := io.ReadAll(conn); err != nil || string(got) != want {
		t.Errorf("read %q, %v; want %q", got, err, want)
	}
}

func TestBothDialectsShareTheGroups(t *testing.T) {
	dir, err := os.MkdirTemp("", "respmux") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	srv, _ := serve(t, standard.Router(), respmux.Listen("unix:"+filepath.Join(dir, "s")), respmux.ListenRedis(anyPort),
		respmux.Group("users", groups.Settings{Index: 3}), respmux.Reactors(3))
	expectUntilEOF(t, dial(t, srv.Addr(router.GroupDialect), "set users ann 'one two'\nquit\n"), "+OK\r\n+OK\r\n")
	for _, protocol := range []int{2, 3} {
		client := redis.NewClient(&redis.Options{Addr: srv.Addr(router.RedisDialect).String(), DB: 3, Protocol: protocol})
		t.Cleanup(func() { _ = client.Close() })
		if got, err := client.Get(t.Context(), "ann").Result(); got != "one two" {
			t.Errorf("RESP%d: got %q, %v", protocol, got, err)
		}
		if all, err := client.Command(t.Context()).Result(); err != nil || all["get"].FirstKeyPos != 1 {
			t.Errorf("RESP%d: COMMAND: %v", protocol, err)
		}
	}
}

func TestDoTellsMissingFromEmptyFromFailed(t *testing.T) {
	srv, stop := serve(t, standard.Router())
	ctx := t.Context()
	if _, err := srv.Do(ctx, "set", "default", "empty", ""); err != nil {
		t.Fatal(err)
	}
	if reply, err := srv.Do(ctx, "get", "default", "empty"); err != nil || reply.IsNull() || reply.Text != "" {
		t.Errorf("an empty value is %v, %v", reply, err)
	}
	if reply, err := srv.Do(ctx, "get", "default", "missing"); err != nil || !reply.IsNull() {
		t.Errorf("a missing key is %v, %v", reply, err)
	}
	if _, err := srv.Do(ctx, "get", "nowhere", "k"); !errors.Is(err, groups.ErrNotFound) {
		t.Errorf("an unknown group is %v", err)
	}
	if err := stop(); err != nil {
		t.Fatal(err)
	}
	if _, err := srv.Do(ctx, "ping"); !errors.Is(err, respmux.ErrStopped) {
		t.Errorf("after the stop, Do returns %v", err)
	}
	if err := srv.Update(ctx, func(*router.Host) error { return nil }); !errors.Is(err, respmux.ErrStopped) {
		t.Errorf("after the stop, Update returns %v", err)
	}
}

func TestHandlersNeedNoLock(t *testing.T) {
	const callers, calls = 8, 300
	r, count := router.New(), int64(0)
	r.Handle("bump", func(c *router.Context) error {
		count++
		return c.ReplyOK()
	})
	srv, _ := serve(t, r, respmux.Listen(anyPort), respmux.Reactors(4))
	var wg sync.WaitGroup
	for range callers {
		conn := dial(t, srv.Addr(router.GroupDialect), strings.Repeat("bump\r\n", calls))
		wg.Go(func() {
			for range calls {
				if _, err := srv.Do(t.Context(), "bump"); err != nil {
					t.Error(err)
				}
			}
			if _, err := io.CopyN(io.Discard, conn, calls*int64(len("+OK\r\n"))); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	err := srv.Update(t.Context(), func(*router.Host) error { return fmt.Errorf("%d", count) })
	if err.Error() != fmt.Sprint(2*callers*calls) {
		t.Errorf("counted %v", err)
	}
}

func TestShutdownAnswersADeferredCommandAndLeaksNothing(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	r := standard.Router()
	begun, finish := make(chan struct{}), make(chan struct{})
	r.Handle("slow", func(c *router.Context) error {
		return c.Defer(func(context.Context) router.Handler {
			close(begun)
			<-finish
			return (*router.Context).ReplyOK
		})
	})
	srv, stop := serve(t, r, respmux.Listen(anyPort))
	idle := dial(t, srv.Addr(router.GroupDialect), "")
	busy := dial(t, srv.Addr(router.GroupDialect), "slow\r\nping\r\n")
	<-begun
	stopped := make(chan error)
	go func() { stopped <- stop() }()
	_, _ = io.ReadAll(idle) // it ends once the shutdown is under way
	close(finish)
	expectUntilEOF(t, busy, "+OK\r\n+PONG\r\n")
	busy.Close()
	idle.Close()
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}

func TestATakenPortNamesItsFlag(t *testing.T) {
	first, _ := serve(t, standard.Router(), respmux.Listen(anyPort))
	second, err := respmux.New(standard.Router(), respmux.ListenRedis(first.Addr(router.GroupDialect).String()))
	if err == nil {
		err = second.Run(t.Context())
	}
	if err == nil || !strings.Contains(err.Error(), "--redis-listen") || strings.Contains(err.Error(), "\n") {
		t.Errorf("got %v", err)
	}
}

type lifecycle struct {
	name   string
	trail  *[]string
	refuse error
}

func (lifecycle) Install(*router.Router) {}

func (p lifecycle) Start(*router.Host) error {
	*p.trail = append(*p.trail, "start "+p.name)
	return p.refuse
}

func (p lifecycle) Stop(*router.Host) error {
	*p.trail = append(*p.trail, "stop "+p.name)
	return nil
}

func TestAFailedStartStopsThePluginsThatStarted(t *testing.T) {
	var trail []string
	refusal := errors.New("no")
	r := router.New()
	r.Install(lifecycle{"a", &trail, nil}, lifecycle{"b", &trail, nil}, lifecycle{"c", &trail, refusal}, lifecycle{"d", &trail, nil})
	srv, err := respmux.New(r, respmux.Listen(anyPort))
	if err == nil {
		err = srv.Run(t.Context())
	}
	if got := strings.Join(trail, ", "); !errors.Is(err, refusal) || got != "start a, start b, start c, stop b, stop a" {
		t.Errorf("%s; %v", got, err)
	}
	if _, err := respmux.New(r); err == nil {
		t.Error("a router was given to a second server")
	}
}
