package testenv_test

import (
	"net"
	"os/exec"
	"syscall"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

func TestRedisTakesArgumentsAndEndsWithItsTest(t *testing.T) {
	testenv.Need(t, "redis-server")
	var redis *testenv.Redis
	t.Run("running", func(t *testing.T) {
		redis = testenv.StartRedis(t, "--databases", "3")
		testenv.Dial(t, redis.Addr).Expect("config get databases", `["databases" "3"]`)
	})
	if redis != nil && !redis.Exited() {
		t.Error("redis-server outlived its test")
	}
}

func TestServeSpeaksBothDialects(t *testing.T) {
	r := router.New()
	r.Handle("which :group", func(c *router.Context) error { return c.ReplyBulk([]byte(c.Group().Name())) })
	s := testenv.Serve(t, r)
	testenv.Dial(t, s.GroupAddr).Expect("which default", `"default"`)
	testenv.Dial(t, s.RedisAddr).Expect("which", `"default"`)
	if err := s.Stop(); err != nil {
		t.Error(err)
	}
}

func TestBinaryServesUntilSignalled(t *testing.T) {
	binary, addr := testenv.Binary(t), testenv.FreeAddr(t)
	p := testenv.Start(t, exec.Command(binary, "serve", "--listen", "127.0.0.1:0", "--redis-listen", addr))
	var conn net.Conn
	testenv.Await(t, "respmux to listen", func() bool {
		conn, _ = net.Dial("tcp", addr)
		return conn != nil || p.Exited()
	})
	if conn == nil {
		t.Fatalf("respmux did not start:\n%s", p.Output())
	}
	testenv.NewClient(t, conn).Expect("ping", "PONG")
	if err := p.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	if err := p.Wait(t); err != nil {
		t.Errorf("respmux ended with %v:\n%s", err, p.Output())
	}
}
