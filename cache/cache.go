package cache

import (
	"cmp"
	"errors"
	"strings"
	"time"
)

// Config is a cache's settings. The zero value sets no limit.
type Config struct {
	// MaxBytes is the budget for [Stats].Bytes, and MaxKeys the most keys.
	MaxBytes, MaxKeys int64
	// Policy is one of [Pool.Policies]. The default is "adaptive", or in a server
	// the default group's.
	Policy string
	// TTL is the life of a key that is stored without an expiry.
	TTL time.Duration
}

// Stats is a cache's size, and its counts since [Cache.ResetStats].
type Stats struct {
	Keys     int64
	Expiring int64         // keys that have an expiry
	AvgTTL   time.Duration // of those keys
	// Bytes is the memory taken by keys and values, with their share of the
	// index, of the timers and of the policy's state.
	Bytes               int64
	Hits, Misses        int64 // of reads
	Evictions, Expiries int64
	// ExpiringHashes is the number of hashes with a field that expires, and FieldExpiries that of the fields which have.
	ExpiringHashes, FieldExpiries int64
}

// A Cache is one keyspace, with its own budget and eviction policy.
type Cache struct {
	pool       *Pool
	table      *table // the contents
	config     Config
	rule       *rule
	ownPolicy  string // "" if it follows the pool's
	hasEvicted bool
	index      int
	dropped    bool

	entered, held bool // by the running unit; by a parked one
	before        contents

	attemptObservers []*attemptObserver
	counts           Stats // only the counters are kept here

	usage                             usage // as entered in the pool's ledger
	byExpiry, bySize, bySizeInCommons rank
	debt                              debt
	excess                            int64    // see excess.go
	oversized                         [][]byte // keys; see noteOversized
	fullBelow                         int64    // see leastRoom
	recent                            recent
	isWriter, isBusy                  bool // listed in Pool.writers, Pool.busy
}

// Pool returns the pool that the cache belongs to.
func (c *Cache) Pool() *Pool { return c.pool }

// Index is the number by which the effects MOVE, COPY and SWAPDB name the cache.
// [Pool.New] counts up from 0.
func (c *Cache) Index() int { return c.index }

// SetIndex changes the index. A cache that already has n gets this one's.
func (c *Cache) SetIndex(n int) {
	c.enter()
	if c.dropped {
		return
	}
	caches := c.pool.caches
	delete(caches, c.index)
	if other := caches[n]; other != nil {
		other.enter()
		other.index, caches[c.index] = c.index, other
	}
	c.index, caches[n] = n, c
}

// Config returns the settings, with the policy's name filled in.
func (c *Cache) Config() Config { return c.config }

// Configure replaces the settings. Keys over a lowered limit are evicted, and a
// new policy learns of the keys, a slice at a time.
func (c *Cache) Configure(config Config) error {
	c.enter()
	p := c.pool
	own := strings.ToLower(config.Policy)
	config.Policy = cmp.Or(own, p.defaultPolicy, defaultPolicy)
	rule, err := p.findRule(config.Policy)
	switch {
	case c.dropped:
		return ErrDropped
	case err != nil:
		return err
	case config.MaxBytes < 0 || config.MaxKeys < 0 || config.TTL < 0:
		return errors.New("maxbytes, maxkeys and ttl must not be negative")
	}
	reserved := p.reserved - c.config.MaxBytes + config.MaxBytes
	if err := checkBudgets(reserved, p.maxBytes); err != nil {
		return err
	}
	p.reserved, c.config, c.rule, c.ownPolicy = reserved, config, rule, own
	c.refresh()
	return nil
}

// refresh brings all that depends on the settings and the contents into line,
// after either has been replaced.
func (c *Cache) refresh() {
	c.table.cache = c
	c.table.follow(c.rule)
	c.account()
	c.recent, c.pool.grown = recent{}, 0 // any excess is for Maintain, not for Settle
	c.markWritten()
	c.schedule()
}

// Stats returns the size and the counts. While a long command holds the cache, the size is
// that from before the command.
func (c *Cache) Stats() Stats {
	s, t := c.counts, c.table
	s.Keys, s.Expiring, s.Bytes = int64(t.dict.Len()), int64(t.timers.Len()), t.bytes()
	if c.held {
		s.Keys, s.Expiring, s.Bytes = int64(c.before.keys), int64(c.before.expiring), c.before.bytes
	}
	if t.fieldExpiries != nil {
		s.ExpiringHashes = int64(t.fieldExpiries.Len())
	}
	if t.timers.Len() > 0 && s.Expiring > 0 {
		const longest = int64(1<<63-1) / int64(time.Millisecond)
		s.AvgTTL = time.Duration(min(max(t.timers.Mean()-c.pool.now, 0), longest)) * time.Millisecond
	}
	return s
}

// ResetStats sets the counts to zero.
func (c *Cache) ResetStats() { c.counts = Stats{} }

// Len is the number of keys, with any that have expired and are not yet deleted.
func (c *Cache) Len() int {
	c.enter()
	return c.table.dict.Len()
}

// VisibleLen is [Cache.Len] without the keys that [Pool.HideKeys] hides. While any may be, it looks at every key.
func (c *Cache) VisibleLen() int {
	n := c.Len()
	for id := 0; c.pool.hidden != nil && id < c.table.dict.Len(); id++ {
		c.pool.meter().Step()
		if c.pool.hides(c.table.dict.At(id)) {
			n--
		}
	}
	return n
}

// Clear deletes every key, at once. Their memory is freed a slice at a time.
func (c *Cache) Clear() {
	c.enter()
	if !c.dropped && c.pool.checkWritable() == nil {
		c.emitAll("flushdb", c.effect("FLUSHDB"))
		c.noteFlush()
		c.empty()
	}
}

// Drop clears the cache and takes it out of the pool. From then on it is empty,
// and writes fail with [ErrDropped].
func (c *Cache) Drop() {
	c.enter()
	if c.dropped || c.pool.checkWritable() != nil {
		return
	}
	c.emitAll("drop", nil)
	c.empty()
	c.pool.reserved -= c.config.MaxBytes
	c.dropped = true
	delete(c.pool.caches, c.index)
}

func (c *Cache) empty() {
	c.table.cache = nil
	if c.table.walk == nil { // or else the snapshot still needs it
		c.pool.discard(c.table)
	}
	c.table = c.pool.newTable()
	c.refresh()
}

// Swap exchanges the contents of two caches. Settings and counts stay, so either
// may then have keys to evict.
func (c *Cache) Swap(other *Cache) error {
	if err := c.checkPeer(other); err != nil || c == other {
		return err
	}
	c.emitAll("swapdb", c.effect("SWAPDB").int(int64(c.index)).int(int64(other.index)))
	other.emitAll("swapdb", nil)
	c.table, other.table = other.table, c.table
	c.refresh()
	other.refresh()
	return nil
}

func (c *Cache) checkPeer(other *Cache) error {
	if c.pool != other.pool {
		return errOtherPool
	}
	c.enter()
	other.enter()
	if c.dropped || other.dropped {
		return ErrDropped
	}
	return c.pool.checkWritable()
}
