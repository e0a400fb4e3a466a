package router_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// faulty starts a router that must have logged a panic by the end of the test.
func faulty(t *testing.T, r *router.Router) *routertest.Server {
	core, logs := observer.New(zap.ErrorLevel)
	t.Cleanup(func() {
		if logs.FilterFieldKey("panic").Len() == 0 {
			t.Error("no panic was logged")
		}
	})
	return routertest.New(t, r, routertest.Logger(zap.New(core)))
}

func TestACommitHookMayPanic(t *testing.T) {
	s, commits := faulty(t, basics()), 0
	s.Host().OnCommit(func() { panic("boom") })
	s.Host().OnCommit(func() { commits++ })
	s.Expect("incr default k", "1")
	if commits != 1 {
		t.Errorf("the next hook ran %d times", commits)
	}
}

func TestAnObserverMayPanicBetweenCommands(t *testing.T) {
	s := faulty(t, basics())
	g := s.Host().Groups().Default()
	if err := g.Configure(groups.Settings{MaxKeys: 1, TTL: time.Second}); err != nil {
		t.Fatal(err)
	}
	g.Cache().Pool().Observe(func(change *cache.Change) {
		if change.Event == "evicted" || change.Event == "expired" {
			panic("boom")
		}
	})
	s.Expect("incr default a", "1")
	s.Expect("incr default b", "1")
	s.Advance(2 * time.Second)
	if stats := g.Cache().Stats(); stats.Evictions != 1 || stats.Expiries != 1 {
		t.Errorf("got %+v, want one eviction and one expiry", stats)
	}
}

func TestAGroupObserverMayPanic(t *testing.T) {
	s, told := faulty(t, basics()), 0
	registry := s.Host().Groups()
	registry.Observe(func(*groups.Group, groups.Event) { panic("boom") })
	registry.Observe(func(g *groups.Group, _ groups.Event) {
		s.Host().GroupStats(g)
		told++
	})
	s.Expect("incr 1 k", "1")
	if g, err := registry.Find("1"); err != nil || g.Drop() != nil || told != 2 {
		t.Fatalf("the next observer was told of %d events; %v", told, err)
	}
	s.Expect("incr 1 k", "1")
}

// A brokenPolicy panics in the named method.
type brokenPolicy string

func (p brokenPolicy) in(method string) {
	if string(p) == method {
		panic("boom")
	}
}

func (p brokenPolicy) Add(uint64)               { p.in("Add") }
func (p brokenPolicy) Touch(int)                { p.in("Touch") }
func (p brokenPolicy) Remove(int, uint64, bool) { p.in("Remove") }
func (p brokenPolicy) Victim() int              { p.in("Victim"); return 0 }

func TestAPolicyThatPanicsIsReplaced(t *testing.T) {
	for _, p := range []brokenPolicy{"New", "Add", "Touch", "Remove", "Victim"} {
		t.Run(string(p), func(t *testing.T) {
			r := basics()
			r.AddPolicy("broken", func() cache.Policy { p.in("New"); return p })
			s := faulty(t, r)
			g := s.Host().Groups().Default()
			if err := g.Configure(groups.Settings{MaxKeys: 3, Policy: "broken"}); err != nil {
				t.Fatal(err)
			}
			for i := range 10 {
				s.Expect(fmt.Sprint("incr default k", i), "1")
				s.Expect(fmt.Sprint("incr default k", i), "2")
			}
			if n := g.Cache().Len(); n != 3 {
				t.Errorf("%d keys are left, want 3", n)
			}
		})
	}
}

func TestAValueThatCannotBeLoggedIsNotKept(t *testing.T) {
	logging := false // routertest encodes too, before the value is stored
	numbers := &cache.ValueType[int64]{
		Name: "number",
		Size: func(int64) int { return 8 },
		Encode: func(dst []byte, n int64) []byte {
			if logging && n == 0 {
				panic("cannot encode 0")
			}
			return fmt.Append(dst, n)
		},
		Decode: router.ParseInt,
	}
	r := basics()
	r.AddValueType(numbers)
	r.Handle("put :n<int>", func(c *router.Context) error {
		return errors.Join(numbers.Set(c.Cache(), []byte("k"), c.Int("n")), c.ReplyOK())
	}, router.Writes())
	s, last := faulty(t, r), ""
	store := s.Host().Groups().Default().Cache()
	store.Pool().Observe(func(change *cache.Change) {
		logging = true
		defer func() { logging = false }()
		if _, words := change.Effect(); words != nil {
			last = joined(words)
		}
	})
	s.Expect("put 1", "OK")
	s.Expect("put 0", "(error) ERR internal error: the handler panicked")
	if last != "[DEL,k]" || store.Len() != 0 {
		t.Errorf("the log ends with %s, and the cache has %d keys", last, store.Len())
	}
}

type lifecycle struct{ start, stop func() }

func (lifecycle) Install(*router.Router)     {}
func (l lifecycle) Start(*router.Host) error { l.start(); return nil }
func (l lifecycle) Stop(*router.Host) error  { l.stop(); return nil }

func TestEarlierPluginsStopAfterAPanicInStartOrStop(t *testing.T) {
	r, stopped := router.New(), false
	r.Install(
		lifecycle{func() {}, func() { stopped = true }},
		lifecycle{func() {}, func() { panic("in stop") }},
		lifecycle{func() { panic("in start") }, nil},
	)
	srv, err := respmux.New(r)
	if err == nil {
		err = srv.Run(t.Context())
	}
	if text := fmt.Sprint(err); !stopped || !strings.Contains(text, "in start") || !strings.Contains(text, "in stop") {
		t.Errorf("stopped: %t; error: %s", stopped, text)
	}
}

func TestAClientsWordCannotChooseTheErrorCode(t *testing.T) {
	r := basics()
	r.Handle("refuse :key", func(c *router.Context) error {
		return fmt.Errorf("%s: %w", c.Bytes("key"), router.Errorf("NO", "not now"))
	})
	routertest.New(t, r).Expect("refuse NOAUTH", "(error) NO NOAUTH: not now")
}
