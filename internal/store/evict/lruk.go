package evict

import "github.com/respmux/respmux/internal/store/arena"

// LRUK is LRU-K for K = 2 (O'Neil, O'Neil and Weikum, 1993) over a sample of keys:
// it evicts the one whose second most recent use is oldest. Keys used only once go
// first, least recently used first. The last use of about n evicted keys is
// remembered, so that a key that returns is known to have been used twice.
// It holds 8 bytes a key, and 12 once it evicts.
type LRUK struct {
	arenaUser
	sampler sampler[lastUses]
	ghosts  ghosts
	clock   clock
}

type lastUses struct {
	last uint32
	gap  uint32 // one more than the ticks since the use before; 0 if there was none
}

// NewLRUK returns an empty LRUK.
func NewLRUK(a *arena.Arena, seed uint64) *LRUK {
	p := new(LRUK)
	p.sampler.init(a, seed)
	p.ghosts.slots.Init(a)
	return p
}

// Add introduces a key.
func (p *LRUK) Add(hash uint64) {
	p.clock.added(p.sampler.keys.Len())
	uses := lastUses{last: p.clock.now}
	if before, ok := p.ghosts.recall(hash); ok {
		uses.gap = (p.clock.now-before)&noteMask + 1
	}
	p.sampler.add(uses)
}

// Touch records a use of a key.
func (p *LRUK) Touch(id int) {
	p.clock.used(p.sampler.keys.Len())
	uses := p.sampler.touch(id)
	*uses = lastUses{last: p.clock.now, gap: p.clock.now - uses.last + 1}
}

// Remove forgets a key, but for its last use if it was evicted.
func (p *LRUK) Remove(id int, hash uint64, evicted bool) {
	uses := p.sampler.remove(id)
	if evicted {
		p.ghosts.remember(hash, uses.last, p.sampler.keys.Len(), &p.sampler.dice)
	}
	p.ghosts.trim(p.sampler.keys.Len())
}

// Victim names the key to evict.
func (p *LRUK) Victim() int {
	const oldest = 1<<31 - 1
	return p.sampler.victim(func(uses lastUses) uint32 {
		worth := oldest - min(p.clock.now-uses.last+uses.gap, oldest)
		if uses.gap != 0 {
			worth += oldest + 1
		}
		return worth
	})
}

// Release implements [Releaser].
func (p *LRUK) Release() (done bool) { return p.sampler.keys.Release() && p.ghosts.slots.Release() }
