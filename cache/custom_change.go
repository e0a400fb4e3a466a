package cache

// This file changes custom values in place. Whatever the plugin's function does,
// memory ends up equal to what observers were told.

import (
	"bytes"
	"fmt"
)

// smallValue is the size up to which a copy is cheap enough to keep for each change.
const smallValue = 4 << 10

// Update stores what change returns, which may be the value that it was given, changed
// in place. For an absent key it is given the zero T. Change must not use a cache.
//
// Change should leave the value as it was if it fails. If it does not, or panics, the
// value is either put back or kept as it is left, and the log and replicas agree.
//
// The whole value is encoded for the log and for replicas; for a small change to a
// large value, see Patch. A value that grows too much is put back, with [ErrOOM]. But
// a large one is copied for that only if its group is nearly full. So if it outgrows
// the group in one leap it is evicted, or under a policy that forbids that, kept.
func (vt *ValueType[T]) Update(c *Cache, key []byte, change func(value T, exists bool) (T, error)) error {
	e, o, err := vt.open(c, key)
	if err != nil {
		return err
	}
	if o == nil {
		var zero T
		value, err := change(zero, false)
		if err != nil {
			return err
		}
		return vt.store(&e, nil, value, mayRefuse)
	}

	edit := o.beginEdit(&e, 0)
	defer edit.undoUnlessDone()
	value, err := change(o.value, true)
	if err != nil {
		return err
	}
	if err := edit.checkRoom(vt.Size(value)); err != nil {
		return err
	}
	err = vt.store(&e, o, value, 0)
	edit.done = err == nil
	return err
}

// Patch changes the value of a key through Apply, and logs only the patch. If the
// key is absent it returns [ErrNoSuchKey]. A panic, and a lack of room, are dealt with
// as in [ValueType.Update].
func (vt *ValueType[T]) Patch(c *Cache, key, patch []byte) error {
	return vt.patch(c, key, vt.Version, patch)
}

func (vt *ValueType[T]) patch(c *Cache, key []byte, version int, patch []byte) error {
	if vt.Apply == nil && vt.ApplyVersion == nil {
		return fmt.Errorf("the value type %q has no Apply function", vt.Name)
	}
	e, o, err := vt.open(c, key)
	if err != nil {
		return err
	}
	if o == nil {
		return ErrNoSuchKey
	}

	edit := o.beginEdit(&e, 2*len(patch))
	defer edit.undoUnlessDone()
	value, err := vt.apply(o.value, version, patch)
	if err != nil {
		edit.done = !edit.copied // Apply has promised, and a bad patch must stay cheap
		return err
	}
	size := vt.Size(value)
	if err := edit.checkRoom(size); err != nil {
		return err
	}
	o.value, o.size, edit.done = value, size, true
	c.pool.lent.forget(o)
	e.commit(vt.Name+".patch", c.effect(effectPatchValue).bytes(key).word(storedName(vt.Name, version)).bytes(patch))
	return nil
}

// An edit is a change in place that is under way.
type edit[T any] struct {
	entry        *entry
	object       *custom[T]
	before       []byte // the value's encoding, if copied
	copied, done bool
}

// beginEdit copies the value if that is cheap and may matter, or if there may be no
// room for the growth that is expected.
func (o *custom[T]) beginEdit(e *entry, growth int) edit[T] {
	ed, c := edit[T]{entry: e, object: o}, e.cache
	if c.pool.mode != Active {
		return ed
	}
	growth += patchGuess
	switch {
	case o.size <= smallValue && (c.limited() || len(c.pool.observers) > 0):
		ed.before, ed.copied = o.tryEncode(c.pool.backup[:0])
		if cap(ed.before) <= 4*smallValue {
			c.pool.backup = ed.before
		}
	case c.limited() && !c.fits(e.growthBy(growth)) || e.reserveCustom(growth) != nil:
		ed.before, ed.copied = o.tryEncode(nil)
	}
	return ed
}

// checkRoom returns an error unless the value may keep its new size.
func (ed *edit[T]) checkRoom(size int) error {
	e, growth := ed.entry, size-ed.object.size
	err := e.room(growth)
	if err == nil {
		err = e.reserveCustom(growth)
	}
	switch c := e.cache; {
	case err == nil || ed.copied:
		return err
	case c.limited() && c.table.rule.evictsAny() && !c.fits(e.growthBy(growth)):
		c.expireOrEvict(e.record, e.hash, true) // rather than all the other keys
		ed.done = true
		return err
	}
	return nil
}

func (ed *edit[T]) undoUnlessDone() {
	e, o := ed.entry, ed.object
	if ed.done || !e.exists() {
		return
	}
	if ed.copied {
		if now, ok := o.tryEncode(nil); ok && bytes.Equal(now, ed.before) {
			return
		}
		if value, err := o.decode(o.Version, ed.before); err == nil {
			o.value = value
			return
		}
	}
	stored := false
	defer func() {
		if !stored { // the value is too broken to measure or encode
			e.delete()
		}
	}()
	stored = o.store(e, o, o.value, 0) == nil
}

func (o *custom[T]) tryEncode(dst []byte) (encoding []byte, ok bool) {
	defer func() { _ = recover() }() // ok stays false
	return o.encode(dst), true
}
