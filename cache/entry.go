package cache

// This file is the seam between the store and the types of value. A type lives
// in a file of its own, and needs only what is here and in effect.go.
//
// # Values
//
// A value is either packed, as one blob in the arena, or an object. Keep small
// collections packed and edit them with entry.splice; call entry.setObject when
// one outgrows that. An object keeps its data in the arena too, in any of
//
//	dict.Dict      a hash table of byte strings, numbered densely: sample, scan
//	arena.Blocks   byte strings with fixed numbers: the nodes of a list or tree
//	arena.Vec[T]   an array of anything without pointers
//
// each of which has the Bytes and Release that the object interface needs. Init
// them with entry.arena(). They are compacted between commands, so keep numbers,
// never slices, pointers or dict.Entry handles, from one command to the next.
//
// # Reading
//
//	e, err := c.read(key, hashKind) // counts a hit or a miss
//	if err != nil || !e.exists() { ... }
//	if o := e.object(); o != nil { ... } else { ... e.lend() ... }
//
// Bytes that leave the package must come from entry.lend, Dict.Lend or
// Blocks.Lend (a Dict's keys need no lending). An edit then copies the block
// instead of overwriting it, so lend only what is returned: entry.blob,
// Entry.Value and Blocks.At are for looking. The same goes for bytes that are
// kept across an edit, for an effect or to be inserted elsewhere.
//
// # Writing
//
//	e, err := c.write(key, hashKind)
//	... fail now, if at all, and last of all:
//	if err := e.room(growth); err != nil { ... }
//	if err := e.reserve(allocation); err != nil { ... } // see reserve.go
//	copy(e.splice(offset, cut, n), data) // creates the key if it is absent
//	e.commit("hset", c.effect("HSET").bytes(key).all(pairs))
//
// Every edit must end in commit, or in commitEmpty if it took the last member.
// An entry that was not edited needs nothing. Two entries may be open at once,
// but not for the same key. A command that overwrites a key of any type, as
// SINTERSTORE does, opens it with Cache.overwrite, and calls entry.roomFor and
// entry.clear before it builds the new value.
//
// # Yielding
//
// A loop whose length depends on the data or the arguments calls entry.step for each
// element, and long copies go through package pace. Other groups' commands may run at
// those points, so the value may be half edited there, but the table must be in order.
//
// # Registering
//
// Each type's file has a function that returns its typeInfo, with a replay for
// every effect that it emits.

import (
	"encoding/binary"

	"github.com/respmux/respmux/internal/store/arena"
)

// An object is a value that is not packed.
type object interface {
	// bytes is the memory that it takes, on the Go heap too. It must be cheap.
	bytes() int64
	// clone returns a copy that shares nothing.
	clone(a *arena.Arena) object
	// encoding is what OBJECT ENCODING says.
	encoding() string
	// setZone puts its memory in the zone of the table that has it.
	setZone(z arena.Zone)
	releaser
}

// A releaser is something large that is freed a little at a time.
type releaser interface {
	// release frees about arena.ReleaseStep blocks, and reports whether nothing
	// is left. It is called until then, and no other method is.
	release() (done bool)
}

// An entry is a key that has been looked up, present or not. It is good until
// the command ends.
type entry struct {
	cache   *Cache
	key     []byte
	hash    uint64
	record  record
	kind    kind // of the value that it has, or is to have
	created bool // since the last commit
	cleared bool // it existed, so it is not announced as new
	timed   bool // a hint that it is about to get an expiry
}

// find looks a key up, and counts nothing. An expired key is absent.
func (c *Cache) find(key []byte) (e entry) {
	e.locate(c, key, c.pool.mode == Active && !c.pool.frozen)
	return e
}

// read looks a key up in order to read a value of the given kind.
func (c *Cache) read(key []byte, k kind) (e entry, err error) {
	e.openToRead(c, key)
	err = e.expect(k)
	return e, err
}

// write looks a key up in order to change or create a value of the given kind.
func (c *Cache) write(key []byte, k kind) (e entry, err error) {
	if err = e.openToEdit(c, key); err == nil {
		err = e.expect(k)
	}
	return e, err
}

// overwrite looks a key up in order to replace whatever it holds. The caller has
// checked that the pool is writable.
func (c *Cache) overwrite(key []byte, k kind) (e entry) {
	e = c.edit(key)
	e.kind = k
	return e
}

// edit looks a key up in order to change it, whatever its kind. In a read-only
// pool the key seems absent.
func (c *Cache) edit(key []byte) (e entry) {
	_ = e.openToEdit(c, key)
	return e
}

// locate fills in a zero entry; with reap, it deletes the key if that has expired.
// It works in place because copying an entry is a good part of the cost of a GET.
func (e *entry) locate(c *Cache, key []byte, reap bool) {
	c.enter()
	c.pool.meter().StepBytes(len(key))
	if c.pool.unit.watched {
		c.pool.tellKeyWatcher(key)
	}
	t := c.table
	e.cache, e.key, e.hash = c, key, t.dict.Hash(key)
	switch r := t.dict.Find(key, e.hash); {
	case !r.Exists():
	case !t.isExpired(r):
		e.record, e.kind = r, c.pool.kindOf(r)
	case reap:
		c.expireOrEvict(r, e.hash, false)
	}
}

func (e *entry) openToRead(c *Cache, key []byte) {
	p := c.pool
	e.locate(c, key, p.mode == Active && !p.frozen)
	switch {
	case p.frozen:
		return
	case e.exists():
		c.counts.Hits++
		c.table.touch(e.record)
	default:
		c.miss(key)
	}
	e.noteUse(true)
}

func (e *entry) openToEdit(c *Cache, key []byte) error {
	c.enter()
	if err := c.pool.checkWritableKey(key); err != nil {
		e.cache, e.key = c, key
		return err
	}
	c.attempt(key, false)
	e.locate(c, key, true)
	if e.exists() {
		c.table.preserve(e.record)
		c.table.touch(e.record)
	}
	e.noteUse(false)
	return nil
}

func (e *entry) expect(k kind) error {
	if e.exists() && e.kind != k {
		return ErrWrongType
	}
	e.kind = k
	return nil
}

func (e *entry) exists() bool { return e.record.Exists() }

// step counts the work on one element. It is a safe point.
func (e *entry) step(element []byte) { e.cache.pool.meter().StepBytes(len(element)) }

// arena is where an object keeps its data.
func (e *entry) arena() *arena.Arena { return &e.cache.pool.arena }

// blob returns a packed value, until its next edit; nil if the key is absent.
func (e *entry) blob() []byte {
	if !e.exists() {
		return nil
	}
	return e.record.Value()
}

// lend returns a packed value, until the command ends; nil if the key is absent.
func (e *entry) lend() []byte {
	if !e.exists() {
		return nil
	}
	return e.cache.table.dict.Lend(e.record)
}

// object returns the value, or nil if it is packed or the key is absent.
func (e *entry) object() object {
	if !e.exists() || !isBoxed(e.record) {
		return nil
	}
	return e.cache.pool.box(e.record).object
}

// expiry returns when the key expires; 0 if never, or if it is absent.
func (e *entry) expiry() int64 {
	if !e.exists() {
		return 0
	}
	return e.cache.table.expiry(e.record)
}

// splice replaces cut bytes of a packed value, at offset, with a gap of n, and
// returns the gap for the caller to fill. An absent key is created.
func (e *entry) splice(offset, cut, n int) []byte {
	t := e.cache.table
	if !e.exists() {
		return e.setBlob(n)
	}
	t.countVolatile(e.record, -1)
	gap := t.dict.Splice(&e.record, offset, cut, n)
	t.countVolatile(e.record, +1)
	return gap
}

// setBlob replaces the value with a packed one of n bytes, for the caller to
// fill. The expiry stays, and so does an old object until the command ends.
func (e *entry) setBlob(n int) (blob []byte) {
	t := e.cache.table
	if e.exists() {
		t.countVolatile(e.record, -1)
		t.dropObject(e.record)
		blob = t.dict.Splice(&e.record, 0, len(e.blob()), n)
	} else {
		if e.cache.dropped {
			panic("cache: a key was created without a check for room")
		}
		e.record, e.created = t.add(e.key, e.hash, n, e.willBeTimed()), true
		blob = e.record.Value()
	}
	t.mark(e.record, e.kind)
	t.countVolatile(e.record, +1)
	return blob
}

// setObject replaces the value with o, or creates the key. The expiry stays. An
// old blob must be read before, or be lent.
func (e *entry) setObject(o object) {
	t, k := e.cache.table, e.kind
	o.setZone(t.zone)
	e.kind = stringKind
	binary.LittleEndian.PutUint32(e.setBlob(boxLen), t.pool.objects.Add(boxed{object: o, kind: k}))
	e.kind = k
	t.mark(e.record, boxedKind)
	t.objects++
}

// setExpiry sets when an existing key expires, or with 0 that it does not.
func (e *entry) setExpiry(at int64) {
	c := e.cache
	c.table.setExpiry(&e.record, e.hash, at)
	if at != 0 && (!c.byExpiry.ranked() || at < c.byExpiry.score) {
		c.schedule()
	}
}

func (e *entry) willBeTimed() bool { return e.timed || !e.exists() && e.cache.defaultExpiry() != 0 }

// commit completes an edit: it counts the bytes, gives a new key the default
// TTL, and tells observers. Event is the name of Redis's keyspace notification,
// or empty for none. An edit with several events or effects commits for each.
func (e *entry) commit(event string, fx *effect) {
	created := e.created
	e.publish(e.cache.pool.types[e.kind].class, event, fx)
	if created {
		e.applyDefaultExpiry()
	}
}

func (e *entry) applyDefaultExpiry() {
	if at := e.cache.defaultExpiry(); at != 0 && e.expiry() == 0 {
		e.expireAt(at)
	}
}

func (e *entry) expireAt(at int64) {
	e.setExpiry(at)
	e.publish(classGeneric, "expire", e.cache.effect("PEXPIREAT").bytes(e.key).int(at))
}

// publish is commit for any class of event, without the default TTL.
func (e *entry) publish(class byte, event string, fx *effect) {
	e.recordWrite()
	e.cache.emit(e.key, class, event, fx)
}

// recordWrite is the one place through which every write to a key passes. It counts the
// bytes, spares the key from eviction, and announces it if it is new.
func (e *entry) recordWrite() {
	c := e.cache
	if isBoxed(e.record) {
		e.recount()
	}
	c.pool.unit.changed = true
	if c.pool.unit.oversized {
		e.noteOversized()
	}
	c.noteWrite(e.hash)
	before := c.usage.bytes
	c.account()
	if c.usage.bytes != before && e.exists() {
		c.table.noteSize(e.record, e.hash)
	}
	if e.created && !e.cleared {
		c.emit(e.key, classNew, "new", nil)
	}
	e.created = false
}

// recount brings what the table knows of an object up to date.
func (e *entry) recount() {
	if h := e.hashtable(); h != nil && h.expiries != nil {
		e.scheduleFields(h)
	}
	t, box := e.cache.table, e.cache.pool.box(e.record)
	growth := box.object.bytes() - box.charged
	box.charged += growth
	t.objectBytes += growth
	if e.record.Link() != 0 {
		t.volatileBytes += growth
	}
}

// commitEmpty completes an edit that took a collection's last member, and
// deletes the key. The blob or object need not have been emptied.
func (e *entry) commitEmpty(event string, fx *effect) {
	cause := Deleted
	if event == "hexpired" {
		cause = Expired
	}
	e.cache.noteRemoval(e.record, cause, true)
	e.remove()
	e.cache.emit(e.key, e.cache.pool.types[e.kind].class, event, fx)
	e.cache.emit(e.key, classGeneric, "del", nil)
}

// delete deletes the key, as DEL does, and reports whether it existed.
func (e *entry) delete() bool { return e.deleteAs("del", Deleted) }

// clear deletes the key, with no notification, to make way for a new value.
func (e *entry) clear() { e.cleared = e.deleteAs("", Replaced) }

func (e *entry) deleteAs(event string, cause Cause) bool {
	if !e.exists() {
		return false
	}
	e.cache.noteRemoval(e.record, cause, false)
	e.remove()
	e.cache.emit(e.key, classGeneric, event, e.cache.effect("DEL").bytes(e.key))
	return true
}

// remove deletes the key, if it exists, and leaves the caller to tell observers.
func (e *entry) remove() {
	if e.exists() {
		e.cache.table.remove(e.record, e.hash, false)
		e.record, e.cache.pool.unit.changed = record{}, true
		e.cache.account()
	}
}

// expireOrEvict deletes a key that has expired or is being evicted.
func (c *Cache) expireOrEvict(r record, hash uint64, evicted bool) {
	c.pool.unit.writing = true
	c.table.preserve(r)
	class, event, cause, count := classExpired, "expired", Expired, &c.counts.Expiries
	if evicted {
		class, event, cause, count = classEvicted, "evicted", Evicted, &c.counts.Evictions
	}
	if c.table.isSampled(hash) {
		c.table.finishEdit()
	}
	c.noteRemoval(r, cause, false)
	c.table.remove(r, hash, evicted)
	c.account()
	if evicted {
		c.noteEviction()
	}
	*count++
	c.emit(r.Key(), class, event, c.effect("DEL").bytes(r.Key()))
}

// defaultExpiry is the expiry of a key that is stored now without one, or 0.
func (c *Cache) defaultExpiry() int64 {
	if c.config.TTL == 0 || c.pool.mode != Active {
		return 0
	}
	return c.pool.now + max(1, c.config.TTL.Milliseconds())
}
