package cache

import (
	"cmp"
	"math"
	"slices"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/evict"
)

// recent is what the last command to write to a cache wrote. Eviction spares
// those keys until another command writes, so that they can be read back.
type recent struct {
	command uint64
	hashes  []uint64
	sorted  bool  // all but the last
	grown   int64 // bytes added since the last Settle
	probe   int   // where the search for a key that is not spared resumes
}

func (c *Cache) noteWrite(hash uint64) {
	if !c.limited() {
		return
	}
	p, r := c.pool, &c.recent
	if !p.wrote {
		p.wrote = true
		p.nextCommand()
	}
	if r.command != p.command {
		if cap(r.hashes) > 1024 {
			r.hashes = nil
		}
		r.command, r.hashes = p.command, r.hashes[:0]
	}
	if n := len(r.hashes); n == 0 || r.hashes[n-1] != hash {
		r.hashes, r.sorted = append(r.hashes, hash), false
	}
	c.markWritten()
}

func (p *Pool) nextCommand() {
	p.commands++
	p.command = p.commands
}

// markWritten has the next Settle look at the cache.
func (c *Cache) markWritten() {
	if !c.isWriter {
		c.isWriter, c.recent.grown = true, 0
		c.pool.writers = append(c.pool.writers, c)
	}
}

func (c *Cache) spares(victim record) bool {
	r := &c.recent
	if r.command != c.pool.command || len(r.hashes) == 0 {
		return false
	}
	hash, last := c.table.dict.Hash(victim.Key()), len(r.hashes)-1
	if !r.sorted {
		pace.SortFunc(c.pool.meter(), r.hashes[:last], cmp.Compare)
		r.sorted = true
	}
	_, found := slices.BinarySearch(r.hashes[:last], hash)
	return found || hash == r.hashes[last]
}

// follow puts the table under a rule. A new policy starts out knowing no key.
func (t *table) follow(r *rule) {
	if t.rule == r {
		return
	}
	t.dropPolicy()
	t.rule = r
	if r.newPolicy != nil {
		t.policy = r.newPolicy(&t.pool.arena)
	}
	if lru, ok := t.policy.(*evict.LRU); ok {
		lru.SetClock(&t.pool.now)
	}
}

// An arenaPolicy is a built-in policy that has memory in the arena.
type arenaPolicy struct{ evict.Releaser }

func (p arenaPolicy) release() bool { return p.Release() }

func (t *table) dropPolicy() {
	if p, ok := t.policy.(evict.Releaser); ok {
		t.pool.discard(arenaPolicy{p})
	}
	t.policy, t.known = nil, 0
}

// members is the number of keys that may be evicted.
func (t *table) members() int {
	switch {
	case t.rule.never:
		return 0
	case t.rule.volatile:
		return t.timers.Len()
	}
	return t.dict.Len()
}

func (t *table) member(n int) record {
	if t.rule.volatile {
		return t.timed(n)
	}
	return t.dict.At(n)
}

// policyIsBehind reports whether there are members that the policy does not know, and
// memory to tell it of them.
func (t *table) policyIsBehind() bool {
	return t.policy != nil && t.known < t.members() && !t.pool.short()
}

// catchUpPolicy tells the policy of up to n more members.
func (t *table) catchUpPolicy(n int) {
	for ; n > 0 && t.policyIsBehind(); n-- {
		t.addToPolicy(t.known, t.dict.Hash(t.member(t.known).Key()))
	}
}

func (c *Cache) overBudget() bool {
	return c.config.MaxBytes > 0 && c.usage.bytes > c.config.MaxBytes ||
		c.config.MaxKeys > 0 && int64(c.table.dict.Len()) > c.config.MaxKeys
}

// evict removes one key, an expired one for choice, and reports whether it could.
func (c *Cache) evict() bool {
	c.take()
	if c.expireSoonest() {
		return true
	}
	r := c.victim()
	if r.Exists() {
		c.expireOrEvict(r, c.table.dict.Hash(r.Key()), true)
	}
	return r.Exists()
}

// victimTries is how often a rule is asked before its advice is given up on.
const victimTries = 4

// victim returns the key to evict, or none if only the last one written is left.
func (c *Cache) victim() record {
	t, recent := c.table, &c.recent
	n := t.members()
	if n == 0 {
		return record{}
	}
	if t.rule.soonest {
		if r := c.soonestVictim(victimTries); r.Exists() {
			return r
		}
	}
	t.catchUpPolicy(8)
	for try := 0; try < victimTries && t.known > 0; try++ {
		// A plugin's policy that names no key must not bring the server down.
		i := min(max(t.policy.Victim(), 0), t.known-1)
		if r := t.member(i); !c.spares(r) {
			return r
		}
		t.policy.Touch(i)
	}
	for range min(n, len(recent.hashes)+1) {
		c.pool.meter().Step()
		recent.probe = (recent.probe + 1) % n
		if r := t.member(recent.probe); !c.spares(r) {
			return r
		}
	}
	if len(recent.hashes) > 1 { // the command's writes do not fit together
		recent.hashes = recent.hashes[len(recent.hashes)-1:]
		return c.victim()
	}
	return record{}
}

// soonestVictim returns the key closest to expiry that is not spared.
func (c *Cache) soonestVictim(tries int) record {
	timers := &c.table.timers
	if tries == 0 || timers.Len() == 0 {
		return record{}
	}
	pos := timers.Soonest()
	r := c.table.timed(pos)
	if c.spares(r) {
		at := timers.Time(pos)
		timers.SetTime(pos, math.MaxInt64)
		r = c.soonestVictim(tries - 1)
		timers.SetTime(pos, at)
	}
	return r
}
