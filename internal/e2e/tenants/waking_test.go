package tenants

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

const crowdSize = 20

// A crowd is clients that wait, in the order in which they came.
type crowd struct {
	clients []*routertest.Client
	replies []string
}

// gather has each of a crowd send a line, with its number in place of "#".
func (s rig) gather(tenant, line string) *crowd {
	c := new(crowd)
	for i := range crowdSize {
		c.clients = append(c.clients, s.login(tenant))
		s.send(c.clients[i], strings.ReplaceAll(line, "#", fmt.Sprint(i+1)))
		s.expectSilence(c.clients[i])
	}
	return c
}

// served returns how many have had a reply.
func (c *crowd) served() int {
	c.clients = slices.DeleteFunc(c.clients, func(client *routertest.Client) bool {
		reply, ok := client.Receive()
		if ok {
			c.replies = append(c.replies, reply.String())
		}
		return ok
	})
	return len(c.replies)
}

// wholeRouter has a guard that keeps every command from being parked, and counts its calls.
func wholeRouter(calls *int) *router.Router {
	r := newRouter()
	r.Guard(func(*router.Context) error { *calls++; return nil })
	return r
}

func TestWakingACrowdKeepsOnlyItsGroupWaiting(t *testing.T) {
	elements := strings.Join(numbered(crowdSize+1, "#"), " ")
	for _, tc := range []struct{ name, before, waits, wakes, reply, probe, answer string }{
		{"one list", "", "blpop k 0", "rpush shop k " + elements, `["k" "#"]`, "lpop k", `"21"`},
		{"moves", "", "blmove k done left right 0", "rpush shop k " + elements, `"#"`, "llen done", "20"},
		{"readers", "", "xread block 0 streams k $", "xadd shop k 1 f v", `[["k" [["1-0" ["f" "v"]]]]]`, "del k", "1"},
		{
			"consumer groups", "xgroup create shop k g# $ mkstream", "xreadgroup group g# c block 0 streams k >", "xadd shop k 1 f v",
			`[["k" [["1-0" ["f" "v"]]]]]`, "xack k g20 1", "1",
		},
		{"a flush", "xgroup create shop k g# $ mkstream", "xreadgroup group g1 c block 0 streams k >", "flushall", "(error) UNBLOCKED", "dbsize", "0"},
		{"a swap", "rpush default k v#", "blpop k 0", "swapdb default shop", `["k" "v#"]`, "dbsize", "0"},
		{"a swap for many keys", "rpush default k# v", "blpop k# 0", "swapdb default shop", "", "dbsize", "0"},
		{"a drop", "", "blpop k# 0", "group drop shop", "(error) UNBLOCKED", "", ""},
	} {
		t.Run(tc.name, func(t *testing.T) {
			s := newRig(t, wholeRouter(new(int)))
			for i := 1; i <= crowdSize && tc.before != ""; i++ {
				s.Do(strings.Fields(strings.ReplaceAll(tc.before, "#", fmt.Sprint(i)))...)
			}
			waiters, colleague, neighbour := s.gather("shop", tc.waits), s.login("shop"), s.login("blog")
			s.setStepwise(true)
			s.send(s.Client, tc.wakes)
			if tc.probe != "" {
				s.send(colleague, tc.probe)
			}
			for turns := 1; waiters.served() < crowdSize; turns++ {
				if waiters.served() > turns {
					t.Fatalf("%d were served in %d turns", waiters.served(), turns)
				}
				s.expectSilence(colleague)
				neighbour.Expect("incr turns", fmt.Sprint(turns))
				if !s.step() {
					t.Fatalf("only %d were served", waiters.served())
				}
			}
			for i, reply := range waiters.replies {
				if want := strings.ReplaceAll(tc.reply, "#", fmt.Sprint(i+1)); !strings.HasPrefix(reply, want) {
					t.Errorf("waiter %d got %s, want %s", i+1, reply, want)
				}
			}
			if tc.probe != "" {
				s.expectNext(colleague, tc.answer)
			}
		})
	}
}

func TestResumingACrowdYieldsIfItsRouteDoes(t *testing.T) {
	for _, yields := range []bool{true, false} {
		r, options := newRouter(), []router.Option{router.Writes(), router.Flags(router.Blocking)}
		if yields {
			options = append(options, router.Yields())
		}
		var suspended []*router.Suspension
		r.Handle("stay :group", func(c *router.Context) error {
			s, err := c.Suspend(nil)
			suspended = append(suspended, s)
			return err
		}, options...)
		resumed := 0
		r.Handle("release", func(c *router.Context) error {
			for _, s := range suspended {
				s.Resume(func(c *router.Context) error { resumed++; return c.ReplyOK() })
			}
			return c.ReplyOK()
		})
		s := newRig(t, r)
		waiters, colleague := s.gather("shop", "stay"), s.login("shop")
		s.setStepwise(true)
		s.Send("release")
		s.send(colleague, "dbsize")
		if yields == (resumed == crowdSize) {
			t.Errorf("%d were resumed at once by a route that yields: %t", resumed, yields)
		}
		for resumed < crowdSize {
			s.expectSilence(colleague)
			if !s.step() {
				t.Fatalf("only %d were resumed", resumed)
			}
		}
		s.expectNext(colleague, "0")
		if waiters.served() != crowdSize {
			t.Errorf("%d were answered", waiters.served())
		}
	}
}

func TestACrowdIsServedWhateverHappensMeanwhile(t *testing.T) {
	for name, tc := range map[string]struct {
		meanwhile func(s rig, waiters *crowd)
		served    int
	}{
		"Go code that cannot wait uses the group": {func(s rig, _ *crowd) {
			s.Host().Post(func() {
				g, _ := s.Host().Groups().Find("shop")
				if l, _ := g.Cache().List([]byte("k")); l.Len() != 1 {
					s.t.Errorf("it came before the waiters, and saw %d elements", l.Len())
				}
			})
		}, crowdSize},
		"the next waiters leave": {func(_ rig, waiters *crowd) {
			waiters.clients[0].Close()
			waiters.clients[1].Close()
		}, crowdSize - 2},
		"writes are paused": {func(s rig, _ *crowd) {
			s.Expect("client pause 10 write", "OK")
			s.Advance(time.Second)
		}, crowdSize},
	} {
		t.Run(name, func(t *testing.T) {
			s := newRig(t, wholeRouter(new(int)))
			waiters := s.gather("shop", "blpop k 0")
			s.setStepwise(true)
			s.Send(append([]string{"rpush", "shop", "k"}, numbered(crowdSize+1, "#")...)...)
			for waiters.served() < 5 {
				s.step()
			}
			s.Receive()
			tc.meanwhile(s, waiters)
			s.Advance(0)
			s.setStepwise(false)
			if waiters.served() != tc.served {
				t.Errorf("%d were served, want %d", waiters.served(), tc.served)
			}
			s.Expect("llen shop k", fmt.Sprint(crowdSize+1-tc.served))
		})
	}
}

func TestAWokenScriptFollowsGoCodeThatHoldsAGroup(t *testing.T) {
	s := newRig(t, newRouter())
	s.Expect("client pause 100000 write", "OK")
	clients := []*routertest.Client{s.Connect(router.RedisDialect), s.Connect(router.RedisDialect), s.Connect(router.RedisDialect)}
	for _, c := range clients {
		s.send(c, `eval "redis.call('incr', 'k') redis.call('select', 'blog') return redis.call('incr', 'k')" 0`)
	}
	s.setStepwise(true)
	s.Send("client", "unpause")
	for range 20 {
		s.Host().Post(func() {
			blog, _ := s.Host().Groups().Find("blog")
			blog.Cache().Len()
			s.Host().Groups().Default().Cache().Len()
		})
		s.Advance(0)
		s.step()
	}
	for i, c := range clients {
		s.expectNext(c, fmt.Sprint(i+1))
	}
}

func TestReadersThatAreAlikeAreNotAskedInVain(t *testing.T) {
	calls := 0
	s := newRig(t, wholeRouter(&calls))
	s.Expect("xgroup create shop k a $ mkstream", "OK")
	s.Expect("xgroup create shop k b $", "OK")
	a, b := s.gather("shop", "xreadgroup group a c# block 0 streams k >"), s.gather("shop", "xreadgroup group b c# block 0 streams k >")
	early, late := s.gather("shop", "xread block 0 streams k 1"), s.gather("shop", "xread block 0 streams k 9")
	for i, want := range []struct{ mostCalls, early int }{{12, 0}, {12 + crowdSize, crowdSize}, {12, crowdSize}} {
		calls = 0
		s.Do(testenv.Split(t, fmt.Sprint("xadd shop k ", i+1, " f v"))...)
		if a.served() != i+1 || b.served() != i+1 || early.served() != want.early || late.served() != 0 {
			t.Fatalf("after %d entries, %d, %d, %d and %d have been served", i+1, a.served(), b.served(), early.served(), late.served())
		}
		if calls > want.mostCalls {
			t.Errorf("entry %d was offered %d times", i+1, calls-1)
		}
	}
}

func TestOneLargeEntryForACrowdKeepsWithinTheQuota(t *testing.T) {
	const quota = 24 << 20
	addr := testenv.Serve(t, newRouter()).RedisAddr
	admin := topology.Connect(t, addr)
	admin.Run(append(recipe("shop"), fmt.Sprint("group set shop maxclientbytes ", quota))...)
	var readers []*topology.Node
	for range crowdSize {
		readers = append(readers, login(t, addr, "shop"))
		readers[len(readers)-1].Send("xread", "block", "0", "streams", "k", "$")
	}
	admin.AwaitInfo("blocked_clients", fmt.Sprint(crowdSize))
	entry := strings.Repeat("v", 6<<20) // more than a socket takes
	adder := login(t, addr, "shop")
	adder.Do("xadd", "k", "1", "f", entry)
	adder.Expect("xlen k", "1") // which follows the readers
	if held := groupInfo(t, admin.Do("group", "info", "shop"), "client_bytes"); held > quota {
		t.Errorf("the group's clients hold %d bytes", held)
	}
	for i, reader := range readers {
		if reply := reader.Receive(); reply.Err() != nil || reply.Elems[0].Elems[1].Elems[0].Elems[1].Elems[1].Text != entry {
			t.Fatalf("reader %d got %.99s", i, reply)
		}
	}
}
