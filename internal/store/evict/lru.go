package evict

import "github.com/respmux/respmux/internal/store/arena"

// LRU evicts exactly the least recently used key. It holds 12 bytes a key.
type LRU struct {
	arenaUser
	links arena.Vec[link]
	// ends closes the list into a ring, under the number noKey: the key older
	// than it is the newest, and the key newer than it is the oldest.
	ends      link
	unixMilli *int64
}

type link struct{ older, newer, usedAt uint32 }

// tickBits makes a tick 16 ms, so that a link's time takes two years to wrap.
const tickBits = 4

// NewLRU returns an empty LRU.
func NewLRU(a *arena.Arena) *LRU {
	p := &LRU{ends: link{older: noKey, newer: noKey}, unixMilli: new(int64)}
	p.links.Init(a)
	return p
}

// SetClock names the time that [LRU.LongestIdle] goes by.
func (p *LRU) SetClock(unixMilli *int64) { p.unixMilli = unixMilli }

// LongestIdle returns how long the victim has been unused, in ticks that are the same
// for every LRU.
func (p *LRU) LongestIdle() uint32 { return p.now() - p.link(p.ends.newer).usedAt }

func (p *LRU) now() uint32 { return uint32(*p.unixMilli >> tickBits) }

// Add introduces a key.
func (p *LRU) Add(uint64) {
	p.links.Push(link{})
	p.place(uint32(p.links.Len()-1), link{older: p.ends.older, newer: noKey, usedAt: p.now()})
}

// Touch records a use of a key.
func (p *LRU) Touch(id int) {
	key := uint32(id)
	p.unlink(key)
	p.place(key, link{older: p.ends.older, newer: noKey, usedAt: p.now()})
}

// Remove forgets a key.
func (p *LRU) Remove(id int, _ uint64, _ bool) {
	p.unlink(uint32(id))
	if last := p.links.Pop(); id < p.links.Len() {
		p.place(uint32(id), last)
	}
}

// Victim names the key to evict.
func (p *LRU) Victim() int { return int(p.ends.newer) }

// Release implements [Releaser].
func (p *LRU) Release() (done bool) { return p.links.Release() }

func (p *LRU) link(key uint32) *link {
	if key == noKey {
		return &p.ends
	}
	return p.links.At(int(key))
}

// place puts key between two neighbours.
func (p *LRU) place(key uint32, between link) {
	*p.link(key) = between
	p.link(between.older).newer = key
	p.link(between.newer).older = key
}

func (p *LRU) unlink(key uint32) {
	l := *p.link(key)
	p.link(l.older).newer = l.newer
	p.link(l.newer).older = l.older
}
