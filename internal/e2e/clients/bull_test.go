package clients

import (
	"context"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestAFullBullQueueSurvivesAKill(t *testing.T) {
	if _, err := os.Stat("testdata/node/node_modules/bull"); err != nil {
		testenv.Missing(t, "testdata/node/node_modules/bull, which npm ci makes,")
	}
	flags := func(dir string) []string {
		return []string{"--dir", dir, "--maxmemory", "64mb", "--maxmemory-policy", "noeviction"}
	}
	t.Run("respmux", func(t *testing.T) {
		binary, dir := testenv.Binary(t), t.TempDir()
		fillKillAndWork(t, func() (*testenv.Process, string) { return startBinary(t, binary, flags(dir)) })
	})
	t.Run("redis", func(t *testing.T) {
		args := append(flags(t.TempDir()), "--appendonly", "yes", "--auto-aof-rewrite-percentage", "0", "--appendfsync", "no")
		fillKillAndWork(t, func() (*testenv.Process, string) {
			redis := testenv.StartRedis(t, args...)
			return redis.Process, redis.Addr
		})
	})
}

// startBinary runs respmux, and returns the address of its Redis dialect.
func startBinary(t *testing.T, binary string, flags []string) (*testenv.Process, string) {
	cmd := exec.Command(binary, append([]string{"serve", "--listen", "none", "--redis-listen", "127.0.0.1:0"}, flags...)...)
	cmd.Env = []string{}
	p := testenv.Start(t, cmd)
	address := regexp.MustCompile(`(127\.0\.0\.1:[1-9]\d*)\D`)
	testenv.Await(t, "respmux to listen", func() bool { return p.Exited() || address.MatchString(p.Output()) })
	if p.Exited() {
		t.Fatalf("respmux did not start:\n%s", p.Output())
	}
	return p, address.FindStringSubmatch(p.Output())[1]
}

func fillKillAndWork(t *testing.T, start func() (*testenv.Process, string)) {
	program := testenv.Need(t, "node")
	server, addr := start()
	host, port, _ := net.SplitHostPort(addr)
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	var complaints strings.Builder
	fill := exec.CommandContext(ctx, program, "testdata/node/bull.mjs", "fill", strconv.Itoa(server.PID()), host, port)
	fill.Stderr = &complaints
	out, err := fill.Output()
	acknowledged := strings.Fields(string(out))
	if err != nil || len(acknowledged) < 200 {
		t.Fatalf("%d jobs of 200 KB were acknowledged: %v\n%s", len(acknowledged), err, &complaints)
	}
	_ = server.Wait(t) // it has been killed

	_, addr = start()
	c := testenv.Dial(t, addr)
	testenv.Await(t, "the load", func() bool { return strings.Contains(c.Do("info", "persistence").Text, "\nloading:0") })
	c.Expect("select 1", "OK")
	var waiting, stored []string
	for _, id := range c.Do("lrange", "bull:mail:wait", "0", "-1").Elems {
		waiting = append(waiting, id.Text)
	}
	for _, key := range c.Do("keys", "bull:mail:job-*").Elems {
		stored = append(stored, strings.TrimPrefix(key.Text, "bull:mail:"))
	}
	slices.Sort(waiting)
	slices.Sort(stored)
	if !slices.Equal(waiting, stored) {
		t.Fatalf("the wait list has the jobs\n%v\nbut there are hashes for\n%v", waiting, stored)
	}
	for _, id := range acknowledged {
		if !slices.Contains(waiting, id) {
			t.Fatalf("%s was acknowledged, and is not among the %d that came back", id, len(waiting))
		}
	}

	c.Expect("config set maxmemory 256mb", "OK")
	script(program, "testdata/node/bull.mjs", "work", strconv.Itoa(len(waiting)))(t, addr) // which checks each body
	c.Expect("llen bull:mail:wait", "0")
	c.Expect("zcard bull:mail:completed", strconv.Itoa(len(waiting)))
}
