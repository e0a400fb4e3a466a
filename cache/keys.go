package cache

import (
	"bytes"
	"math/rand/v2"

	"github.com/respmux/respmux/internal/pace"
)

// Exists reports whether a key is present. Like Peek, Type and Expiry, it counts
// neither as a use of the key nor as a hit or a miss.
func (c *Cache) Exists(key []byte) bool {
	e := c.find(key)
	return e.exists()
}

// Peek returns a view of a key, if it is present.
func (c *Cache) Peek(key []byte) (it Item, ok bool) {
	e := c.find(key)
	if !e.exists() {
		return Item{}, false
	}
	return c.table.item(c, e.record), true
}

// Type returns the type of a key's value, or [TypeNone].
func (c *Cache) Type(key []byte) Type {
	if it, ok := c.Peek(key); ok {
		return it.Type
	}
	return TypeNone
}

// Expiry returns when a key expires, in Unix milliseconds, or 0 if it never
// does; and whether it is present.
func (c *Cache) Expiry(key []byte) (unixMilli int64, ok bool) {
	e := c.find(key)
	return e.expiry(), e.exists()
}

// Touch counts as a read of a key, and reports whether it is present.
func (c *Cache) Touch(key []byte) bool {
	var e entry
	untouched := c.pool.unit.untouched
	c.pool.unit.untouched = false
	e.openToRead(c, key)
	c.pool.unit.untouched = untouched
	return e.exists()
}

// Delete removes a key, and reports whether it was present.
func (c *Cache) Delete(key []byte) bool {
	e := c.edit(key)
	return e.delete()
}

// ExpireAt sets the last millisecond of a key's life, and reports whether the key
// was present. A time that is not in the future deletes it.
//
// A key's first expiry takes a few bytes, which come out of a reserve if the system
// has no more memory. If that runs out too, ExpireAt changes nothing and panics with
// an error that wraps [ErrOOM].
func (c *Cache) ExpireAt(key []byte, unixMilli int64) bool {
	present, err := c.expireAt(key, unixMilli, true)
	if err != nil {
		panic(err)
	}
	return present
}

func (c *Cache) expireAt(key []byte, unixMilli int64, mayRefuse bool) (present bool, err error) {
	e := c.edit(key)
	if !e.exists() || unixMilli <= c.pool.now && c.pool.mode == Active {
		return e.delete(), nil
	}
	if mayRefuse {
		if err := e.reserveExpiry(); err != nil {
			return true, err
		}
	}
	e.expireAt(max(unixMilli, 1))
	return true, nil
}

// Persist removes a key's expiry, and reports whether it had one.
func (c *Cache) Persist(key []byte) bool {
	e := c.edit(key)
	if e.expiry() == 0 {
		return false
	}
	e.setExpiry(0)
	e.publish(classGeneric, "persist", c.effect("PERSIST").bytes(key))
	return true
}

// Rename gives a key's value and expiry to newKey, replacing what that held.
func (c *Cache) Rename(key, newKey []byte) error {
	c.enter()
	if err := c.pool.checkWritableKey(newKey); err != nil {
		return err
	}
	from := c.edit(key)
	if !from.exists() {
		return ErrNoSuchKey
	}
	if bytes.Equal(key, newKey) {
		return nil
	}
	to := c.edit(newKey)
	if err := to.takeFrom(&from, true); err != nil {
		return err
	}
	c.emit(key, classGeneric, "rename_from", c.effect("RENAME").bytes(key).bytes(newKey))
	c.emit(newKey, classGeneric, "rename_to", nil)
	return nil
}

// Copy copies a key's value and expiry to newKey in dst, which may be this cache,
// replacing what that held. It reports whether the key was present.
func (c *Cache) Copy(key []byte, dst *Cache, newKey []byte) (bool, error) {
	if err := c.checkTransfer(key, dst, newKey); err != nil {
		return false, err
	}
	from := c.find(key)
	if !from.exists() {
		return false, nil
	}
	to := dst.edit(newKey)
	if err := to.takeFrom(&from, false); err != nil {
		return false, err
	}
	fx := c.effect("COPY").bytes(key).bytes(newKey).word("DB").int(int64(dst.index)).word("REPLACE")
	dst.emit(newKey, classGeneric, "copy_to", fx)
	to.applyDefaultExpiry()
	return true, nil
}

// Move moves a key to another cache, and reports whether it did: not if the key
// is absent here, or present there.
func (c *Cache) Move(key []byte, dst *Cache) (bool, error) {
	if err := c.checkTransfer(key, dst, key); err != nil {
		return false, err
	}
	from, to := c.edit(key), dst.edit(key)
	if !from.exists() || to.exists() {
		return false, nil
	}
	if err := to.takeFrom(&from, true); err != nil {
		return false, err
	}
	c.emit(key, classGeneric, "move_from", c.effect("MOVE").bytes(key).int(int64(dst.index)))
	dst.emit(key, classGeneric, "move_to", nil)
	to.applyDefaultExpiry()
	return true, nil
}

func (c *Cache) checkTransfer(key []byte, dst *Cache, newKey []byte) error {
	if c == dst && bytes.Equal(key, newKey) {
		return ErrSameKey
	}
	if err := c.checkPeer(dst); err != nil {
		return err
	}
	return c.pool.checkWritableKey(newKey)
}

// takeFrom gives the entry a copy of another's value and expiry, or with move
// the value itself. The caller tells observers.
func (e *entry) takeFrom(from *entry, move bool) error {
	blob, o, at := from.blob(), from.object(), from.expiry()
	e.kind, e.timed = from.kind, at != 0

	fresh := entry{cache: e.cache, key: e.key, timed: e.timed}
	cost := fresh.costWith(len(blob))
	if o != nil {
		cost += o.bytes()
	}
	var d demand
	d.add(e, cost)
	if move && from.cache == e.cache {
		d.drop(from)
	}
	if move && from.cache != e.cache && from.cache.inCommons() && e.cache.inCommons() && from.cache.sharesDebt() && e.cache.sharesDebt() {
		d.bytes = 0 // they share their memory
	}
	if err := e.cache.admit(d); err != nil {
		return err
	}
	if err := e.reserveTransfer(from, move); err != nil {
		return err
	}

	e.cache.noteRemoval(e.record, Replaced, false)
	if move {
		from.cache.noteRemoval(from.record, Moved, false)
		from.setExpiry(0)
		from.cache.table.takeObject(from.record)
		from.remove()
	} else if o != nil {
		o = o.clone(e.arena())
	}
	e.remove()
	if o != nil {
		e.setObject(o)
	} else {
		pace.Copy(e.cache.pool.meter(), e.setBlob(len(blob)), blob)
	}
	e.setExpiry(at)
	e.recordWrite()
	return nil
}

// RandomKey returns a key chosen uniformly, unless there is none. It is valid until
// the command ends.
func (c *Cache) RandomKey() (key []byte, ok bool) {
	const draws = 100 // if all of these have expired, the search goes on in order
	c.enter()
	t := c.table
	n, id := t.dict.Len(), 0
	for try := 0; n > 0 && try < draws+n; try++ {
		c.pool.meter().Step()
		id = (id + 1) % n
		if try < draws {
			id = rand.IntN(n)
		}
		if r := t.dict.At(id); t.isListed(r) {
			return r.Key(), true
		}
	}
	return nil, false
}

// Scan looks at up to count keys, and calls visit for those that have not expired,
// until it returns false. Visit may change the cache. Start with a cursor of 0 and
// pass each result to the next call, until it is 0 again.
//
// A key that is present throughout is visited at least once, and only once unless
// keys are removed meanwhile. A cursor is below 1<<32.
func (c *Cache) Scan(cursor uint64, count int, visit func(Item) bool) (next uint64) {
	c.enter()
	if cursor == 0 {
		cursor = uint64(c.table.dict.Len())
	}
	for range max(count, 1) {
		cursor = min(cursor, uint64(c.table.dict.Len()))
		if cursor == 0 {
			break
		}
		cursor--
		c.pool.meter().Step()
		if r := c.table.dict.At(int(cursor)); c.table.isListed(r) && !visit(c.table.item(c, r)) {
			break
		}
	}
	return cursor
}
