package evict

import "github.com/respmux/respmux/internal/store/arena"

// LFU evicts the least frequently used of a sample of keys, and among equals the
// least recently used. Counts halve at regular times, so that a key that was once
// popular can leave. It holds 4 bytes a key.
type LFU struct {
	arenaUser
	sampler sampler[tally]
	clock   clock
}

// A tally is the time of a key's last use above its count at that time. Halving
// is worked out from the time when the tally is read, so nothing is ever swept.
type tally uint32

const (
	countBits = 8
	maxCount  = 1<<countBits - 1
	maxIdle   = 1<<(32-countBits) - 1
	// halfLife is the ticks between halvings. It is a power of two, so that
	// they stay regular when the clock wraps.
	halfLife = 16 * ticksPerTurn
)

func (t tally) read(now uint32) (count, idle uint32) {
	then := uint32(t) >> countBits
	idle = (now - then) & maxIdle
	return uint32(t) & maxCount >> ((then%halfLife + idle) / halfLife), idle
}

// NewLFU returns an empty LFU.
func NewLFU(a *arena.Arena, seed uint64) *LFU {
	p := new(LFU)
	p.sampler.init(a, seed)
	return p
}

// Add introduces a key.
func (p *LFU) Add(uint64) {
	p.clock.added(p.sampler.keys.Len())
	p.sampler.add(tally(p.clock.now<<countBits | 1))
}

// Touch records a use of a key.
func (p *LFU) Touch(id int) {
	p.clock.used(p.sampler.keys.Len())
	t := p.sampler.touch(id)
	count, _ := t.read(p.clock.now)
	*t = tally(p.clock.now<<countBits | min(count+1, maxCount))
}

// Remove forgets a key.
func (p *LFU) Remove(id int, _ uint64, _ bool) { p.sampler.remove(id) }

// Victim names the key to evict.
func (p *LFU) Victim() int {
	return p.sampler.victim(func(t tally) uint32 {
		count, idle := t.read(p.clock.now)
		return count<<(32-countBits) | (maxIdle - idle)
	})
}

// Release implements [Releaser].
func (p *LFU) Release() (done bool) { return p.sampler.keys.Release() }

// Count returns a key's uses, up to 255, less those that halving has forgotten.
func (p *LFU) Count(id int) int {
	count, _ := p.sampler.keys.At(id).read(p.clock.now)
	return int(count)
}

// SetCount replaces what [LFU.Count] returns for a key.
func (p *LFU) SetCount(id int, count uint8) {
	*p.sampler.keys.At(id) = tally(p.clock.now<<countBits | uint32(count))
}
