package cache

// This file shares the pool's cap among the caches that have no budget.
//
// Those that follow one of Redis's policies as the pool's default are the commons. They
// act as Redis's databases do: the policy picks its victim among all their keys. Each
// of the others can count on an equal share, and the largest gives way first.

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/respmux/respmux/internal/store/evict"
)

// commonsSample is how many caches of the commons are compared with the largest.
const commonsSample = 4

func (c *Cache) inCommons() bool {
	return c.config.MaxBytes == 0 && c.ownPolicy == "" && c.rule.acrossCaches
}

// share is what each of so many caches without a budget can count on.
func (l *ledger) share(sharers int64) int64 { return (l.maxBytes - l.reserved) / max(1, sharers) }

// rankAsDonor lists the cache among those that can give way to the cap, if it can.
func (c *Cache) rankAsDonor() {
	p, u := c.pool, c.usage
	switch {
	case p.maxBytes == 0 || c.held || u.sharers == 0 || u.pinned >= u.bytes:
		c.unrankAsDonor()
	case c.inCommons():
		p.donors.remove(&c.bySize)
		p.commons.set(&c.bySizeInCommons, -u.bytes)
	default:
		p.commons.remove(&c.bySizeInCommons)
		p.donors.set(&c.bySize, -u.bytes)
	}
}

func (c *Cache) unrankAsDonor() {
	c.pool.donors.remove(&c.bySize)
	c.pool.commons.remove(&c.bySizeInCommons)
}

// overCap reports whether the cap is passed and some cache has to give way.
func (p *Pool) overCap() bool {
	return p.claimed() > p.maxBytes && (len(p.commons) > 0 || p.donorOverShare())
}

// claimed leaves out what parked commands have added to caches without a budget, since those cannot
// give way yet, and the others must not do so in their place. Room for a budget is made at once.
func (l *ledger) claimed() int64 { return l.total.claimed - l.parkedGrowth }

func (p *Pool) donorOverShare() bool {
	return len(p.donors) > 0 && -p.donors[0].score > p.share(p.total.sharers)
}

// evictForCap takes one key from a cache that has no budget.
func (p *Pool) evictForCap() {
	var c *Cache
	if len(p.commons) == 0 || p.donorOverShare() && p.donors[0].score < p.commons[0].score {
		c = p.donors[0].cache
	} else {
		c = p.coldestInCommons()
	}
	p.unit.whole = true // or it would hold c
	if !c.evict() {
		c.unrankAsDonor()
		p.passedOver = append(p.passedOver, c)
	}
}

// coldestInCommons compares the largest cache with a few others, taken in turn.
func (p *Pool) coldestInCommons() *Cache {
	best, others := p.commons[0].cache, len(p.commons)-1
	if others == 0 {
		return best
	}
	most := best.coldness()
	for range min(others, commonsSample) {
		p.nextInCommons = (p.nextInCommons + 1) % others
		c := p.commons[1+p.nextInCommons].cache
		if coldness := c.coldness(); cmp.Less(most, coldness) {
			best, most = c, coldness
		}
	}
	return best
}

// coldness rates the cache's next victim against those of caches with the same rule.
// The highest goes first.
func (c *Cache) coldness() float64 {
	t := c.table
	if c.recent.command == c.pool.command && t.members() <= len(c.recent.hashes) {
		return math.Inf(-1) // it may have only keys that have just been written
	}
	if t.rule.soonest {
		return -float64(t.timers.Least())
	}
	t.catchUpPolicy(8)
	if t.known == 0 {
		return math.Inf(-1)
	}
	switch policy := t.policy.(type) {
	case *evict.LRU:
		return float64(policy.LongestIdle())
	case *evict.LFU:
		return -float64(policy.Count(policy.Victim()))
	}
	return -rand.ExpFloat64() / float64(t.members()) // the chance of winning follows the number of keys
}

// evictions is what a command has to evict for the cap: a number of keys, and more until
// the caches claim no more than limit.
type evictions struct {
	keys  int
	limit int64
}

func (p *Pool) owes(e evictions) bool { return p.overCap() && (e.keys > 0 || p.claimed() > e.limit) }

// enforceCap evicts what a command's writes have displaced. Parking would then hold the
// caches that gave way, so a unit that can be parked leaves long work to [internalAPI.Repay].
func (p *Pool) enforceCap(written int) {
	e := evictions{evictionsPerCommand + written, tolerance(p.maxBytes, p.claimed()-p.grown)}
	canPark := p.scheduler != nil && p.scheduler.CanPark()
	for n := 0; p.owes(e); n++ {
		if canPark && (p.unit.long || n == evictionsPerCommand) {
			p.owed = e
			return
		}
		p.evictForCap()
		e.keys--
	}
}

// Owes reports whether the unit that has just ended has left evictions for Repay.
func (internalAPI) Owes(p *Pool) bool { return p.owed.limit != 0 }

// Repay does a few of those evictions, as the work of a new unit.
func (internalAPI) Repay(p *Pool) {
	for range stepKeys {
		if p.mode != Active || !p.owes(p.owed) {
			p.owed = evictions{}
			return
		}
		p.evictForCap()
		p.owed.keys--
	}
}
