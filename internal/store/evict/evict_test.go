package evict

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
)

type policy interface {
	Add(hash uint64)
	Touch(id int)
	Remove(id int, hash uint64, evicted bool)
	Victim() int
}

// A kind is a policy with the most bytes a key that it may hold.
type kind struct {
	name           string
	build          func(a *arena.Arena, seed uint64) policy
	idle, evicting float64
}

func kinds() []kind {
	return []kind{
		{"adaptive", func(a *arena.Arena, seed uint64) policy { return NewAdaptive(a, seed) }, 4.6, 14},
		{"lru", func(a *arena.Arena, _ uint64) policy { return NewLRU(a) }, 13.2, 13.2},
		{"lru-k", func(a *arena.Arena, seed uint64) policy { return NewLRUK(a, seed) }, 9.1, 14},
		{"lfu", func(a *arena.Arena, seed uint64) policy { return NewLFU(a, seed) }, 4.6, 4.6},
		{"random", func(_ *arena.Arena, seed uint64) policy { return NewRandom(seed) }, 0.01, 0.01},
	}
}

func newArena(tb testing.TB) *arena.Arena {
	a := new(arena.Arena)
	tb.Cleanup(a.Close)
	return a
}

func forEachKind(t *testing.T, test func(*testing.T, kind)) {
	for _, k := range kinds() {
		t.Run(k.name, func(t *testing.T) { test(t, k) })
	}
}

func hashOf(key int) uint64 { return rand.NewPCG(uint64(key), uint64(key)).Uint64() }

// A store numbers keys for a policy as a cache does.
type store struct {
	policy
	capacity int
	ids      map[int]int
	keys     []int
	victims  []int
}

func newStore(p policy, capacity int) *store {
	return &store{policy: p, capacity: capacity, ids: map[int]int{}}
}

// use reads each key, stores it if it is absent, and returns the number of hits.
func (s *store) use(keys ...int) (hits int) {
	for _, key := range keys {
		if id, ok := s.ids[key]; ok {
			s.Touch(id)
			hits++
			continue
		}
		s.ids[key] = len(s.keys)
		s.keys = append(s.keys, key)
		s.Add(hashOf(key))
		for len(s.keys) > s.capacity {
			s.victims = append(s.victims, s.drop(s.Victim(), true))
		}
	}
	return hits
}

func (s *store) drop(id int, evicted bool) (key int) {
	key, last := s.keys[id], len(s.keys)-1
	s.Remove(id, hashOf(key), evicted)
	s.keys[id], s.ids[s.keys[last]] = s.keys[last], id
	s.keys = s.keys[:last]
	delete(s.ids, key)
	return key
}

// span returns n consecutive keys.
func span(from, n int) []int {
	keys := make([]int, n)
	for i := range keys {
		keys[i] = from + i
	}
	return keys
}

// churn uses and deletes keys at random under a capacity that keeps changing,
// and calls used after each use.
func churn(s *store, seed uint64, deleted, used func(key int)) {
	r := rand.New(rand.NewPCG(seed, 0))
	for range 30 {
		s.capacity = 1 + r.IntN(1<<r.IntN(11))
		for range 2000 {
			if len(s.keys) > 0 && r.IntN(8) == 0 {
				deleted(s.drop(r.IntN(len(s.keys)), false))
				continue
			}
			key := r.IntN(1 + r.IntN(4*s.capacity))
			s.use(key)
			used(key)
		}
	}
}

func ignore(int) {}

func TestVictimIsALiveKeyOtherThanTheOneJustUsed(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		for seed := range uint64(3) {
			s := newStore(k.build(newArena(t), seed), 0)
			churn(s, seed, ignore, func(key int) {
				id, ok := s.ids[key]
				if !ok {
					t.Fatalf("seed %d: key %d was evicted to make room for itself", seed, key)
				}
				if v, n := s.Victim(), len(s.keys); v < 0 || v >= n || v == id && n > 1 {
					t.Fatalf("seed %d: victim %d of %d keys, after a use of %d", seed, v, n, id)
				}
			})
		}
	})
}

func TestSameSeedGivesSameVictims(t *testing.T) {
	forEachKind(t, func(t *testing.T, k kind) {
		a, b := newStore(k.build(newArena(t), 7), 0), newStore(k.build(newArena(t), 7), 0)
		churn(a, 1, ignore, ignore)
		churn(b, 1, ignore, ignore)
		if len(a.victims) == 0 || !slices.Equal(a.victims, b.victims) {
			t.Errorf("two runs chose %d and %d victims, want the same ones", len(a.victims), len(b.victims))
		}
	})
}

// replace adds a key to a policy that holds n and evicts one.
func replace(p policy, key int) {
	p.Add(hashOf(key))
	p.Remove(p.Victim(), hashOf(key), true)
}

func TestMemoryFollowsTheNumberOfKeys(t *testing.T) {
	const n = 50_000
	forEachKind(t, func(t *testing.T, k kind) {
		a := newArena(t)
		p := k.build(a, 1)
		check := func(when string, most float64) {
			t.Helper()
			if got := a.Live(); float64(got) > most {
				t.Errorf("%s: %d bytes, want at most %.0f", when, got, most)
			}
		}
		check("empty", 0)
		for key := range n {
			p.Add(hashOf(key))
		}
		check("filled", k.idle*n)
		for key := range n {
			replace(p, n+key)
		}
		check("evicting", k.evicting*n)
		for range n / 2 {
			p.Remove(0, 0, false)
		}
		check("half deleted", k.evicting*n/2)
		for range n / 2 {
			p.Remove(0, 0, false)
		}
		check("emptied", 256)
	})
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	const n = 8192
	forEachKind(t, func(t *testing.T, k kind) {
		p := k.build(newArena(t), 1)
		for key := range n {
			p.Add(hashOf(key))
		}
		key := n
		allocs := testing.AllocsPerRun(3, func() {
			for range n {
				key++
				replace(p, key)
				p.Touch(key % 100)
			}
		})
		if allocs != 0 {
			t.Errorf("%v allocations in %d evictions, want none", allocs, n)
		}
	})
}
