package main

import (
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/respmuxtest"
)

func TestProxy(t *testing.T) {
	backend := respmuxtest.Run(t)
	addr := testenv.Serve(t, newRouter(backend.Addr())).RedisAddr
	c := testenv.Dial(t, addr)
	commands := [][]string{{"select", "2"}, {"multi"}, {"set", "k", "v"}, {"exec"}}
	want := []string{"OK", "OK", "QUEUED", "[OK]"}
	for i := 1; i <= 1000; i++ {
		commands, want = append(commands, []string{"incr", "n"}), append(want, strconv.Itoa(i))
	}
	if err := c.Write(commands...); err != nil {
		t.Fatal(err)
	}
	for i := range want {
		if got := c.Receive().String(); got != want[i] {
			t.Fatalf("reply %d is %s, want %s", i, got, want[i])
		}
	}
	c.Expect("proxy stats", `["clients" 1 "forwarded" 1004]`)
	c.Expect("flushall", "(error) ERR the proxy does not pass on 'flushall'")
	c.Do("hello", "3")
	c.Expect("hgetall none", "{}")
	if value, _, _ := backend.Cache("2").Get(t.Context(), "k"); string(value) != "v" {
		t.Errorf("database 2 has %q", value)
	}

	blocked := func(n string) func() bool {
		return func() bool { return strings.Contains(backend.Do("info", "clients").Text, "blocked_clients:"+n) }
	}
	waiter := testenv.Dial(t, addr)
	waiter.Send("blpop", "jobs", "0")
	testenv.Await(t, "the wait to reach the backend", blocked("1"))
	waiter.Close()
	testenv.Await(t, "the wait to end with its client", blocked("0"))

	backend.Restart()
	if c.Do("get", "k").Err() == nil {
		t.Error("a client went on without its database")
	}
	if _, err := c.Read(); err == nil {
		t.Error("it is still connected")
	}
}
