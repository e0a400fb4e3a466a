package cache

import (
	"math"

	"github.com/respmux/respmux/internal/store/dict"
	"github.com/respmux/respmux/internal/store/timers"
)

// usage is what a cache, or all of them, count for under the pool's cap.
type usage struct {
	bytes   int64
	claimed int64 // bytes, not counting those past its own budget, which will be evicted
	pinned  int64 // bytes that have no budget and cannot be evicted
	sharers int64 // caches that have keys and no budget
	common  int64 // bytes of the commons that can be evicted
}

// A ledger keeps the totals that the cap is enforced with, so that no write
// needs to look at other caches.
type ledger struct {
	maxBytes     int64
	reserved     int64 // the sum of the budgets
	total        usage
	grown        int64 // the rise of total.claimed in this command
	parkedGrowth int64 // that of the caches without a budget, in the commands that are parked
	drafted      int64 // bytes of the drafts for caches that have no budget
	sharedDebt   debt
	excess       int64 // see excess.go
	sharedExcess int64 // the part of that which the caches without a budget have
	fullBelow    int64 // see Cache.leastRoom

	// These are the sharers that can evict, largest first. They are kept only under a cap.
	donors, commons ranking
	nextInCommons   int
	passedOver      []*Cache // left with only a spared key, until the next write
}

// pinned returns the bytes and keys that the policy may not evict.
func (t *table) pinned() (bytes, keys int64) {
	switch {
	case t.rule.never:
		return t.bytes(), int64(t.dict.Len())
	case t.rule.volatile:
		return t.bytes() - t.volatileBytes, int64(t.dict.Len() - t.timers.Len())
	}
	return 0, 0
}

// account brings the ledger up to date with the cache.
func (c *Cache) account() {
	p, old := c.pool, c.usage
	bytes := c.table.bytes()
	u := usage{bytes: bytes, claimed: min(bytes, c.config.MaxBytes)}
	if c.config.MaxBytes == 0 {
		u.claimed, u.sharers = bytes, min(bytes, 1)
		u.pinned, _ = c.table.pinned()
		if c.inCommons() {
			u.common = bytes - u.pinned
		}
	}
	c.usage = u
	p.total.bytes += u.bytes - old.bytes
	p.total.claimed += u.claimed - old.claimed
	p.total.pinned += u.pinned - old.pinned
	p.total.sharers += u.sharers - old.sharers
	p.total.common += u.common - old.common
	p.grown += u.claimed - old.claimed
	c.recent.grown += u.bytes - old.bytes
	if p.excess > 0 {
		c.settleExcess()
	}
	if p.maxBytes > 0 {
		c.rankAsDonor()
	}
}

// limited reports whether any limit applies to the cache.
func (c *Cache) limited() bool { return c.config.MaxBytes|c.config.MaxKeys|c.pool.maxBytes != 0 }

// unchecked reports whether a write needs no check for room.
func (c *Cache) unchecked() bool { return !c.dropped && (!c.limited() || c.pool.mode != Active) }

// A demand is the room that a write needs. The keys that it writes cannot be
// evicted to make room for it, so they count as pinned.
type demand struct {
	bytes, keys             int64 // more than now
	pinnedBytes, pinnedKeys int64 // likewise
}

// add counts an entry that is to have the given cost.
func (d *demand) add(e *entry, cost int64) {
	d.bytes += cost
	d.keys++
	d.pinnedBytes += cost
	d.pinnedKeys++
	d.drop(e)
}

// drop counts an entry whose present value is to go.
func (d *demand) drop(e *entry) {
	if !e.exists() {
		return
	}
	t, cost := e.cache.table, e.cost()
	d.bytes -= cost
	d.keys--
	if t.rule.never || t.rule.volatile && e.record.Link() == 0 {
		d.pinnedBytes -= cost
		d.pinnedKeys--
	}
}

// admit returns ErrOOM unless a write fits, or may overdraw the cache.
func (c *Cache) admit(d demand) error {
	if c.dropped {
		return ErrDropped
	}
	if c.unchecked() {
		return nil
	}
	switch fits := c.fits(d); {
	case fits && d.bytes > 0 && !c.takeExcess(d.bytes, true):
		return ErrOOM
	case fits || c.overdraw(d):
		return nil
	}
	c.noteRefusal(d)
	return ErrOOM
}

// fits reports whether eviction can make room for a write.
func (c *Cache) fits(d demand) bool {
	bytes, keys := c.table.pinned()
	return (d.keys <= 0 || c.config.MaxKeys == 0 || keys+d.pinnedKeys <= c.config.MaxKeys) &&
		(d.bytes <= 0 || bytes+d.pinnedBytes <= c.ceiling())
}

// limit is the most bytes that the cache could have if it were alone.
func (c *Cache) limit() int64 {
	switch p := c.pool; {
	case c.config.MaxBytes > 0:
		return c.config.MaxBytes
	case p.maxBytes > 0:
		return p.maxBytes - p.reserved
	}
	return math.MaxInt64
}

// ceiling is the most bytes that the cache may have pinned.
func (c *Cache) ceiling() int64 {
	p := c.pool
	switch {
	case c.config.MaxBytes > 0:
		return c.config.MaxBytes
	case p.maxBytes == 0:
		return math.MaxInt64
	}
	// It may take what is free, or else its share; but what it could not give
	// back must leave every budget whole.
	free := p.maxBytes - p.total.claimed
	if c.inCommons() {
		free += p.total.common - c.usage.common
	}
	share := p.share(p.total.sharers - c.usage.sharers + 1)
	return min(max(c.usage.bytes+free, share), p.maxBytes-p.reserved-p.total.pinned+c.usage.pinned)
}

// cost is the entry's part of the cache's bytes.
func (e *entry) cost() int64 {
	if !e.exists() {
		return 0
	}
	return e.cache.table.cost(e.record)
}

// costWith is what the entry would cost with a packed value of n bytes.
func (e *entry) costWith(n int) int64 {
	timed := e.willBeTimed() || e.exists() && e.record.Link() != 0
	cost := dict.Cost(len(e.key), n, timed || e.exists() && e.record.Linked()) + policyCost
	if timed {
		cost += timers.Cost
	}
	return cost
}

// roomFor checks that the value can be replaced by one of n bytes.
func (e *entry) roomFor(n int) error {
	if e.cache.unchecked() {
		return nil
	}
	var d demand
	d.add(e, e.costWith(n))
	return e.cache.admit(d)
}

// room checks that the value can grow by n bytes, or be created with that many.
// For an object n is an estimate, which should not be low.
func (e *entry) room(n int) error {
	if e.cache.unchecked() {
		return nil
	}
	if e.object() == nil {
		return e.roomFor(len(e.blob()) + n)
	}
	return e.cache.admit(e.growthBy(n))
}

// growthBy is the demand of an object that grows by n bytes.
func (e *entry) growthBy(n int) (d demand) {
	d.add(e, e.cost()+int64(n))
	return d
}
