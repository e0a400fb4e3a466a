// The default policy measures what LRU, LFU and their hybrids assume: how soon a
// key with a given past will be used again. The idea of evicting by hits for each
// unit of residence is LHD's (Beckmann, Chen and Cidon, 2018).
//
// Each key has one word: when it was last used, and a class that tells how often
// it has been reused and after how long a gap (history.go). A hit rewrites that
// word and counts a reuse for the class and age, in a table small enough to stay
// in the processor's cache. Nothing is relinked, and there is no sketch to reset.
//
// An evicted key leaves its word in a ghost (ghosts.go). If it returns it keeps its
// class, and its reuse is counted as a hit would have been. A running census of
// keys and ghosts tells how many were waiting at each class and age. Reuses over
// waits is thus the rate of reuse whether or not the keys were kept, so a mistake
// does not hide the evidence against it.
//
// From those rates the model (model.go) works out the most hits for each tick of
// residence that a key can still be expected to give. The victim is the key worth
// least among a few dozen (sample.go). What follows needs no special cases:
//
//   - Where recency matters, the rate falls with age, and old keys go as in LRU.
//   - Where popularity is steady, the rate goes by class, as in LFU.
//   - In a scan new keys are not reused, so each makes room for the next. An idle
//     hot set outlasts some tens of cache-fulls of them.
//   - In a loop larger than the cache, reuse peaks at the loop's length. A key
//     gains worth as it nears that age, so part of the loop stays and hits.
//
// The price is that an eviction reads several cache lines, and that a new pattern
// has to be seen once before it is exploited. A cache of under 64 keys has no
// model and evicts new keys first, which resists scans but not loops.

package evict

import (
	"math"

	"github.com/respmux/respmux/internal/store/arena"
)

// Adaptive evicts the key that is expected to earn the fewest hits for the time
// it would stay, going by how keys like it have behaved lately. It holds 4 bytes a
// key. While it is evicting it holds 12, and a model of 11 KB.
type Adaptive struct {
	arenaUser
	sampler sampler[history]
	ghosts  ghosts
	clock   clock
	model   *model // nil unless the cache is evicting and has minModelKeys
	calm    int    // keys added since the last eviction

	// The last census: when it was, and the keys added since.
	counted   clock
	uncounted int

	prefetched history
}

const (
	ghostsPerKey = 2
	// minModelKeys is the smallest cache with enough traffic to learn from.
	minModelKeys = 64
	// A census looks at censusSize keys and as many ghosts. It is taken each time
	// a censusesPerTurn-th of the cache is new, but no more often than makes it
	// one key and one ghost for each key added.
	censusSize      = 16
	censusesPerTurn = 512
)

// NewAdaptive returns an empty Adaptive.
func NewAdaptive(a *arena.Arena, seed uint64) *Adaptive {
	p := new(Adaptive)
	p.sampler.init(a, seed)
	p.ghosts.slots.Init(a)
	return p
}

// Add introduces a key.
func (p *Adaptive) Add(hash uint64) {
	n := p.sampler.keys.Len()
	p.clock.added(n)
	h := newHistory(p.clock.now, newcomer)
	if note, ok := p.ghosts.recall(hash); ok {
		h = p.reused(fromNote(note, p.clock.now))
	}
	p.sampler.add(h)

	// A cache that has stopped evicting gives back what only eviction needs.
	p.calm++
	if p.calm > n {
		p.model = nil
		p.ghosts.trim(0)
	}
	if p.model == nil {
		return
	}
	p.uncounted++
	if p.uncounted >= max(censusSize, n/censusesPerTurn) {
		p.census()
	}
}

// Touch records a use of a key.
func (p *Adaptive) Touch(id int) {
	p.clock.used(p.sampler.keys.Len())
	h := p.sampler.touch(id)
	*h = p.reused(*h)
}

// Remove forgets a key, but for a ghost if it was evicted.
func (p *Adaptive) Remove(id int, hash uint64, evicted bool) {
	h := p.sampler.remove(id)
	n := p.sampler.keys.Len()
	if evicted {
		p.calm = 0
		if h.age(p.clock.now) <= maxAge {
			p.ghosts.remember(hash, uint32(h), ghostsPerKey*n, &p.sampler.dice)
		}
		if p.model == nil && n >= minModelKeys {
			p.model, p.counted, p.uncounted = newModel(), p.clock, 0
		}
	}
	p.ghosts.trim(ghostsPerKey * n)
	if n < minModelKeys/2 {
		p.model = nil
	}
}

// Victim names the key to evict.
func (p *Adaptive) Victim() int {
	now, m := p.clock.now, p.model
	if m == nil {
		// Newcomers go first. The bits of positive floats sort as the floats do,
		// and those of any prior rate are far above maxAge.
		return p.sampler.victim(func(h history) uint32 {
			if h.class() == newcomer {
				return maxAge - min(h.age(now), maxAge)
			}
			return math.Float32bits(priorRate(h.class(), h.age(now)))
		})
	}
	return p.sampler.victim(func(h history) uint32 {
		return math.Float32bits(m.worth[h.class()][bandOf(h.age(now))])
	})
}

// Release implements [Releaser].
func (p *Adaptive) Release() (done bool) { return p.sampler.keys.Release() && p.ghosts.slots.Release() }

// reused records that a key came back, and returns its new history.
func (p *Adaptive) reused(h history) history {
	age := h.age(p.clock.now)
	if p.model != nil {
		p.model.reused(h.class(), age)
	}
	return newHistory(p.clock.now, h.class().after(age))
}

// census shows the model a few keys and ghosts, standing for all of them over
// the time since the last census.
func (p *Adaptive) census() {
	keys, slots, now := &p.sampler.keys, &p.ghosts.slots, p.clock.now
	ticks := p.clock.since(p.counted, keys.Len()) / censusSize
	for range censusSize {
		h := *keys.At(p.sampler.dice.roll(keys.Len()))
		p.model.waited(h.class(), h.age(now), ticks*float32(keys.Len()))
		if slots.Len() == 0 {
			continue
		}
		if ghost := *slots.At(p.sampler.dice.roll(slots.Len())); ghost != 0 {
			h = fromNote(ghost, now)
			p.model.waited(h.class(), h.age(now), ticks*float32(slots.Len()))
		}
	}
	p.model.learn(float32(p.uncounted) / float32(keys.Len()))
	p.counted, p.uncounted = p.clock, 0
}

// Prefetch reads the words of keys that are about to be touched, so that the
// cache misses overlap. It ignores numbers that it does not know.
func (p *Adaptive) Prefetch(ids []uint32) {
	var sum history
	for _, id := range ids {
		if keys := &p.sampler.keys; int(id) < keys.Len() {
			sum += *keys.At(int(id))
		}
	}
	p.prefetched = sum // or the compiler would drop the reads
}
