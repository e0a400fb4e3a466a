package cache

// This file lets a command that has begun to write finish, although its cache has
// no more room. The router decides which commands may, and refuses the next ones.

const (
	// maxOverdraft is how far one command may take a cache past its limit. It is more
	// than a transaction can carry, so only a script or a command that multiplies its
	// input meets it.
	maxOverdraft = 256 << 20

	// Overdrafts may add up to a sixteenth of a limit, and at least to these, before
	// the cache is in debt.
	leastBytesAllowed = 256 << 10
	leastKeysAllowed  = 64
)

// A unit is the work between two calls of Settle.
type unit struct{ changed bool }

// A debt follows a cache from its first overdraft until it is within its limits again.
type debt struct {
	open bool
	// Measuring from the lowest size since then leaves out any excess that came of a
	// load or a lowered limit.
	lowest size
	latest size // after the latest unit that overdrew
}

type size struct{ bytes, keys int64 }

func (c *Cache) size() size { return size{c.usage.bytes, int64(c.Len())} }

// SetLender has lend decide whether a write that does not fit may overdraw its cache.
// Changed says that the unit has changed data already.
func (wiring) SetLender(p *Pool, lend func(c *Cache, changed bool) bool) { p.lend = lend }

// Changed reports whether the present unit has changed data.
func (wiring) Changed(p *Pool) bool { return p.unit.changed }

// HasRoom reports whether a unit may begin that will store about total bytes, and at
// most largest in one write. Zeros ask whether the cache is full.
func (wiring) HasRoom(c *Cache, total, largest int64) bool {
	if c.pool.shortOf(total) {
		return false
	}
	if c.unchecked() {
		return true
	}
	bytes, keys := c.table.pinned()
	room, least := c.ceiling()-bytes, c.leastRoom()
	if room >= *least {
		*least = 0
	}
	if c.table.rule.evictsAny() {
		total = largest
	}
	return room >= max(total, *least) && (c.config.MaxKeys == 0 || keys <= c.config.MaxKeys)
}

// CouldHold reports whether n bytes would fit in the cache if it had no others.
func (wiring) CouldHold(c *Cache, n int64) bool { return c.unchecked() || n <= c.limit() }

// InDebt reports whether overdrafts have taken the cache too far past a limit.
func (wiring) InDebt(c *Cache) bool { return c.inDebt() }

// DebtGrew is for the end of a unit that has overdrawn the cache. It reports whether
// the cache is in debt, and larger than the last such unit left it.
func (wiring) DebtGrew(c *Cache) bool {
	before, now := c.debt.latest, c.size()
	c.debt.latest = now
	return c.inDebt() && (now.bytes > before.bytes || now.keys > before.keys)
}

func (c *Cache) inDebt() bool {
	d, bytes, keys := &c.debt, c.usage.bytes, int64(c.Len())
	overBytes, overKeys := bytes-c.ceiling(), int64(0)
	if c.config.MaxKeys > 0 {
		overKeys = keys - c.config.MaxKeys
	}
	if !d.open || overBytes <= 0 && overKeys <= 0 {
		*d = debt{}
		return false
	}
	d.lowest = size{min(d.lowest.bytes, bytes), min(d.lowest.keys, keys)}
	return min(overBytes, bytes-d.lowest.bytes) > max(c.limit()/16, leastBytesAllowed) ||
		min(overKeys, keys-d.lowest.keys) > max(c.config.MaxKeys/16, leastKeysAllowed)
}

// overdraw reports whether a write that does not fit may go ahead.
func (c *Cache) overdraw(d demand) bool {
	p := c.pool
	if d.bytes > maxOverdraft || c.table.rule.evictsAny() && d.bytes > c.limit() {
		return false // the second would cost the cache all its other keys
	}
	if p.lend == nil || !p.lend(c, p.unit.changed) {
		return false
	}
	if !c.debt.open {
		c.debt = debt{open: true, lowest: c.size(), latest: c.size()}
	}
	return true
}

// overdraftSpent reports whether this command has taken the cache as far as it may.
func (c *Cache) overdraftSpent() bool {
	switch p := c.pool; {
	case !c.isWriter || c.recent.grown <= maxOverdraft:
		return false
	case c.config.MaxBytes > 0:
		return c.usage.bytes-c.config.MaxBytes > maxOverdraft
	default:
		return p.maxBytes > 0 && p.total.claimed-(p.maxBytes-p.reserved) > maxOverdraft
	}
}

// noteRefusal has the cache count as full until it has more room than now. A single
// write never passes a limit, so otherwise a cache would hardly ever be full. A large
// write says nothing of that.
func (c *Cache) noteRefusal(d demand) {
	bytes, _ := c.table.pinned()
	room := c.ceiling() - bytes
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
