package cache

// This file stores a value that is too large to be held twice, from its parts.

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"github.com/respmux/respmux/internal/store/deque"
)

// A Draft is a large collection that is built in parts, in the memory where it will stay, and then
// replaces a key's value at once. Nobody sees a draft before [Draft.Commit], so one that fails has
// changed nothing. A draft may be kept from one command to the next.
//
// A method that adds to a draft returns [ErrOOM] as soon as the value no longer fits in its cache.
// After any error the draft can only be discarded. A value that is at hand, or is small, is better
// given to [Cache.Store], which can pack it.
type Draft struct {
	cache   *Cache
	key     []byte
	kind    kind
	value   object // nil once it has been committed or discarded
	counted int64  // its part of Pool.drafted

	filler deque.Filler
	streamDraft
}

var errDraftOver = errors.New("the draft has been committed or discarded")

// NewDraft begins a hash, list, set, sorted set or stream for a key. The caller must end it with
// [Draft.Discard], which does nothing after a commit.
func (c *Cache) NewDraft(key []byte, t Type) (*Draft, error) {
	c.enter()
	if err := c.pool.checkWritableKey(key); err != nil {
		return nil, err
	}
	d, a := &Draft{cache: c, key: bytes.Clone(key)}, &c.pool.arena
	switch t {
	case TypeHash:
		d.kind, d.value = hashKind, newHashtable(a)
	case TypeSet:
		d.kind, d.value = setKind, newHashtable(a)
	case TypeList:
		d.kind, d.value = listKind, newLongList(a)
	case TypeStream:
		d.kind, d.value = streamKind, newStream(a)
	case TypeZSet:
		z := new(zsetObject)
		z.Init(a)
		d.kind, d.value = zsetKind, z
	default:
		return nil, fmt.Errorf("a value of type %.64q cannot be built in parts", t)
	}
	return d, nil
}

// Room returns the most bytes that a key could take, in place of its present value, without
// overdrawing the cache. It is [math.MaxInt64] if nothing limits the cache.
func (c *Cache) Room(key []byte) int64 {
	e := c.find(key)
	if c.unchecked() || c.ceiling() == math.MaxInt64 {
		return math.MaxInt64
	}
	var freed demand
	freed.drop(&e)
	pinned, _ := c.table.pinned()
	return max(c.ceiling()-pinned-freed.pinnedBytes, e.cost())
}

// Size is the memory that the draft takes so far.
func (d *Draft) Size() int64 {
	if d.value == nil {
		return 0
	}
	return d.value.bytes()
}

// admit checks that the draft can grow by at least n bytes. With that least, and not an estimate,
// only a value that does not fit is refused. The next call, or Commit, finds what the growth was.
func (d *Draft) admit(n int) error {
	if d.value == nil {
		return errDraftOver
	}
	c, size := d.cache, d.Size()+int64(n)
	c.enter()
	d.value.setZone(c.table.zone)
	if c.unchecked() {
		return nil
	}
	// Caches that have no budget may each take all that the cap leaves, but not at the same time.
	if c.config.MaxBytes == 0 {
		d.count(size)
		if c.pool.drafted > max(c.limit(), size) {
			return ErrOOM
		}
	}
	e := c.find(d.key)
	return e.roomForObject(size)
}

// roomForObject checks that the value can be replaced by an object of so many bytes.
func (e *entry) roomForObject(size int64) error {
	var d demand
	d.add(e, e.costWith(boxLen)+size)
	return e.cache.admit(d)
}

func (d *Draft) count(size int64) {
	d.cache.pool.drafted += size - d.counted
	d.counted = size
}

// Add adds the Words of part, with their FieldExpiries, or its Scored members. A member or a field
// that the draft has already is an error. A stream has methods of its own.
func (d *Draft) Add(part Value) error {
	e, least := entry{cache: d.cache, key: d.key}, 0
	for _, word := range part.Words {
		if len(word) > MaxStringLen {
			return ErrTooLong
		}
		least += len(word)
	}
	for _, m := range part.Scored {
		least += len(m.Member)
	}
	if err := d.admit(least); err != nil {
		return err
	}
	switch o := d.value.(type) {
	case *longList:
		return d.addElements(&e, o, part.Words)
	case *zsetObject:
		return o.addNew(&e, part.Scored)
	case *hashtable:
		if d.kind == setKind {
			return o.addNewMembers(&e, part.Words)
		}
		return o.addNewFields(&e, part.Words, part.FieldExpiries)
	}
	return ErrWrongType
}

func (d *Draft) addElements(e *entry, l *longList, elems [][]byte) error {
	size, err := e.runSize(elems)
	if err == nil {
		err = e.reserve(deque.Growth(size))
	}
	for i := 0; err == nil && i < len(elems); i++ {
		d.filler.Add(&l.Deque, elems[i])
	}
	return err
}

func repeated(t Type, member []byte) error { return fmt.Errorf("a %s has %.64q twice", t, member) }

func (o *zsetObject) addNew(e *entry, members []Scored) error {
	if e.cache.hasNaN(members) {
		return errScoreNaN
	}
	if err := e.reserveScored(members); err != nil {
		return err
	}
	for _, m := range members {
		e.step(m.Member)
		before := o.Len()
		o.Put(m.Member, m.Score)
		if o.Len() == before {
			return repeated(TypeZSet, m.Member)
		}
	}
	return nil
}

func (t *hashtable) addNewMembers(e *entry, members [][]byte) error {
	if err := e.reserveMembers(members); err != nil {
		return err
	}
	for _, m := range members {
		e.step(m)
		if !t.Put(m, nil) {
			return repeated(TypeSet, m)
		}
	}
	return nil
}

func (t *hashtable) addNewFields(e *entry, pairs [][]byte, expiries []int64) error {
	if len(pairs)%2 != 0 {
		return errFieldAlone
	}
	if err := e.cache.reservePairs(nil, pairs); err != nil {
		return err
	}
	for i := 0; i < len(pairs); i += 2 {
		e.step(pairs[i+1])
		if !t.Put(pairs[i], pairs[i+1]) {
			return repeated(TypeHash, pairs[i])
		}
	}
	for i, at := range expiries {
		switch {
		case at > MaxFieldExpiry || 2*i >= len(pairs):
			return errFieldExpiry
		case at <= 0:
			continue
		case t.expiries == nil:
			t.expiries = newSchedule(e.arena(), e.cache.table.zone)
		}
		if err := e.reserve(len(pairs[2*i])); err != nil {
			return err
		}
		e.step(pairs[2*i])
		t.expiries.set(pairs[2*i], at)
	}
	return nil
}

// Commit gives the key the draft's value, as [Cache.Store] would. Of v it reads only ExpiresAt, Idle
// and the frequency.
func (d *Draft) Commit(v Value, event string) error {
	if d.value == nil {
		return errDraftOver
	}
	c := d.cache
	v.Type = c.pool.types[d.kind].name
	return c.storeBy(d.key, &v, event, func() error {
		empty, err := d.finish()
		if err != nil {
			return err
		}
		e := c.overwrite(d.key, d.kind)
		if empty {
			e.delete()
			return nil
		}
		if err := e.roomForObject(d.Size()); err != nil {
			return err
		}
		if err := e.reserve(len(d.key)); err != nil {
			return err
		}
		d.moveTo(&e)
		return nil
	})
}

// finish completes the value, and reports whether it is one that no key can hold.
func (d *Draft) finish() (empty bool, err error) {
	switch o := d.value.(type) {
	case *longList:
		d.filler.Flush(&o.Deque)
		return o.Len() == 0, nil
	case *hashtable:
		return o.Len() == 0, nil
	case *zsetObject:
		return o.Len() == 0, nil
	}
	return false, d.checkAllAssigned()
}

// Discard frees a draft that has not been committed.
func (d *Draft) Discard() {
	if d.value != nil {
		d.cache.pool.discard(d.value)
		d.value = nil
		d.count(0)
		d.cache.settleExcess()
	}
}

// StoreString is [Cache.Store] for a string of n bytes that is not in memory in one piece. Fill must
// write all of dst, which is where the string will stay, and must not use a cache. The old value has
// gone by then, so check the source first: if fill fails, the key is deleted. Of v, StoreString reads
// only ExpiresAt, Idle and the frequency.
func (c *Cache) StoreString(key []byte, n int, fill func(dst []byte) error, v Value, event string) error {
	if n < 0 || n > MaxStringLen {
		return ErrTooLong
	}
	v.Type = TypeString
	return c.storeBy(key, &v, event, func() error {
		e, at := c.overwrite(key, stringKind), max(v.ExpiresAt, 1)
		if v.ExpiresAt == 0 {
			at = c.defaultExpiry()
		}
		e.timed = at != 0
		if err := e.roomFor(n); err != nil {
			return err
		}
		if err := e.reserveString(0, n); err != nil {
			return err
		}
		c.noteRemoval(e.record, Replaced, false)
		filled := false
		defer func() {
			if !filled { // even after a panic, since the bytes may be another key's old ones
				e.remove()
				c.emit(key, 0, "", c.effect("DEL").bytes(key))
			}
		}()
		if err := fill(e.setBlob(n)); err != nil {
			return err
		}
		filled = true
		e.setExpiry(at)
		fx := c.effect("SET").bytes(key).bytes(e.blob())
		if at != 0 {
			fx.word("PXAT").int(at)
		}
		e.publish(0, "", fx)
		return nil
	})
}
