package cache

// This file holds what hashes and sets have in common.

import (
	"math/rand/v2"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/dict"
)

// A hashtable is a hash or a set that has outgrown its packed form. A set's
// members are keys with empty values.
type hashtable struct {
	dict.Dict
	expiries *schedule // nil unless a field expires
}

// hashtableCost covers the struct, its box, and the least index.
const hashtableCost = 320

func newHashtable(a *arena.Arena) *hashtable {
	t := new(hashtable)
	t.Init(a)
	return t
}

func (t *hashtable) bytes() int64   { return hashtableCost + t.Bytes() + t.expiries.bytes() }
func (*hashtable) encoding() string { return "hashtable" }
func (t *hashtable) release() bool  { return t.Release() && t.expiries.release() }

func (t *hashtable) setZone(z arena.Zone) {
	t.SetZone(z)
	if t.expiries != nil {
		t.expiries.SetZone(z)
	}
}

func (t *hashtable) clone(a *arena.Arena) object {
	twin := newHashtable(a)
	twin.CopyFrom(&t.Dict)
	if t.expiries != nil {
		twin.expiries = &schedule{soonest: t.expiries.soonest}
		t.expiries.Clone(&twin.expiries.Set, a)
	}
	return twin
}

// drop removes a key, and reports whether it was there.
func (t *hashtable) drop(key []byte) bool {
	e := t.Get(key)
	if e.Exists() {
		t.Remove(e)
		t.expiries.remove(key)
	}
	return e.Exists()
}

// scan visits up to count entries, as [Cache.Scan] does keys, or until visit
// returns false. Visit may change the table.
func (t *hashtable) scan(cursor uint64, count int, visit func(dict.Entry) bool) (next uint64) {
	if cursor == 0 {
		cursor = uint64(t.Len())
	}
	for range max(count, 1) {
		cursor = min(cursor, uint64(t.Len()))
		if cursor == 0 {
			break
		}
		cursor--
		e := t.At(int(cursor))
		t.Meter().StepBytes(len(e.Key()))
		if !visit(e) {
			break
		}
	}
	return cursor
}

// roomForHashtable checks that the value can be replaced by a hashtable whose
// entries cost so much.
func (e *entry) roomForHashtable(entries int64) error {
	var d demand
	d.add(e, e.costWith(boxLen)+hashtableCost+entries)
	return e.cache.admit(d)
}

// hashtable returns the value, or nil if it is packed or the key is absent.
func (e *entry) hashtable() *hashtable {
	t, _ := e.object().(*hashtable)
	return t
}

// A picker yields n positions below size.
type picker uint8

const (
	distinctPicks    picker = iota // all of them, if n is more than size
	independentPicks               // with repeats
)

func (p picker) pick(m *pace.Meter, n, size int, yield func(int) bool) {
	p.pickAmong(m, n, size, size, func(int) bool { return true }, yield)
}

// pickAmong is pick for the size positions below limit that exist, which are a good
// part of all.
func (p picker) pickAmong(m *pace.Meter, n, size, limit int, exists, yield func(int) bool) {
	draw := func() int {
		for {
			m.Step()
			if i := rand.IntN(limit); exists(i) {
				return i
			}
		}
	}
	switch {
	case size == 0:
	case p == independentPicks || n <= 1:
		for ; n > 0 && yield(draw()); n-- {
		}
	case n < size/16: // so few that a repeat is rare
		seen := make(map[int]bool, min(n, 4096))
		for len(seen) < n {
			i := draw()
			if !seen[i] && !yield(i) {
				return
			}
			seen[i] = true
		}
	default: // take each with the chance that leaves exactly n
		for i := 0; size > 0 && n > 0; i++ {
			m.Step()
			if !exists(i) {
				continue
			}
			size--
			if rand.IntN(size+1) >= n {
				continue
			}
			n--
			if !yield(i) {
				return
			}
		}
	}
}
