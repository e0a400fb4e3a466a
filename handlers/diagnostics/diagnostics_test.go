package diagnostics_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func newRouter() *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	r.Handle("confine :name", func(c *router.Context) error {
		name := c.String("name")
		c.Conn().SetUser(name, &router.Rights{Group: func(group string) bool { return group == name }})
		return c.ReplyOK()
	}, router.Flags(router.Admin))
	r.Handle("stash :token", func(c *router.Context) error {
		if _, err := c.Call("set", "token", c.String("token")); err != nil {
			return err
		}
		return c.ReplyOK()
	}, router.Flags(router.Secret))
	return r
}

func TestTranscripts(t *testing.T) { routertest.Transcripts(t, "testdata/*.txt", newRouter) }

// timed returns a server on which "take n" lasts n microseconds.
func timed(t *testing.T) *routertest.Server {
	var s *routertest.Server
	r := newRouter()
	r.Handle("take :n<int>", func(c *router.Context) error {
		private.Of[routertest.Server]().Spend(s, time.Duration(c.Int("n"))*time.Microsecond)
		return c.ReplyOK()
	})
	s = routertest.New(t, r)
	return s
}

func TestSlowCommandsAreKept(t *testing.T) {
	s := timed(t)
	s.Expect("config set latency-monitor-threshold 10", "OK")
	for _, micros := range []string{"9999", "30000", "10000"} {
		s.Do("take", micros)
	}
	s.Advance(time.Second)
	s.Do("take", "12000")
	var got []string
	for _, entry := range s.Do("slowlog", "get").Elems {
		got = append(got, fmt.Sprint(entry.Elems[:4]))
	}
	const want = `[[2 2000000001 12000 ["take" "12000"]] [1 2000000000 10000 ["take" "10000"]] [0 2000000000 30000 ["take" "30000"]]]`
	if fmt.Sprint(got) != want {
		t.Errorf("the log has %s, want %s", got, want)
	}
	s.Expect("latency latest", `[["command" 2000000001 12 30]]`)
	s.Expect("latency history command", "[[2000000000 30] [2000000001 12]]")
	s.Expect("latency reset other", "0")
	s.Expect("latency reset", "1")
	s.Expect("latency history command", "[]")
}

func TestLongCommandsAreAbridged(t *testing.T) {
	s := timed(t)
	s.Expect("config set slowlog-log-slower-than 0", "OK")
	s.Do(append([]string{"rpush", "default", strings.Repeat("k", 130)}, strings.Fields(strings.Repeat("v ", 40))...)...)
	words := s.Do("slowlog", "get", "1").Elems[0].Elems[3].Elems
	if len(words) != 32 || words[2].Text != strings.Repeat("k", 128)+"... (2 more bytes)" || words[31].Text != "... (12 more arguments)" {
		t.Errorf("the log has %v", words)
	}
}

func TestTimesAreDistributed(t *testing.T) {
	s := timed(t)
	for micros, times := range map[string]int{"1": 50, "100": 49, "5000": 1} {
		for range times {
			s.Do("take", micros)
		}
	}
	s.Expect("latency histogram TAKE take nope", `["take" ["calls" 100 "histogram_usec" [1 50 131 99 8388 100]]]`)
	const want = "latency_percentiles_usec_take:p50=1.023,p99=102.399,p99.9=5242.879\r\n"
	if got := s.Do("info", "latencystats").Text; !strings.Contains(got, want) {
		t.Errorf("INFO has %q, want %q", got, want)
	}
	s.Expect("config resetstat", "OK")
	s.Do("take", "100000000")
	s.Expect("config set latency-tracking no", "OK")
	s.Do("take", "1")
	s.Expect("latency histogram take", `["take" ["calls" 1 "histogram_usec" [68719476 1]]]`)
}

func TestAStuckHandlerIsLoggedOnceWhileStuck(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	var released atomic.Bool
	defer released.Store(true)
	r := newRouter()
	r.Handle("spin :n", func(c *router.Context) error {
		for !released.Load() {
			continue
		}
		return c.ReplyOK()
	})
	c := testenv.Dial(t, testenv.Serve(t, r, respmux.Logger(zap.New(core))).GroupAddr)
	c.Expect("config set watchdog-period 10", "OK")
	c.Send("spin", "1")
	stalls := func() []observer.LoggedEntry { return logs.FilterField(zap.String("route", "spin :n")).All() }
	testenv.Await(t, "the watchdog", func() bool { return len(stalls()) > 0 })
	later := time.Now().Add(100 * time.Millisecond)
	testenv.Await(t, "ten more periods", func() bool { return time.Now().After(later) })
	released.Store(true)
	c.Receive()
	stack := fmt.Sprint(stalls()[0].ContextMap()["stack"])
	if len(stalls()) != 1 || !strings.Contains(stack, t.Name()+".func1") || strings.Contains(stack, "\n\n") {
		t.Errorf("%d entries, with the stack:\n%s", len(stalls()), stack)
	}
}
