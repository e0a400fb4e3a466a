package cache

// This file lets the router park a unit halfway, and run others meanwhile.
//
// A unit enters each cache that it uses. While it is parked those caches are held: no
// other unit enters them, upkeep passes them over, and their memory does not move.

import (
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
)

// A unit is the work between two calls of Settle.
type unit struct {
	caches []*Cache // that it has entered
	orphan *table   // that it is visiting for a snapshot, and that no cache has
	unitFlags
}

type unitFlags struct {
	writes    uint32 // counts the writes that it has begun
	writing   bool   // it has begun a write, or has deleted an expired key
	changed   bool
	oversized bool // the write under way is larger than the whole of its cache
	whole     bool // it must not be parked any more
	watched   bool // the keys that it looks up go to Pool.keyWatcher
	untouched bool // its reads and edits are no use of a key
	long      bool // it has been parked
}

// A scheduler is the router, as a pool sees it.
type scheduler interface {
	pace.Scheduler
	// Await returns once the running unit may enter c.
	Await(c *Cache)
	// CanPark reports whether the running unit may be parked.
	CanPark() bool
	// FinishWrites runs to their ends the parked units that have begun to write.
	FinishWrites()
}

// SetScheduler lets the pool's units be parked, and returns the meter of their work.
func (internalAPI) SetScheduler(p *Pool, s scheduler) *pace.Meter {
	p.scheduler, p.arena.Meter.Scheduler = s, s
	return p.meter()
}

func (p *Pool) meter() *pace.Meter { return &p.arena.Meter }

// Enter returns once no parked unit holds c. The running unit then has it until its end.
func (internalAPI) Enter(c *Cache) { c.enter() }

// Leave gives up the caches that the running unit has entered, unless it has begun to write,
// and reports whether it did. The unit must have read nothing that it will rely on.
func (internalAPI) Leave(p *Pool) bool {
	if p.unit.writing {
		return false
	}
	for _, c := range p.unit.caches {
		c.entered = false
	}
	p.unit.caches = p.unit.caches[:0]
	return true
}

// KeepWhole keeps the running unit from being parked any more.
func (internalAPI) KeepWhole(p *Pool) { p.unit.whole = true }

// IsWhole reports whether the running unit must not be parked.
func (internalAPI) IsWhole(p *Pool) bool { return p.unit.whole }

// Writes counts the writes that the running unit has begun.
func (internalAPI) Writes(p *Pool) uint32 { return p.unit.writes }

// IsObserved reports whether changes have observers, and so effects.
func (internalAPI) IsObserved(p *Pool) bool { return len(p.observers) > 0 }

// IsFrozen reports whether an observer or a snapshot's visitor is running.
func (internalAPI) IsFrozen(p *Pool) bool { return p.frozen }

// HoldsNothing reports whether the running unit has yet to enter a cache.
func (internalAPI) HoldsNothing(p *Pool) bool { return len(p.unit.caches) == 0 }

// SeesUnitsWhole reports whether some observer must see each unit's changes together.
func (internalAPI) SeesUnitsWhole(p *Pool) bool { return p.wholeObservers > 0 }

// enter comes before every use of a cache's contents.
func (c *Cache) enter() {
	if !c.entered {
		c.awaitAndTake()
	}
}

func (c *Cache) awaitAndTake() {
	if c.pool.parked > 0 {
		c.pool.scheduler.Await(c)
	}
	c.take()
}

// take is enter for upkeep, which has checked that the cache is not held.
func (c *Cache) take() {
	if !c.entered {
		c.entered, c.pool.unit.caches = true, append(c.pool.unit.caches, c)
		c.before = contents{c.table.dict.Len(), c.table.timers.Len(), c.usage.bytes}
	}
}

// contents is the size of a cache as a unit entered it.
type contents struct {
	keys, expiring int
	bytes          int64
}

func (u *unit) end() {
	for _, c := range u.caches {
		c.entered = false
	}
	u.caches, u.unitFlags = u.caches[:0], unitFlags{}
}

// A parkedUnit is all of a pool's state that belongs to a unit that is not running.
type parkedUnit struct {
	pool *Pool
	unitState
	epoch        *arena.Epoch
	garbage      []releaser
	grown        int64
	sharersGrown int64 // the part of grown that is in caches without a budget
	mode         Mode
	ownMode      bool // it had set a mode for itself
}

// Park sets the running unit aside, and begins another.
func (internalAPI) Park(p *Pool) *parkedUnit {
	p.unit.long = true
	own := len(p.garbage) - p.discards
	u := &parkedUnit{
		pool: p, unitState: p.unitState, garbage: append([]releaser(nil), p.garbage[own:]...),
		grown: p.grown, mode: p.mode, ownMode: p.mode != p.restingMode,
	}
	for _, c := range u.unit.caches {
		if c.config.MaxBytes == 0 {
			u.sharersGrown += c.usage.bytes - c.before.bytes
		}
	}
	u.sharersGrown = max(u.sharersGrown, 0)
	clear(p.garbage[own:])
	p.garbage, p.unitState = p.garbage[:own], unitState{now: p.now, command: p.command}
	p.grown, p.parkedGrowth, p.mode = 0, p.parkedGrowth+u.sharersGrown, p.restingMode
	p.parked++

	var zones []arena.Zone
	for _, c := range u.unit.caches {
		c.entered, c.held = false, true
		c.unrankAsDonor()
		p.expiring.remove(&c.byExpiry)
		zones = append(zones, c.table.zone)
	}
	if u.unit.orphan != nil {
		zones = append(zones, u.unit.orphan.zone)
	}
	u.epoch = p.arena.Suspend(zones)
	return u
}

// Caches returns the caches that the unit holds.
func (u *parkedUnit) Caches() []*Cache { return u.unit.caches }

// Writing reports whether the unit has begun to change data.
func (u *parkedUnit) Writing() bool { return u.unit.writing }

// Resume makes the unit the running one. No other may be open.
func (u *parkedUnit) Resume() {
	p := u.pool
	p.unit.end()
	p.arena.Resume(u.epoch)
	p.garbage, p.unitState = append(p.garbage, u.garbage...), u.unitState
	p.grown, p.parkedGrowth = u.grown, p.parkedGrowth-u.sharersGrown
	if u.ownMode {
		p.mode = u.mode
	}
	p.parked--
	for _, c := range p.unit.caches {
		c.entered, c.held = true, false
		c.rankAsDonor()
		c.schedule()
		c.markBusy()
	}
}
