package cache

import (
	"encoding/binary"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/dict"
	"github.com/respmux/respmux/internal/store/timers"
)

// A record is a key and its value in a table. Its tag holds the kind of value
// and the time of last use; its link, 1 + the position of its timer.
type record = dict.Entry

const (
	kindBits  = 3
	kindMask  = 1<<kindBits - 1
	boxedKind = kindMask // the value is a number in Pool.objects
	boxLen    = 4

	policyCost = 14 // see Policy
)

// A table is the contents of a cache. It is apart from the cache so that Clear
// and Swap need only exchange pointers.
type table struct {
	pool   *Pool
	cache  *Cache // nil once it has been cleared
	zone   arena.Zone
	dict   dict.Dict
	timers timers.Set // their ids are the records'

	uses useClock

	fieldExpiries *schedule // of the hashes whose fields expire; may be nil

	objects       int
	objectBytes   int64
	volatileBytes int64 // of the keys that have a timer

	// The policy's members are the records, or under a volatile rule the timers,
	// by number. It has been told of the first few, up to known.
	rule   *rule
	policy Policy
	known  int

	notables
	estimator   *estimator // may be nil
	sampleBelow uint32     // see isSampled

	walk *walk // while a snapshot has keys to visit here
}

// boxed is a value that is a Go object.
type boxed struct {
	object  object
	charged int64 // its bytes when last counted
	kind    kind
}

func (p *Pool) newTable() *table {
	p.zones++
	t := &table{pool: p, zone: p.zones}
	t.dict.Init(&p.arena)
	t.dict.SetZone(t.zone)
	t.timers.Init(&p.arena)
	return t
}

func (t *table) bytes() int64 {
	return t.dict.Bytes() + policyCost*int64(t.dict.Len()) + timers.Cost*int64(t.timers.Len()) + t.objectBytes + t.fieldExpiries.bytes()
}

// cost is a record's part of bytes.
func (t *table) cost(r record) int64 {
	n := r.Cost() + policyCost
	if r.Link() != 0 {
		n += timers.Cost
	}
	if isBoxed(r) {
		n += t.pool.box(r).charged
	}
	return n
}

// countVolatile is called with -1 before a record's cost or timer changes, and
// with +1 afterwards.
func (t *table) countVolatile(r record, sign int64) {
	if r.Link() != 0 {
		t.volatileBytes += sign * t.cost(r)
	}
}

func isBoxed(r record) bool { return r.Tag()&kindMask == boxedKind }

func boxNumber(r record) uint32 { return binary.LittleEndian.Uint32(r.Value()) }

func (p *Pool) box(r record) *boxed { return p.objects.At(boxNumber(r)) }

func (p *Pool) kindOf(r record) kind {
	if isBoxed(r) {
		return p.box(r).kind
	}
	return kind(r.Tag() & kindMask)
}

// expiry returns when a record expires, or 0.
func (t *table) expiry(r record) int64 {
	if r.Link() == 0 {
		return 0
	}
	return t.timers.Time(int(r.Link() - 1))
}

// isExpired looks at the record's own timer only if some timer has run out.
func (t *table) isExpired(r record) bool {
	return t.pool.expired(t.timers.Least()) && r.Link() != 0 && t.pool.expired(t.expiry(r))
}

// timed returns the record whose timer is at pos.
func (t *table) timed(pos int) record { return t.dict.At(t.timers.ID(pos)) }

// touch notes a use of a record.
func (t *table) touch(r record) {
	if t.pool.unit.untouched {
		return
	}
	t.mark(r, kind(r.Tag()&kindMask))
	n := r.ID()
	if t.rule.volatile {
		n = int(r.Link()) - 1
	}
	if uint(n) < uint(t.known) {
		t.policy.Touch(n)
	}
}

// add adds a record with n bytes of value to fill.
func (t *table) add(key []byte, hash uint64, n int, timed bool) record {
	r := t.dict.Add(key, hash, n, timed)
	if !t.rule.volatile {
		t.addToPolicy(r.ID(), hash)
	}
	return r
}

// addToPolicy tells the policy of a new member, unless earlier ones are waiting.
func (t *table) addToPolicy(n int, hash uint64) {
	if t.policy != nil && n == t.known {
		t.policy.Add(hash)
		t.known++
	}
}

// setExpiry gives a record an expiry, or none for 0, and updates r.
func (t *table) setExpiry(r *record, hash uint64, at int64) {
	switch link := r.Link(); {
	case link != 0 && at != 0:
		t.timers.SetTime(int(link-1), at)
	case link != 0:
		t.countVolatile(*r, -1)
		t.removeTimer(*r, hash, false)
	case at != 0:
		pos := t.timers.Add(r.ID(), at)
		t.dict.SetLink(r, uint32(pos+1))
		t.countVolatile(*r, +1)
		if t.rule.volatile {
			t.addToPolicy(pos, hash)
		}
	}
}

// forget tells the policy that member n is going, and reports whether it knew of
// it. If so, the last member that it knew, t.known, must take the number n.
func (t *table) forget(n int, hash uint64, evicted bool) bool {
	if n >= t.known {
		return false
	}
	t.policy.Remove(n, hash, evicted)
	t.known--
	return true
}

func (t *table) removeTimer(r record, hash uint64, evicted bool) {
	pos := int(r.Link() - 1)
	if t.rule.volatile && t.forget(pos, hash, evicted) {
		pos = t.raiseTimer(pos, t.known)
	}
	t.raiseTimer(pos, t.timers.Len()-1)
	t.timers.Pop()
	t.dict.SetLink(&r, 0)
}

// raiseTimer moves a timer that is about to go to a later position.
func (t *table) raiseTimer(from, to int) int {
	if from != to {
		t.timers.Exchange(from, to)
		other := t.timed(from)
		t.dict.SetLink(&other, uint32(from+1))
	}
	return to
}

// remove deletes a record, whose bytes stay readable until the command ends.
func (t *table) remove(r record, hash uint64, evicted bool) {
	if r.Link() != 0 {
		t.countVolatile(r, -1)
		t.removeTimer(r, hash, evicted)
	}
	t.dropObject(r)
	if !t.rule.volatile && t.forget(r.ID(), hash, evicted) {
		t.raise(r, t.known)
	}
	t.raise(r, t.dict.Len()-1)
	t.dict.Remove(r)
	if t.walk != nil {
		t.walk.next = min(t.walk.next, t.dict.Len())
	}
}

// raise gives a record that is about to go a higher number. The one that stays
// moves down, which is what keeps cursors that count down right.
func (t *table) raise(r record, to int) {
	from := r.ID()
	if from == to {
		return
	}
	if other := t.dict.Exchange(r, to); other.Link() != 0 {
		t.timers.SetID(int(other.Link()-1), from)
	}
	if t.walk != nil {
		t.walk.setVisited(from, t.walk.visited(to))
	}
}

// dropObject discards a record's object, if it has one.
func (t *table) dropObject(r record) {
	if o := t.takeObject(r); o != nil {
		t.pool.discard(o)
	}
}

// takeObject parts a record from its object, if it has one, and leaves a string.
func (t *table) takeObject(r record) object {
	if !isBoxed(r) {
		return nil
	}
	box := *t.pool.box(r)
	if h, ok := box.object.(*hashtable); ok && h.expiries != nil {
		t.fieldExpiries.remove(r.Key())
	}
	t.pool.objects.Remove(boxNumber(r))
	t.objects--
	t.objectBytes -= box.charged
	t.mark(r, stringKind)
	return box.object
}

// release implements releaser for a table that no cache has any longer.
func (t *table) release() (done bool) {
	if t.fieldExpiries != nil {
		if t.fieldExpiries.release() {
			t.fieldExpiries = nil
		}
		return false
	}
	n := t.dict.Len()
	for id := max(0, n-arena.ReleaseStep); id < n && t.objects > 0; id++ {
		t.dropObject(t.dict.At(id))
	}
	t.dropPolicy()
	t.dropEstimator()
	return t.dict.Release() && t.timers.Release()
}
