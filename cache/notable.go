package cache

// This file finds a cache's hottest and largest keys, from a sample of its uses.

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
)

const (
	maxNotedKey = 512 // bytes; longer keys are passed over
	hotKeys     = 64
	largeKeys   = 16
	// One use in about maxGap is noted, but more of the first few thousand.
	maxGap    = 128
	hotWindow = 1 << 20 // uses, after which the counts are halved
)

// A NotableKey is a key and its figure.
type NotableKey struct {
	Key   []byte // the caller's own
	Value int64
}

type notedKey struct {
	hash         uint64
	key          []byte
	value, doubt int64 // doubt is how much of the value may be other keys'
}

// notables are a table's.
type notables struct {
	untilNoted int32
	gap        int32
	uses       int64 // in the window
	hot, large []notedKey
	leastLarge int64 // what a key must exceed to be one of those
}

// noteUse comes after each look-up that a command makes.
func (e *entry) noteUse(isRead bool) {
	t := e.cache.table
	t.untilNoted--
	if t.untilNoted < 0 || t.isSampled(e.hash) {
		e.noteRareUse(isRead)
	}
}

func (e *entry) noteRareUse(isRead bool) {
	t := e.cache.table
	if t.untilNoted < 0 {
		t.countUse(e.key, e.hash)
		if e.exists() {
			t.noteSize(e.record, e.hash)
		}
		e.cache.reviewEstimator()
	}
	if t.isSampled(e.hash) {
		e.sample(isRead)
	}
}

// countUse is the Space-Saving algorithm: a new key takes the place, and the count, of the least.
func (n *notables) countUse(key []byte, hash uint64) {
	weight := int64(n.gap) + 1
	n.uses += weight
	n.gap = int32(min(n.uses/256, maxGap))
	n.untilNoted = rand.Int32N(2*n.gap + 1) // at random, so that no rhythm of the clients hides a key
	if n.uses > hotWindow {
		n.uses /= 2
		for i := range n.hot {
			n.hot[i].value, n.hot[i].doubt = n.hot[i].value/2, n.hot[i].doubt/2
		}
	}
	if len(key) > maxNotedKey {
		return
	}
	k, isNew := place(&n.hot, hotKeys, key, hash)
	if isNew {
		k.doubt = k.value
	}
	k.value += weight
}

// place returns a key's place in a list, which is that of the least if the key is new and the list full.
func place(list *[]notedKey, most int, key []byte, hash uint64) (k *notedKey, isNew bool) {
	all, least := *list, 0
	for i := range all {
		if all[i].hash == hash {
			return &all[i], false
		}
		if all[i].value < all[least].value {
			least = i
		}
	}
	if len(all) < most {
		least = len(all)
		*list = append(*list, notedKey{})
	}
	k = &(*list)[least]
	k.hash, k.key = hash, append(k.key[:0], key...)
	return k, true
}

func (t *table) noteSize(r record, hash uint64) {
	size := t.cost(r)
	if size <= t.leastLarge || len(r.Key()) > maxNotedKey {
		return
	}
	if len(t.large) > 0 && t.large[0].hash == hash { // a large key is often written many times in a row
		t.large[0].value = size
		return
	}
	k, _ := place(&t.large, largeKeys, r.Key(), hash)
	k.value = size
	*k, t.large[0] = t.large[0], *k
	if len(t.large) == largeKeys {
		t.leastLarge = slices.MinFunc(t.large, func(a, b notedKey) int { return cmp.Compare(a.value, b.value) }).value
	}
}

// HotKeys returns the keys that have been used most lately, present or not, each with an estimate of
// its uses. It finds those that have over a 64th of the uses, and passes over keys of more than 512 bytes.
func (c *Cache) HotKeys() []NotableKey {
	t := c.table
	return rankNoted(t.hot, func(k notedKey) int64 {
		if k.doubt > 0 && k.value-k.doubt <= 4*int64(t.gap+1) {
			return 0 // it may have been sampled by chance
		}
		return k.value - k.doubt
	})
}

// BigKeys returns up to 16 of the largest keys, each with its bytes. They are noted as they are
// written or read, so once some have been removed, an idle key may be missing from a cache of over
// 256. It passes over keys of more than 512 bytes.
func (c *Cache) BigKeys() []NotableKey {
	const looks = 256
	t := c.table
	if !c.held {
		before := t.large
		t.large, t.leastLarge = nil, 0
		for _, k := range before {
			if r := t.dict.Find(k.key, k.hash); r.Exists() && t.isListed(r) {
				t.noteSize(r, k.hash)
			}
		}
		n := t.dict.Len()
		for i, first := 0, rand.IntN(n+1); i < min(looks, n); i++ {
			if r := t.dict.At((first + i) % n); t.isListed(r) {
				t.noteSize(r, t.dict.Hash(r.Key()))
			}
		}
	}
	return rankNoted(t.large, func(k notedKey) int64 { return k.value })
}

func rankNoted(list []notedKey, value func(notedKey) int64) (keys []NotableKey) {
	for _, k := range list {
		if v := value(k); v > 0 {
			keys = append(keys, NotableKey{bytes.Clone(k.key), v})
		}
	}
	slices.SortFunc(keys, func(a, b NotableKey) int { return cmp.Or(cmp.Compare(b.Value, a.Value), bytes.Compare(a.Key, b.Key)) })
	return keys
}
