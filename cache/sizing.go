package cache

// This file estimates a cache's hit rate at other budgets.

import (
	"cmp"
	"math"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/sizing"
)

const (
	sampledKeys   = 512 // about how many the miniature at the real size has
	leastSampled  = 192 // in a small cache, where a quarter of the keys would be fewer
	maxEstimators = 128 // in a pool; each takes about 400 KB
	sampleRange   = 1 << 24
	leastWindow   = 1 << 20 // reads, after which the earlier ones count half
)

// A HitRateEstimate is the hit rate that a cache would have had lately at some budget.
type HitRateEstimate struct {
	Scale   float64 // of its real budget
	HitRate float64 // from 0 to 1
}

// HitRates estimates the hit rate at half, once, twice and four times the cache's budget, assuming that
// a client stores what it misses. There are none until the cache is a quarter full, or has evicted if it
// has no budget of its own, and has been read since. At most 128 caches of a pool have them at once.
func (c *Cache) HitRates() (all []HitRateEstimate) {
	e := c.table.estimator
	if e == nil {
		return nil
	}
	reads, misses := e.window(c)
	if reads <= 0 {
		return nil
	}
	for i, ratio := range e.model.Misses() {
		all = append(all, HitRateEstimate{sizing.Scales[i], max(0, 1-ratio*misses/reads)})
	}
	return all
}

type estimator struct {
	model *sizing.Model
	basis basis
	// The cache's counters where the window begins.
	reads, misses float64
	// What an edit makes of a key is looked up when the next sampled key comes, or before it is evicted.
	edited     []byte
	editedHash uint64
}

// A basis is what a model is of. A new one replaces it when that changes.
type basis struct {
	maxBytes, maxKeys int64
	rule              *rule
	share             float64 // of the keys that are sampled
}

func (b basis) resembles(other basis) bool {
	near := func(x, y, factor float64) bool { return x <= y*factor && y <= x*factor }
	return b.rule == other.rule && b.maxKeys == other.maxKeys && near(float64(b.maxBytes), float64(other.maxBytes), 1.1) && near(b.share, other.share, 2)
}

func (e *estimator) window(c *Cache) (reads, misses float64) {
	return float64(c.counts.Hits+c.counts.Misses) - e.reads, float64(c.counts.Misses) - e.misses
}

func (t *table) isSampled(hash uint64) bool { return uint32(hash>>16)%sampleRange < t.sampleBelow }

// reviewEstimator starts, ages or ends the estimate. It comes once in a few dozen uses.
func (c *Cache) reviewEstimator() {
	t, b := c.table, basis{maxBytes: c.config.MaxBytes, maxKeys: c.config.MaxKeys, rule: c.rule}
	if b.maxBytes+b.maxKeys == 0 && c.hasEvicted && c.pool.maxBytes > 0 {
		b.maxBytes = c.usage.bytes // its share of the pool
	}
	keys, fullness := float64(t.dict.Len()), 0.0
	if b.maxBytes > 0 {
		fullness = float64(c.usage.bytes) / float64(b.maxBytes)
	}
	if b.maxKeys > 0 {
		fullness = max(fullness, keys/float64(b.maxKeys))
	}
	perKey := fullness / max(keys, 1)
	b.share = min(sampledKeys*perKey, max(0.25, leastSampled*perKey), 1)
	if e := t.estimator; e != nil {
		if reads, misses := e.window(c); reads >= 0 && misses >= 0 && b.resembles(e.basis) {
			if reads > max(leastWindow, 16*keys) {
				e.reads, e.misses = e.reads+reads/2, e.misses+misses/2
				e.model.Age()
			}
			return
		}
		t.dropEstimator()
	}
	if fullness < 0.25 || c.rule.never || c.pool.estimators == maxEstimators {
		return
	}
	newPolicy := func() sizing.Policy { return cmp.Or(c.rule.modelledBy, c.pool.rules["lru"]).newPolicy(&c.pool.arena) }
	t.estimator = &estimator{basis: b, model: sizing.New(float64(b.maxBytes)*b.share, float64(b.maxKeys)*b.share, 3*sampledKeys, newPolicy)}
	t.estimator.reads, t.estimator.misses = t.estimator.window(c)
	t.sampleBelow = uint32(math.Ceil(b.share * sampleRange))
	c.pool.estimators++
}

func (t *table) dropEstimator() {
	if t.estimator != nil {
		t.estimator.model.Release()
		t.estimator, t.sampleBelow = nil, 0
		t.pool.estimators--
	}
}

func (t *table) describe(r record, hash uint64) sizing.Key {
	if !r.Exists() {
		return sizing.Key{Hash: hash}
	}
	return sizing.Key{Hash: hash, Bytes: t.cost(r), Expires: t.expiry(r)}
}

// sample gives the model a use of a sampled key.
func (e *entry) sample(isRead bool) {
	t := e.cache.table
	if !t.pool.arena.Reserve(0, arena.Ordinary) {
		t.dropEstimator() // the data needs the memory more
		return
	}
	t.finishEdit()
	if est := t.estimator; isRead {
		est.model.Read(t.describe(e.record, e.hash), t.pool.now)
	} else if len(e.key) <= maxNotedKey {
		est.edited, est.editedHash = append(est.edited[:0], e.key...), e.hash
	}
}

func (t *table) finishEdit() {
	if e := t.estimator; e.editedHash != 0 {
		e.model.Write(t.describe(t.dict.Find(e.edited, e.editedHash), e.editedHash))
		e.editedHash = 0
	}
}
