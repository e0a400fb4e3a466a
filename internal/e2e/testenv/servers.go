package testenv

import (
	"context"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/router"
)

const anyPort = "127.0.0.1:0"

// FreeAddr returns a loopback address that stays free for this test, also while its server restarts.
// The port is below those that the system gives out, and a UDP socket on the same number keeps
// other tests, of any process, from choosing it.
func FreeAddr(t testing.TB) string {
	t.Helper()
	const firstPort, ports = 12000, 10000
	var err error
	for range 100 {
		addr := "127.0.0.1:" + strconv.Itoa(firstPort+rand.IntN(ports))
		var claim net.PacketConn
		if claim, err = net.ListenPacket("udp", addr); err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		var l net.Listener
		if l, err = net.Listen("tcp", addr); err == nil {
			_ = l.Close()
			return addr
		}
	}
	t.Fatalf("no free port: %v", err)
	return ""
}

// A Redis is a running redis-server.
type Redis struct {
	*Process
	Addr string // host:port
	Dir  string // its working directory
}

// StartRedis starts a redis-server that saves nothing, and waits until it is
// ready. Args, such as "--appendonly", "yes", override those defaults.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	path, dir := Need(t, "redis-server"), t.TempDir()
	for attempt := 1; ; attempt++ {
		addr := FreeAddr(t)
		host, port, _ := strings.Cut(addr, ":")
		cmd := exec.Command(path, append([]string{"--bind", host, "--port", port, "--dir", dir, "--save", ""}, args...)...)
		cmd.Env = append(os.Environ(), "LC_ALL=C") // SORT ALPHA follows the locale
		p := Start(t, cmd)
		// Its log tells, and a connection would not: another test may have the port.
		Await(t, "redis-server to start", func() bool {
			return p.Exited() || strings.Contains(p.Output(), "Ready to accept connections")
		})
		if !p.Exited() {
			return &Redis{Process: p, Addr: addr, Dir: dir}
		}
		if attempt == 5 || !strings.Contains(p.Output(), "Address already in use") {
			t.Fatalf("redis-server did not start:\n%s", p.Output())
		}
	}
}

// A Server is a respmux server that runs in the test's process.
type Server struct {
	*respmux.Server
	GroupAddr, RedisAddr string // host:port of each dialect

	cancel context.CancelFunc
	ended  chan struct{}
	err    error // set before ended is closed
}

// Serve serves r in both dialects, and waits until it is ready. The test fails
// if the server ends with an error that [Server.Stop] has not returned.
func Serve(t testing.TB, r *router.Router, options ...respmux.Option) *Server {
	t.Helper()
	srv, err := respmux.New(r, append([]respmux.Option{respmux.Listen(anyPort), respmux.ListenRedis(anyPort)}, options...)...)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{Server: srv, cancel: cancel, ended: make(chan struct{})}
	go func() {
		s.err = srv.Run(ctx)
		close(s.ended)
	}()
	t.Cleanup(func() {
		if err := s.Stop(); err != nil {
			t.Errorf("the server ended with: %v", err)
		}
	})
	select {
	case <-srv.Ready():
	case <-s.ended:
		t.Fatalf("the server did not start: %v", s.Stop())
	}
	s.GroupAddr, s.RedisAddr = srv.Addr(router.GroupDialect).String(), srv.Addr(router.RedisDialect).String()
	return s
}

// Stop shuts the server down. The first call returns the error of its Run.
func (s *Server) Stop() error {
	s.cancel()
	<-s.ended
	err := s.err
	s.err = nil
	return err
}
