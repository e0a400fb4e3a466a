package cache

import (
	"iter"
	"math"
	"time"

	"github.com/respmux/respmux/internal/store/evict"
)

// An Item is a view of one key and its value. Its methods count as no use of the
// key, and may be called until that changes or the command ends; in a snapshot's
// visitor, only during the call. Its slices are valid until the command ends.
type Item struct {
	Cache     *Cache
	Key       []byte
	Type      Type
	ExpiresAt int64 // in Unix milliseconds; 0 if never

	table  *table
	record record
}

func (t *table) item(c *Cache, r record) Item {
	return Item{c, r.Key(), t.pool.types[t.pool.kindOf(r)].name, t.expiry(r), t, r}
}

// blob returns a packed value, or nil. It is not lent.
func (it Item) blob() []byte {
	if isBoxed(it.record) {
		return nil
	}
	return it.record.Value()
}

// object returns a value that is not packed, or nil.
func (it Item) object() object {
	if !isBoxed(it.record) {
		return nil
	}
	return it.table.pool.box(it.record).object
}

// entry lets the types' own code read the value. It must not be edited.
func (it Item) entry() entry { return entry{cache: it.Cache, record: it.record} }

// Len is the number of a collection's elements, members or fields. For any other
// type it is 1.
func (it Item) Len() int {
	switch e := it.entry(); it.Type {
	case TypeHash:
		return e.hashLen()
	case TypeList:
		return e.listLen()
	case TypeSet:
		return e.setLen()
	case TypeZSet:
		return e.zset().len()
	case TypeStream:
		return e.stream().log.Len()
	}
	return 1
}

// Words yields what [Value].Words would have: nothing for a sorted set or a stream.
func (it Item) Words() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { it.eachWord(yield) }
}

func (it Item) eachWord(yield func([]byte) bool) {
	switch e := it.entry(); it.Type {
	case TypeString:
		yield(e.lend())
	case TypeHash:
		scanHash(e.hashtable(), e.lend(), 0, math.MaxInt, func(field, value []byte) bool { return yield(field) && yield(value) })
	case TypeList:
		walkList(e.longList(), e.lend(), 0, e.listLen(), yield)
	case TypeSet:
		scanSet(e.hashtable(), e.lend(), 0, math.MaxInt, yield)
	default:
		if o, ok := it.object().(encoder); ok {
			yield(o.encode(nil))
		}
	}
}

// Scored yields a sorted set's members and scores, in order, and nothing for any
// other type.
func (it Item) Scored() iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) {
		if e := it.entry(); it.Type == TypeZSet {
			e.lendZSet().walk(0, math.MaxInt, false, yield)
		}
	}
}

// Encoding names the form that the value is kept in, in Redis's terms.
func (it Item) Encoding() string {
	if o := it.object(); o != nil {
		return o.encoding()
	}
	p := it.table.pool
	return p.types[p.kindOf(it.record)].encoding(it.blob())
}

// Size is the key's part of [Stats].Bytes.
func (it Item) Size() int64 { return it.table.cost(it.record) }

// Idle is the time since the key was last read or written. It is in seconds for the first hour,
// may be up to four minutes short after that, and starts again from zero after 24 days.
func (it Item) Idle() time.Duration { return it.table.idle(it.record) }

// Frequency returns the count of the key's recent uses, from 0 to 255, if its
// cache has one of the lfu policies. A key that the policy may not evict has 0.
func (it Item) Frequency() (uses int, ok bool) {
	t, n := it.table, it.record.ID()
	lfu, ok := t.policy.(*evict.LFU)
	if t.rule.volatile {
		n = int(it.record.Link()) - 1
	}
	if !ok || n < 0 || n >= t.known {
		return 0, ok
	}
	return lfu.Count(n), true
}
