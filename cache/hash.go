package cache

import (
	"errors"
	"iter"
	"math"
	"strconv"

	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/store/dict"
	"github.com/respmux/respmux/internal/store/pack"
)

// Hash is a handle on a map from fields to values, both byte strings. An absent
// key is an empty hash: the first field creates the key, and it goes with the last.
//
// It and its slices are valid until the command ends: see Collections, in the
// package comment.
type Hash struct{ held heldKey }

// Hash returns the hash at key, or [ErrWrongType]. It counts as a hit or a miss
// if the handle's first use is a read.
func (c *Cache) Hash(key []byte) (h Hash, err error) {
	err = h.held.open(c, key, hashKind)
	if p := c.pool; c.table.fieldExpiries != nil && p.mode == Active && !p.frozen && p.overdue(h.held.hashtable()) > 0 {
		h.held.expireFields(math.MaxInt)
	}
	return h, err
}

// Len is the number of fields.
func (h *Hash) Len() int {
	h.held.forReading()
	return h.held.hashLen() - h.held.cache.pool.overdue(h.held.hashtable())
}

// Get returns a field's value.
func (h *Hash) Get(field []byte) (value []byte, ok bool) {
	h.held.forReading()
	if t := h.held.hashtable(); t != nil {
		if f := t.Get(field); h.held.cache.pool.isLive(t, f) {
			return t.Lend(f), true
		}
		return nil, false
	}
	offset, value := packedHash(h.held.lend()).find(field)
	return value, offset >= 0
}

// All yields the fields and their values: in the order added while the hash is
// small, and otherwise in any. The loop may set or delete the field that it was
// given; after any other change it may meet a field twice.
func (h *Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { h.Scan(0, math.MaxInt, yield) }
}

// Scan calls visit for about count fields, or for all of a small hash, or until
// it returns false. Cursors work as in [Cache.Scan].
func (h *Hash) Scan(cursor uint64, count int, visit func(field, value []byte) bool) (next uint64) {
	h.held.forReading()
	if t, p := h.held.hashtable(), h.held.cache.pool; p.overdue(t) > 0 {
		return t.scan(cursor, count, func(f dict.Entry) bool { return !p.isLive(t, f) || visit(f.Key(), t.Lend(f)) })
	}
	return scanHash(h.held.hashtable(), h.held.lend(), cursor, count, visit)
}

func scanHash(t *hashtable, p packedHash, cursor uint64, count int, visit func(field, value []byte) bool) uint64 {
	if t != nil {
		return t.scan(cursor, count, func(f dict.Entry) bool { return visit(f.Key(), t.Lend(f)) })
	}
	p.each(visit)
	return 0
}

// Sample yields n different fields chosen at random, or all if there are fewer,
// with their values. Their order is not random. The loop must not change the hash.
func (h *Hash) Sample(n int) iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { h.pick(distinctPicks, n, yield) }
}

// Draw yields n fields, each chosen at random from all, with their values, unless
// the hash is empty. The loop must not change the hash.
func (h *Hash) Draw(n int) iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { h.pick(independentPicks, n, yield) }
}

func (h *Hash) pick(how picker, n int, yield func(field, value []byte) bool) {
	h.held.forReading()
	if t := h.held.hashtable(); t != nil {
		p := h.held.cache.pool
		overdue := p.overdue(t)
		isLive := func(i int) bool { return overdue == 0 || p.isLive(t, t.At(i)) }
		how.pickAmong(t.Meter(), n, t.Len()-overdue, t.Len(), isLive, func(i int) bool { return yield(t.At(i).Key(), t.Lend(t.At(i))) })
	} else if h.held.exists() {
		packedHash(h.held.lend()).pick(h.held.cache.pool.meter(), how, n, yield)
	}
}

// Set stores pairs, which are fields and values by turns, all of them or none. It
// returns how many fields were new. One call is the fast way to load a whole hash.
func (h *Hash) Set(pairs ...[]byte) (added int, err error) {
	if len(pairs)%2 != 0 {
		return 0, errFieldAlone
	}
	if err := h.held.forWriting(); err != nil || len(pairs) == 0 {
		return 0, err
	}
	return h.held.setFields("hset", pairs...)
}

// SetIfAbsent stores a field unless the hash has it, and reports whether it did.
func (h *Hash) SetIfAbsent(field, value []byte) (bool, error) {
	e := &h.held
	if err := e.forWriting(); err != nil {
		return false, err
	}
	if _, ok := e.fieldValue(field); ok {
		return false, nil
	}
	added, err := e.setFields("hset", field, value)
	return added > 0, err
}

// IncrBy adds n to the integer that a field's value spells, taking an absent
// field as 0, and returns the sum.
func (h *Hash) IncrBy(field []byte, n int64) (int64, error) {
	e := &h.held
	if err := e.forWriting(); err != nil {
		return 0, err
	}
	var old int64
	if value, ok := e.fieldValue(field); ok {
		old, ok = num.ParseInt(value)
		if !ok {
			return 0, errFieldNotInteger
		}
	}
	sum := old + n
	if (sum > old) != (n > 0) {
		return 0, ErrOverflow
	}
	if err := e.increment("hincrby", field, strconv.AppendInt(e.cache.pool.digits[:0], sum, 10)); err != nil {
		return 0, err
	}
	return sum, nil
}

// IncrByFloat adds a number to the one that a field's value spells, taking an
// absent field as 0, and returns the sum in a new slice. Both are text, because
// Redis adds them with more precision than a float64 has.
func (h *Hash) IncrByFloat(field, step []byte) (sum []byte, err error) {
	e, zero := &h.held, []byte("0")
	if _, err := num.AddLongDouble(nil, zero, step); errors.Is(err, num.ErrNotFinite) {
		return nil, errInfiniteStep
	} else if err != nil {
		return nil, ErrNotFloat
	}
	if err := e.forWriting(); err != nil {
		return nil, err
	}
	old, ok := e.fieldValue(field)
	if !ok {
		old = zero
	}
	if sum, err = num.AddLongDouble(nil, old, step); errors.Is(err, num.ErrBadAugend) {
		return nil, errFieldNotFloat
	} else if err != nil {
		return nil, ErrNaN
	}
	if err := e.increment("hincrbyfloat", field, sum); err != nil {
		return nil, err
	}
	return sum, nil
}

// Remove removes fields, and returns how many the hash had.
func (h *Hash) Remove(fields ...[]byte) (removed int) {
	e := &h.held
	if e.forWriting() != nil {
		return 0
	}
	t := e.hashtable()
	for _, field := range fields {
		e.step(field)
		if t != nil && t.drop(field) || t == nil && e.dropPacked(field) {
			removed++
		}
	}
	if removed > 0 {
		e.commitRemoval(e.hashLen(), "hdel", e.cache.effect("HDEL").bytes(e.key).all(fields))
	}
	return removed
}

func (e *entry) hashLen() int {
	if t := e.hashtable(); t != nil {
		return t.Len()
	}
	return packedHash(e.blob()).len()
}

// fieldValue returns a field's value, which is not lent.
func (e *entry) fieldValue(field []byte) (value []byte, ok bool) {
	if t := e.hashtable(); t != nil {
		if f := t.Get(field); f.Exists() {
			return f.Value(), true
		}
		return nil, false
	}
	offset, value := packedHash(e.blob()).find(field)
	return value, offset >= 0
}

// setFields checks for room, stores pairs and commits, with HSET as the effect.
func (e *entry) setFields(event string, pairs ...[]byte) (added int, err error) {
	if !e.cache.unchecked() {
		if err := e.roomInHash(pairs); err != nil {
			return 0, err
		}
	}
	if err := e.cache.reservePairs(e.key, pairs); err != nil {
		return 0, err
	}
	return e.putFields(event, pairs), nil
}

// putFields is setFields after the checks.
func (e *entry) putFields(event string, pairs [][]byte) (added int) {
	t := e.hashtable()
	for i := 0; i < len(pairs); i += 2 {
		e.step(pairs[i+1])
		var isNew, packed bool
		if t == nil {
			isNew, packed = e.putPacked(pairs[i], pairs[i+1])
			if !packed {
				t = e.unpackHash()
			}
		}
		if isNew || !packed && t.Put(pairs[i], pairs[i+1]) {
			added++
		} else if t != nil {
			t.expiries.remove(pairs[i])
		}
	}
	e.commit(event, e.cache.effect("HSET").bytes(e.key).all(pairs))
	return added
}

// roomInHash counts no saving from a shorter value, which keeps the check safe
// when a field is repeated.
func (e *entry) roomInHash(pairs [][]byte) error {
	var fields, longest, packed int // the last, and entries, are the growth in either form
	var entries int64
	for i := 0; i < len(pairs); i += 2 {
		field, value := len(pairs[i]), len(pairs[i+1])
		e.step(pairs[i])
		longest = max(longest, field, value)
		if old, ok := e.fieldValue(pairs[i]); !ok {
			fields++
			packed += pack.Size(field) + pack.Size(value)
			entries += dict.Cost(field, value, false)
		} else if value > len(old) {
			packed += value - len(old)
			entries += dict.Cost(field, value, false) - dict.Cost(field, len(old), false)
		}
	}
	if e.hashtable() != nil {
		return e.room(int(entries))
	}
	p := packedHash(e.blob())
	if longest <= maxPackedText && p.len()+fields <= maxPackedFields {
		return e.roomFor(hashHeader + len(p.pairs()) + packed)
	}
	for field, value := range p.each {
		entries += dict.Cost(len(field), len(value), false)
	}
	return e.roomForHashtable(entries)
}

func (e *entry) unpackHash() *hashtable {
	t := newHashtable(e.arena())
	for field, value := range packedHash(e.blob()).each {
		t.Put(field, value)
	}
	e.setObject(t)
	return t
}

func hashType() typeInfo {
	return typeInfo{name: TypeHash, class: 'h', encoding: func([]byte) string { return "listpack" }, replays: map[string]replay{
		"HSET": {3, anyNumber, replayHSet},
		"HDEL": {2, anyNumber, replayHDel},

		"HPEXPIREAT": {5, anyNumber, replayExpireFields},
		"HPERSIST":   {4, anyNumber, replayPersistFields},
	}}
}

func replayHSet(c *Cache, args [][]byte) error {
	h, err := c.Hash(args[0])
	if err == nil {
		_, err = h.Set(args[1:]...)
	}
	return err
}

func replayHDel(c *Cache, args [][]byte) error {
	h, err := c.Hash(args[0])
	if err == nil {
		h.Remove(args[1:]...)
	}
	return err
}
