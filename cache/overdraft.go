package cache

// This file lets a command that has begun to write finish, although its cache has
// no more room. The router decides which commands may, and refuses the next ones.

import "bytes"

const (
	// Overdrafts may add up to a sixteenth of a limit, and at least to these, before
	// the cache is in debt.
	leastBytesAllowed = 256 << 10
	leastKeysAllowed  = 64
)

// A debt follows a cache from its first overdraft until it is within its limits again.
type debt struct {
	open bool
	// Measuring from the lowest size since then leaves out any excess that came of a
	// load or a lowered limit.
	lowest size
	latest size // after the latest unit that overdrew
}

type size struct{ bytes, keys int64 }

// sharesDebt reports whether only the cap limits the cache. Keys can move between such
// caches, so they have one debt.
func (c *Cache) sharesDebt() bool { return c.config.MaxBytes == 0 && c.config.MaxKeys == 0 }

// balance returns the cache's debt, the size that is measured for it, and by how much
// that is past the limits.
func (c *Cache) balance() (d *debt, now, over size) {
	p := c.pool
	if c.sharesDebt() {
		if p.maxBytes > 0 {
			over.bytes = max(p.total.claimed-p.maxBytes, p.total.pinned-c.limit())
		}
		return &p.sharedDebt, size{bytes: p.total.claimed}, over
	}
	now = size{c.usage.bytes, int64(c.table.dict.Len())}
	over.bytes = now.bytes - c.ceiling()
	if c.config.MaxKeys > 0 {
		over.keys = now.keys - c.config.MaxKeys
	}
	return &c.debt, now, over
}

// Changed reports whether the present unit has changed data.
func (internalAPI) Changed(p *Pool) bool { return p.unit.changed }

// HasRoom reports whether a unit may begin that will store about total bytes, and at
// most largest in one write. Zeros ask whether the cache is full.
func (internalAPI) HasRoom(c *Cache, total, largest int64) bool {
	c.enter()
	if c.pool.shortOf(total) {
		return false
	}
	if c.unchecked() {
		return true
	}
	pinned, keys := c.table.pinned()
	room, least := c.ceiling()-pinned, c.leastRoom()
	if room >= *least {
		*least = 0
	}
	if c.table.rule.evictsAny() {
		total = largest
	}
	return room >= max(total, *least) && (c.config.MaxKeys == 0 || keys <= c.config.MaxKeys)
}

// CouldHold reports whether n bytes would fit in the cache if it had no others.
func (internalAPI) CouldHold(c *Cache, n int64) bool { return c.unchecked() || n <= c.limit() }

// InDebt reports whether overdrafts have taken the cache too far past a limit.
func (internalAPI) InDebt(c *Cache) bool { return c.inDebt() }

// DebtGrew is for the end of a unit that has overdrawn the cache. It reports whether
// the cache is in debt, and larger than the last such unit left it.
func (internalAPI) DebtGrew(c *Cache) bool {
	d, now, _ := c.balance()
	before := d.latest
	d.latest = now
	return c.inDebt() && (now.bytes > before.bytes || now.keys > before.keys)
}

func (c *Cache) inDebt() bool {
	d, now, over := c.balance()
	if !d.open || over.bytes <= 0 && over.keys <= 0 {
		*d = debt{}
		return false
	}
	d.lowest = size{min(d.lowest.bytes, now.bytes), min(d.lowest.keys, now.keys)}
	return min(over.bytes, now.bytes-d.lowest.bytes) > allowance(c.limit()) ||
		min(over.keys, now.keys-d.lowest.keys) > max(c.config.MaxKeys/16, leastKeysAllowed)
}

// overdraw reports whether a write that does not fit may go ahead.
func (c *Cache) overdraw(d demand) bool {
	p := c.pool
	if p.lender == nil || !p.lender.MayOverdraw(c, p.unit.changed) || d.bytes > 0 && !c.takeExcess(d.bytes, false) {
		return false
	}
	p.unit.oversized = c.table.rule.evictsAny() && max(d.bytes, d.pinnedBytes) > c.limit()
	if owed, now, _ := c.balance(); !owed.open {
		*owed = debt{open: true, lowest: now, latest: now}
	}
	return true
}

// noteOversized has a key that could never fit evicted first, as the unit ends. It
// would otherwise cost the cache all its other keys.
func (e *entry) noteOversized() {
	if c := e.cache; e.cost() > c.limit() {
		c.oversized, c.pool.unit.oversized = append(c.oversized, bytes.Clone(e.key)), false
	}
}

func (c *Cache) evictOversized() {
	for _, key := range c.oversized {
		if e := c.find(key); e.cost() > c.limit() && c.pool.mode == Active {
			c.expireOrEvict(e.record, e.hash, true)
		}
	}
	c.oversized = nil
}

// noteRefusal has the cache count as full until it has more room than now. A single
// write never passes a limit, so without this a cache would hardly ever be full. The
// refusal of a large write is ignored, since it can happen with much room left.
func (c *Cache) noteRefusal(d demand) {
	pinned, _ := c.table.pinned()
	room := c.ceiling() - pinned
	if !c.table.rule.evictsAny() && room < d.pinnedBytes && d.pinnedBytes <= c.limit()/16 {
		*c.leastRoom() = max(room, 0) + 1
	}
}

// leastRoom is the room below which the cache is full. Those without a budget share it.
func (c *Cache) leastRoom() *int64 {
	if c.config.MaxBytes == 0 && !c.table.rule.evictsAny() {
		return &c.pool.fullBelow
	}
	return &c.fullBelow
}
