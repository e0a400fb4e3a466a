package cache

// This file bounds how far writes can take caches past their budgets, one by one and all together.
//
// A cache passes its budget in two ways: while a command runs, since eviction comes afterwards, and
// by an overdraft, which lasts until keys are deleted. The allowance of a sixteenth is the cache's
// own. What lies beyond is its excess, for which all caches draw on one limit.

import "github.com/respmux/respmux/internal/store/arena"

// maxExcess is the limit in a pool that has no lender.
const maxExcess = 256 << 20

// A lender is the router, as the one who decides on writes that pass a limit.
type lender interface {
	// MayOverdraw is asked about a write that does not fit. Changed says that the unit has changed data already.
	MayOverdraw(c *Cache, changed bool) bool
	// MaxExcess returns the excess that c may have beside the others'. Evictable says that the end of the
	// unit will take it back.
	MaxExcess(c *Cache, others int64, evictable bool) int64
	// SetExcess is told each new sum of the caches' excess.
	SetExcess(total int64)
}

// SetLender has l decide on the writes that pass a limit.
func (internalAPI) SetLender(p *Pool, l lender) { p.lender = l }

// SetResidentLimit has writes refused before they take the process past a limit on resident memory.
func (internalAPI) SetResidentLimit(p *Pool, limit arena.ResidentLimit) {
	p.arena.SetResidentLimit(limit)
}

func allowance(limit int64) int64 { return max(limit/16, leastBytesAllowed) }

func pastAllowance(bytes, limit int64) int64 {
	if limit == 0 || bytes <= limit {
		return 0
	}
	return max(bytes-limit-allowance(limit), 0)
}

// takeExcess reports whether the cache may grow by n bytes, and counts the excess that this makes.
// Whatever came of a load or of a lowered limit is not counted.
func (c *Cache) takeExcess(n int64, evictable bool) bool {
	p := c.pool
	own, past := &c.excess, pastAllowance(c.usage.bytes+n, c.config.MaxBytes)
	if c.config.MaxBytes == 0 {
		own, past = &p.sharedExcess, pastAllowance(p.total.claimed+n, p.maxBytes)
	}
	if past == 0 {
		return true
	}
	next, others, most := min(past, *own+n), p.excess-*own, int64(maxExcess)
	if p.lender != nil {
		most = p.lender.MaxExcess(c, others, evictable)
	}
	// One value that fits the budget can always be stored, unless that would be on top of other long commands'.
	isOneValue := evictable && !p.unit.changed && (n <= leastBytesAllowed || others == 0 || p.parked == 0)
	if next > most && !isOneValue {
		return false
	}
	p.setExcess(own, next)
	return true
}

// settleExcess gives back the excess that the cache, or those that share the cap, no longer have.
func (c *Cache) settleExcess() {
	p := c.pool
	p.setExcess(&c.excess, min(c.excess, pastAllowance(c.usage.bytes, c.config.MaxBytes)))
	p.setExcess(&p.sharedExcess, min(p.sharedExcess, pastAllowance(p.total.claimed, p.maxBytes)))
}

func (p *Pool) setExcess(own *int64, n int64) {
	if n == *own {
		return
	}
	p.excess, *own = p.excess+n-*own, n
	if p.lender != nil {
		p.lender.SetExcess(p.excess)
	}
}
