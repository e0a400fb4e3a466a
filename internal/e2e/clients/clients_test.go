// Package clients tests that stock Redis clients work on their default settings.
// Each check also runs against a real Redis, which proves its expectations.
package clients

import (
	"context"
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// onBoth runs check against an empty respmux and an empty Redis.
func onBoth(t *testing.T, check func(t *testing.T, addr string)) {
	t.Run("respmux", func(t *testing.T) {
		r := router.New()
		r.Install(handlers.Standard()...)
		check(t, testenv.Serve(t, r).RedisAddr)
	})
	t.Run("redis", func(t *testing.T) { check(t, testenv.StartRedis(t).Addr) })
}

// script returns a check that runs a program with the server's host and port as
// its last arguments. The program prints "passed" once it has checked all.
func script(program string, args ...string) func(*testing.T, string) {
	return func(t *testing.T, addr string) {
		host, port, err := net.SplitHostPort(addr)
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		defer cancel()
		out, err := exec.CommandContext(ctx, program, append(args, host, port)...).CombinedOutput()
		if err != nil || string(out) != "passed\n" {
			t.Fatalf("%v: %v\n%s", args, err, out)
		}
	}
}

func node(t *testing.T, name string, args ...string) func(*testing.T, string) {
	if _, err := os.Stat("testdata/node/node_modules"); err != nil {
		testenv.Missing(t, "testdata/node/node_modules, which npm ci makes,")
	}
	return script(testenv.Need(t, "node"), append([]string{"testdata/node/" + name}, args...)...)
}

func TestIORedis(t *testing.T) { onBoth(t, node(t, "ioredis.mjs")) }

func TestNodeRedis(t *testing.T) { onBoth(t, node(t, "node-redis.mjs")) }

func python(t *testing.T, module, name string) func(*testing.T, string) {
	program := testenv.Need(t, "/usr/bin/python3") // the one that sees Debian's packages
	if exec.Command(program, "-c", "import "+module).Run() != nil {
		testenv.Missing(t, "python3-"+module)
	}
	return script(program, "testdata/"+name)
}

func TestRedisPy(t *testing.T) { onBoth(t, python(t, "redis", "redis_py.py")) }

func TestRQ(t *testing.T) { onBoth(t, python(t, "rq", "run_rq.py")) }
