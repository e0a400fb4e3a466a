package respmuxtest_test

import (
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/respmuxtest"
	"github.com/respmux/respmux/router"
)

func TestFastForward(t *testing.T) {
	var hours atomic.Int64
	s := respmuxtest.Run(t, respmuxtest.Install(func(r *router.Router) { r.Every(time.Hour, func(*router.Host) { hours.Add(1) }) }))
	c, waiter := testenv.Dial(t, s.Addr()), testenv.Dial(t, s.Addr())
	c.Expect("set brief v ex 7200", "OK")
	s.Set("lasting", "v")
	waiter.Send("blpop", "jobs", "9000")
	testenv.Await(t, "the client to block", func() bool { return strings.Contains(s.Do("info").Text, "blocked_clients:1") })
	s.FastForward(time.Hour)
	c.Expect("dbsize", "2")
	s.FastForward(150 * time.Minute)
	c.Expect("dbsize", "1")
	if reply := waiter.Receive(); !reply.IsNull() || hours.Load() != 3 {
		t.Errorf("the waiter got %v, and the timer ran %d times", reply, hours.Load())
	}
	c.Expect("blpop jobs 0.01", "(nil array)") // the clock still runs
}

func TestFailingAndRestarting(t *testing.T) {
	s := respmuxtest.Run(t)
	c := testenv.Dial(t, s.Addr())
	c.Expect(`eval "return redis.call('set', 'k', 'v', 'ex', 7200)" 0`, "OK")
	s.Fail("LOADING please wait")
	c.Expect("get k", "(error) LOADING please wait")
	s.Do("rpush", "l", "a")
	s.Fail("")
	c.Expect("llen l", "1")

	s.FastForward(time.Hour)
	s.Stop()
	if _, err := c.Read(); err == nil {
		t.Error("a client is still connected")
	}
	s.Restart()
	testenv.Dial(t, s.Addr()).Expect("exists k l", "2")
	s.FastForward(time.Hour + time.Second)
	if value, ok := s.Get("k"); ok {
		t.Errorf("the key still has %q", value)
	}
}

func TestHundredsAtOnce(t *testing.T) {
	var servers []*respmuxtest.Server
	for i := range 200 {
		servers = append(servers, respmuxtest.Run(t))
		servers[i].Set("k", strconv.Itoa(i))
	}
	for i, s := range servers {
		testenv.Dial(t, s.Addr()).Expect("get k", strconv.Quote(strconv.Itoa(i)))
	}
}
