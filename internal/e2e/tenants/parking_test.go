package tenants

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

const (
	// longWrite adds 500 members to the key out.
	longWrite = `eval "for i = 1, 500 do redis.call('sadd', 'out', i) end return 1" 0`
	endless   = `eval "redis.call('set', 'k', 'v') while true do end" 0`
)

func TestALongCommandHoldsOnlyItsGroup(t *testing.T) {
	s := newRig(t, newRouter())
	loud, colleague, neighbour := s.login("shop"), s.login("shop"), s.login("blog")
	s.park(loud, longWrite)
	s.send(colleague, "scard out")
	s.expectServed(neighbour, "set out v", "OK")
	s.expectServed(neighbour, `eval "return redis.call('get', 'out')" 0`, `"v"`)
	s.expectServed(s.Client, "ping", "PONG")
	s.expectSilence(colleague)
	s.expectSilence(loud)
	s.expectNext(loud, "1")
	s.expectNext(colleague, "500")
	if got := groupInfo(t, s.Do("group", "info", "shop"), "long_commands"); got == 0 {
		t.Error("GROUP INFO counts no long command")
	}
}

func TestAParkedCommandKeepsItsClock(t *testing.T) {
	s := newRig(t, newRouter())
	loud, neighbour := s.login("shop"), s.login("blog")
	loud.Expect("set k v px 100", "OK")
	neighbour.Expect("set k v px 100", "OK")
	s.park(loud, `eval "for i = 1, 500 do redis.call('exists', 'k') end return redis.call('pttl', 'k')" 0`)
	s.Advance(time.Second)
	s.expectServed(neighbour, "dbsize", "0")
	s.expectNext(loud, "100")
	s.Advance(time.Second)
	loud.Expect("dbsize", "0")
}

func TestBorrowedSlicesSurviveANeighboursChurn(t *testing.T) {
	r := newRouter()
	r.Handle("take :group :key<key>", func(c *router.Context) error {
		value, _, _ := c.Cache().Get(c.Bytes("key"))
		c.Cache().Delete(c.Bytes("key"))
		for range 1_000_000 {
			c.Yield()
		}
		return c.ReplyBulk(value)
	}, router.Writes(), router.Yields())
	s := newRig(t, r)
	loud, neighbour, value := s.login("shop"), s.login("blog"), strings.Repeat("a", 100)
	loud.Expect("set k "+value, "OK")
	s.park(loud, "take k")
	for i := range 200 {
		s.expectServed(neighbour, fmt.Sprint("set k", i%20, " ", strings.Repeat("b", 100)), "OK")
	}
	s.Advance(time.Minute)
	s.expectNext(loud, `"`+value+`"`)
}

func TestOnlyTheHeldGroupIsToldBusy(t *testing.T) {
	for _, kill := range []string{"group kill shop", "script kill"} {
		t.Run(kill, func(t *testing.T) {
			s := newRig(t, newRouter())
			s.Expect("config set busy-reply-threshold 1", "OK")
			loud, colleague, neighbour := s.login("shop"), s.login("shop"), s.login("blog")
			s.park(loud, endless)
			colleague.Send("get", "k")
			reply, told := colleague.Receive()
			for !told && s.step() {
				reply, told = colleague.Receive()
			}
			s.compare(reply, "(error) BUSY ...")
			s.expectServed(colleague, "script kill", "(error) UNKILLABLE ...")
			s.expectServed(neighbour, "incr k", "1")
			s.expectServed(neighbour, "script kill", "(error) NOTBUSY ...")
			s.expectServed(neighbour, "group kill shop", "(error) NOPERM ...")
			s.expectServed(s.Client, kill, "OK")
			s.expectNext(loud, "(error) ERR Script killed by user...")
			colleague.Expect("get k", `"v"`)
		})
	}
}

func TestCommandsOnWholeGroupsWaitForAParkedOne(t *testing.T) {
	for _, c := range []struct{ command, check, want string }{
		{"flushall", "exists shop out", "0"},
		{"flushdb shop", "exists shop out", "0"},
		{"swapdb shop blog", "scard blog out", "500"},
		{"move shop out blog", "scard blog out", "500"},
		{"group drop shop", "exists shop out", "(error) ..."},
		{"group set shop maxkeys 1", "scard shop out", "500"},
	} {
		t.Run(c.command, func(t *testing.T) {
			s := newRig(t, newRouter())
			loud := s.login("shop")
			s.park(loud, longWrite)
			s.send(s.Client, c.command)
			s.expectSilence(s.Client)
			s.expectServed(s.Connect(router.RedisDialect), "ping", "PONG")
			s.expectNext(loud, "1")
			s.expectNext(s.Client, "...")
			s.Expect(c.check, c.want)
		})
	}
}

func TestTransactionsThatCrossInOppositeOrdersBothEnd(t *testing.T) {
	s := newRig(t, newRouter())
	queue := func(first, second string) *routertest.Client {
		c := s.Connect(router.GroupDialect)
		c.Do("multi")
		for _, g := range []string{first, second} {
			for range 100 {
				c.Do("rpush", g, "order", first)
			}
		}
		return c
	}
	a, b := queue("shop", "blog"), queue("blog", "shop")
	s.park(a, "exec")
	s.park(b, "exec")
	s.expectNext(a, "[1 2 ...")
	s.expectNext(b, "[101 102 ...")
	s.Expect("lrange shop order 99 100", `["shop" "blog"]`)
	s.Expect("lrange blog order 99 100", `["shop" "blog"]`)
}

func countOut(h *router.Host) int {
	g, _ := h.Groups().Find("shop")
	members, _ := g.Cache().Members([]byte("out"))
	return members.Len()
}

func TestATimerSeesAHeldGroupOnlyAfterwards(t *testing.T) {
	s := newRig(t, newRouter())
	loud, seen := s.login("shop"), 0
	s.park(loud, longWrite)
	s.Host().After(time.Second, func() { seen = countOut(s.Host()) })
	s.Advance(time.Second)
	if seen != 500 {
		t.Errorf("the timer saw %d members", seen)
	}
	s.expectNext(loud, "1")
}

func TestWhenFreeAndWhenCommittedLeaveACommandParked(t *testing.T) {
	for name, wait := range map[string]func(h *router.Host, fn func()){
		"WhenFree": func(h *router.Host, fn func()) {
			g, _ := h.Groups().Find("shop")
			h.WhenFree(g, fn)
		},
		"WhenCommitted": (*router.Host).WhenCommitted,
	} {
		t.Run(name, func(t *testing.T) {
			s := newRig(t, newRouter())
			loud, h, seen := s.login("shop"), s.Host(), -1
			s.park(loud, longWrite)
			h.After(time.Second, func() { wait(h, func() { seen = countOut(h) }) })
			s.Advance(time.Second)
			s.expectSilence(loud)
			s.expectNext(loud, "1")
			if seen != 500 {
				t.Errorf("it saw %d members", seen)
			}
		})
	}
}

func TestNothingIsParkedWithoutConsent(t *testing.T) {
	fill := func(c *router.Context) error {
		for i := range 200 {
			if _, err := c.Call("sadd", "out", fmt.Sprint(i)); err != nil {
				return err
			}
		}
		return c.ReplyOK()
	}
	pass := func(next router.Handler) router.Handler { return next }
	allow := func(*router.Context) error { return nil }
	for _, c := range []struct {
		name    string
		prepare func(r *router.Router)
		parks   bool
	}{
		{"a plain route", func(r *router.Router) { r.Handle("fill :group", fill, router.Writes()) }, false},
		{"a yielding route", func(*router.Router) {}, true},
		{"plain middleware", func(r *router.Router) { r.Use(pass) }, false},
		{"yielding middleware", func(r *router.Router) { r.Use(router.AllowYield(pass)) }, true},
		{"a plain guard", func(r *router.Router) { r.Guard(allow) }, false},
		{"a yielding guard", func(r *router.Router) { r.Sub("", router.Yields()).Guard(allow) }, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRouter()
			c.prepare(r)
			r.Handle("fill :group", fill, router.Writes(), router.Yields(), router.Fallback())
			s := newRig(t, r)
			if parks := s.countSafePoints(s.login("shop"), "fill"); parks > 0 != c.parks {
				t.Errorf("it was parked %d times", parks)
			}
		})
	}
}

func TestAPlainObserverSeesEachUnitsChangesTogether(t *testing.T) {
	s := newRig(t, newRouter())
	var keys []string
	s.Host().Groups().Pool().Observe(func(change *cache.Change) { keys = append(keys, string(change.Key)) })
	a, b := s.login("shop"), s.login("blog")
	s.setStepwise(true)
	s.send(a, longWrite)
	s.send(b, strings.ReplaceAll(longWrite, "out", "other"))
	s.expectNext(a, "1")
	s.expectNext(b, "1")
	if runs := slices.Compact(keys); len(runs) != 2 {
		t.Errorf("the changes of two units came in %d runs", len(runs))
	}
}

func TestNobodyHearsOfAChangeBeforeItsUnitEnds(t *testing.T) {
	s := newRig(t, newRouter())
	s.Expect("config set notify-keyspace-events Es", "OK")
	loud, listener, waiter := s.login("shop"), s.login("shop"), s.login("shop")
	listener.Do("subscribe", "__keyevent@0__:sadd")
	waiter.Send("blpop", "jobs", "0")
	s.park(loud, strings.Replace(longWrite, "for", "redis.call('rpush', 'jobs', 'j') for", 1))
	s.expectSilence(listener)
	s.expectSilence(waiter)
	s.expectNext(listener, `["message" "__keyevent@0__:sadd" "out"]`)
	s.expectNext(waiter, `["jobs" "j"]`)
}

func TestAParkedCommandOutlivesItsClient(t *testing.T) {
	s := newRig(t, newRouter())
	loud := s.login("shop")
	s.park(loud, longWrite)
	s.expectServed(s.Client, "client kill user shop", "1")
	s.setStepwise(false)
	s.Expect("scard shop out", "500")
	if !loud.Closed() {
		t.Error("the client is still connected")
	}
}
