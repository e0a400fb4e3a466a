package cache

import (
	"slices"

	"github.com/respmux/respmux/internal/store/dict"
)

// Prefetch says that keys are about to be used. It changes and counts nothing,
// but makes a few dozen look-ups in a large cache much faster.
func (c *Cache) Prefetch(keys [][]byte) {
	t := c.table
	if c.held || t.dict.Len() < dict.PrefetchFrom {
		return
	}
	for batch := range slices.Chunk(keys, dict.PrefetchBatch) {
		ids := t.dict.Prefetch(batch, c.pool.prefetched[:0])
		if policy, ok := t.policy.(interface{ Prefetch([]uint32) }); ok && !t.rule.volatile {
			policy.Prefetch(ids)
		}
	}
}

// PrefetchMembers is Prefetch for members of the hash, set or sorted set at key.
// It ignores any other value.
func (internalAPI) PrefetchMembers(c *Cache, key []byte, members [][]byte) {
	if c.held {
		return
	}
	r := c.table.dict.Get(key)
	if !r.Exists() || !isBoxed(r) {
		return
	}
	var d *dict.Dict
	switch o := c.pool.box(r).object.(type) {
	case *hashtable:
		d = &o.Dict
	case *zsetObject:
		d = o.Members()
	}
	if d != nil && d.Len() >= dict.PrefetchFrom {
		for batch := range slices.Chunk(members, dict.PrefetchBatch) {
			d.Prefetch(batch, c.pool.prefetched[:0])
		}
	}
}
