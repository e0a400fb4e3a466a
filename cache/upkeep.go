package cache

import (
	"math"
	"slices"
	"time"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
)

const (
	sliceTime = 200 * time.Microsecond
	// stepKeys is how many keys a job handles between looks at the time.
	stepKeys = 32
	// evictionsPerCommand is how many keys Settle evicts beyond one for each written.
	evictionsPerCommand = 512
)

// Settle ends a command. Slices that caches returned are no longer valid, and
// caches that the command took over a limit evict.
//
// To keep the pause short, a write that displaces many hundreds of keys may leave
// a cache up to a sixteenth over its bytes, for [Pool.Maintain] to finish.
func (p *Pool) Settle() {
	if p.lent != nil && p.parked == 0 {
		p.lent.check()
	}
	if len(p.writers) > 0 {
		p.enforce()
	}
	p.grown = 0
	if allocated := p.arena.EndEpoch(); allocated|p.discards != 0 {
		p.freeInProportion(allocated)
	}
	if p.unit.long && slices.ContainsFunc(p.unit.caches, (*Cache).adoptDefaultPolicy) {
		p.Settle()
		return
	}
	p.unit.end()
}

// Recycle is for a script or another command that makes very many writes. It
// frees the values that have been replaced so far, which makes the slices that
// caches returned invalid, but unlike [Pool.Settle] it evicts nothing.
func (p *Pool) Recycle() { p.freeInProportion(p.arena.EndEpoch()) }

// freeInProportion frees memory in proportion to what a command took, so that it stays
// bounded even when writes leave no time for Maintain.
func (p *Pool) freeInProportion(allocated int) {
	steps := p.discards + (allocated+4095)/4096
	p.discards = 0
	for ; steps > 0 && len(p.garbage) > 0; steps-- {
		p.collect()
		p.meter().Spend(arena.ReleaseStep / 4)
	}
	p.freeAllIfTight()
	if p.arena.Behind() {
		for effort := 6 * allocated; effort > 0 && p.arena.Untidy(); effort -= pace.Piece {
			p.arena.Tidy(min(effort, pace.Piece))
			p.meter().StepBytes(pace.Piece)
		}
	}
}

// enforce evicts what the command's writes have displaced.
func (p *Pool) enforce() {
	p.mustNotBeFrozen()
	for _, c := range p.passedOver {
		if !c.held {
			c.account()
		}
	}
	p.passedOver = slices.Delete(p.passedOver, 0, len(p.passedOver))

	written := 0
	for _, c := range p.writers {
		written += len(c.recent.hashes)
		c.evictOversized()
		if p.mode == Active && c.overBudget() {
			c.enforce()
		}
		c.markBusy()
		c.isWriter = false
	}
	clear(p.writers)
	p.writers, p.wrote = p.writers[:0], false

	if p.mode == Active && p.overCap() {
		p.enforceCap(written)
	}
}

// markBusy has Maintain see to the cache, if it needs that.
func (c *Cache) markBusy() {
	if !c.isBusy && (c.overBudget() || c.table.policyIsBehind()) {
		c.isBusy, c.pool.busy = true, append(c.pool.busy, c)
	}
}

func (c *Cache) enforce() {
	limit := tolerance(c.config.MaxBytes, c.usage.bytes-c.recent.grown)
	c.table.catchUpPolicy(evictionsPerCommand)
	for n := evictionsPerCommand + len(c.recent.hashes); c.overBudget() && (n > 0 || c.usage.bytes > limit); n-- {
		if !c.evict() {
			return
		}
		c.pool.meter().Spend(2)
	}
}

// tolerance is the most bytes that Settle may leave: a little over the budget,
// or, while a lowered budget is being reached, no more than before the command.
func tolerance(budget, before int64) int64 {
	if budget == 0 {
		return math.MaxInt64
	}
	return max(budget, budget+budget/16, before)
}

// Due returns the time, in Unix milliseconds, from which [Pool.Maintain] has
// work, or math.MaxInt64 if it has none. Its cost does not depend on the pool's
// size. Any command may change it.
func (p *Pool) Due() int64 {
	active := p.mode == Active
	switch {
	case len(p.garbage)+len(p.rounding) > 0 || p.arena.Untidy() || len(p.writers) > 0 || active && (len(p.busy) > 0 || p.overCap()):
		return p.now
	case active && len(p.expiring) > 0:
		return min(p.expiring[0].score, math.MaxInt64-1) + 1
	}
	return math.MaxInt64
}

// Maintain does about 200 µs of upkeep: it deletes expired keys, evicts down to
// lowered limits, frees what was cleared, compacts memory and returns it to the
// system. Call it between commands, whenever [Pool.Due] has come.
func (p *Pool) Maintain() {
	p.Settle()
	for start := time.Now(); p.Due() <= p.now && p.now < math.MaxInt64; {
		if p.mode == Active {
			p.expireSome()
			p.evictSome()
		}
		for i := 0; i < 2 && len(p.garbage) > 0; i++ {
			p.collect()
		}
		p.roundStamps()
		p.arena.Tidy(32 << 10)
		if time.Since(start) > sliceTime {
			break
		}
	}
	p.grown, p.discards = 0, 0
	p.unit.end()
}

// schedule ranks the cache by its soonest expiry.
func (c *Cache) schedule() {
	if t := c.table; t.timers.Len() == 0 && t.fieldExpiries.least() == math.MaxInt64 {
		c.pool.expiring.remove(&c.byExpiry)
	} else {
		c.pool.expiring.set(&c.byExpiry, min(t.timers.Least(), t.fieldExpiries.least()))
	}
}

// expireSoonest deletes one expired key, and reports whether there was one.
func (c *Cache) expireSoonest() bool {
	t := c.table
	if !c.pool.expired(t.timers.Least()) {
		return false
	}
	c.take()
	r := t.timed(t.timers.Soonest())
	c.expireOrEvict(r, t.dict.Hash(r.Key()), false)
	return true
}

func (p *Pool) expireSome() {
	for n := 0; n < stepKeys && len(p.expiring) > 0 && p.expired(p.expiring[0].score); n++ {
		c := p.expiring[0].cache
		if !c.expireSoonest() && c.expireSoonestFields() {
			n += stepKeys / 4
		}
		c.schedule()
	}
}

// evictSome gives the cap, and the next busy cache, a turn.
func (p *Pool) evictSome() {
	for n := 0; n < stepKeys && p.overCap(); n++ {
		p.evictForCap()
	}
	if len(p.busy) == 0 {
		return
	}
	c, evicted := p.busy[0], 0
	p.busy[0], p.busy = nil, p.busy[1:]
	if c.held {
		c.isBusy = false // until its unit goes on
		return
	}
	c.table.catchUpPolicy(4 * stepKeys)
	for evicted < stepKeys && c.overBudget() && c.evict() {
		evicted++
	}
	c.isBusy = evicted == stepKeys || c.table.policyIsBehind()
	if c.isBusy {
		p.busy = append(p.busy, c)
	}
}

// discard queues something to be freed, from the end of the command.
func (p *Pool) discard(r releaser) {
	p.garbage = append(p.garbage, r)
	p.discards++
}

// collect does one step of freeing. A table may add its objects meanwhile.
func (p *Pool) collect() {
	discards := p.discards
	if last := len(p.garbage) - 1; p.garbage[last].release() {
		p.garbage = slices.Delete(p.garbage, last, last+1)
	}
	p.discards = discards // nobody has borrowed from what it has added
}
