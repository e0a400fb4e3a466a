package cache

import (
	"errors"
	"maps"
	"slices"
	"time"
)

// A Snapshot visits every key of a pool as it was at one moment, while commands
// go on. It copies nothing: a key that is about to change is visited first.
type Snapshot struct {
	pool     *Pool
	visit    func(Item)
	walks    []*walk // unfinished, the current one first
	visiting int     // visits that have begun and not ended
	yields   bool    // see Interleave
}

// A walk is a snapshot's progress through one table, from the top number down.
type walk struct {
	cache    *Cache // whose contents the table was at the start
	table    *table
	next     int                      // records from this number up need no visit
	early    []*[pageBits / 64]uint64 // nor do those marked here; pages are made on demand
	visiting int                      // visits that have begun and not ended
	finished bool
}

const (
	pageBits = 1 << 15
	// largeKey is the size from which a visit may yield.
	largeKey = 32 << 10
)

// Snapshot begins a snapshot of this moment; there can be one at a time.
//
// Visit is called once for each key, expired or not, from [Snapshot.Step] or from
// inside the call that is about to change that key. So caches come mostly in the
// order of their indexes, but not strictly. Item.Cache is the cache that held the
// key at the start, even if it has since been swapped or dropped. Visit must not
// change any cache.
func (p *Pool) Snapshot(visit func(Item)) (*Snapshot, error) {
	p.finishWrites()
	if p.snapshot != nil {
		return nil, errors.New("a snapshot is already in progress")
	}
	s := &Snapshot{pool: p, visit: visit}
	for _, index := range slices.Sorted(maps.Keys(p.caches)) {
		if c := p.caches[index]; c.table.dict.Len() > 0 {
			c.table.walk = &walk{cache: c, table: c.table, next: c.table.dict.Len()}
			s.walks = append(s.walks, c.table.walk)
		}
	}
	p.snapshot = s
	return s, nil
}

// Interleave lets the visit of a large key yield, if the unit that it is part of can. That
// key's cache is then held, and visit may be called for other keys before it has returned.
func (s *Snapshot) Interleave() { s.yields = true }

// Step visits keys for about 200 µs, and reports whether the snapshot is over.
// Call it between commands.
func (s *Snapshot) Step() (done bool) {
	for start := time.Now(); !s.advance(); {
		holdsOne := s.yields && len(s.pool.unit.caches) > 0 // and so must not wait for another
		if holdsOne || len(s.walks) == 0 || time.Since(start) > sliceTime {
			return false
		}
	}
	return true
}

// advance visits a few small keys or one large one.
func (s *Snapshot) advance() (done bool) {
	for work := int64(0); len(s.walks) > 0; work += 16 {
		w := s.walks[0]
		switch {
		case work > 8<<10:
			return false
		case w.next == 0:
			s.finishWalk()
		case w.visited(w.next - 1):
			w.next--
		default:
			r := w.table.dict.At(w.next - 1)
			cost := w.table.cost(r)
			if cost > largeKey {
				s.visitLarge(w)
				return false
			}
			w.next--
			work += 256 + cost
			s.hand(w, r)
		}
	}
	s.Close()
	return s.visiting == 0
}

// Close abandons the snapshot, unless it is over.
func (s *Snapshot) Close() {
	s.pool.mustNotBeFrozen()
	for len(s.walks) > 0 {
		s.finishWalk()
	}
	if s.pool.snapshot == s {
		s.pool.snapshot = nil
	}
}

// visitLarge visits a walk's next key, once no other unit holds its cache. A small key needs
// no such wait: it has not changed, and nothing else runs during its visit.
func (s *Snapshot) visitLarge(w *walk) {
	if c := w.table.cache; c != nil && !c.entered && s.yields {
		c.enter() // after which the walk may be anywhere
		if w.finished || w.next == 0 || w.visited(w.next-1) || w.table.cache != c {
			return
		}
	}
	if w.table.cache == nil {
		s.pool.unit.orphan = w.table
		defer func() { s.pool.unit.orphan = nil }()
	}
	w.next--
	s.hand(w, w.table.dict.At(w.next))
}

func (s *Snapshot) finishWalk() {
	w := s.walks[0]
	s.walks[0], s.walks = nil, s.walks[1:]
	w.table.walk, w.finished = nil, true
	w.discardOrphan()
}

// discardOrphan frees a table that was cleared during the walk, once nothing reads it.
func (w *walk) discardOrphan() {
	if w.finished && w.visiting == 0 && w.table.cache == nil {
		w.table.pool.discard(w.table)
	}
}

func (s *Snapshot) hand(w *walk, r record) {
	p, whole := s.pool, s.pool.unit.whole
	p.frozen, p.unit.whole = true, whole || !s.yields || w.table.cost(r) <= largeKey
	s.visiting++
	w.visiting++
	defer func() {
		p.frozen, p.unit.whole = false, whole
		s.visiting--
		w.visiting--
		w.discardOrphan()
	}()
	s.visit(w.table.item(w.cache, r))
}

// preserve must be called before a record changes or is removed.
func (t *table) preserve(r record) {
	if t.walk != nil {
		t.walk.visitEarly(r)
	}
}

func (w *walk) visitEarly(r record) {
	if !w.visited(r.ID()) {
		w.setVisited(r.ID(), true)
		w.table.pool.snapshot.hand(w, r)
	}
}

func (w *walk) visited(id int) bool {
	page := id / pageBits
	return id >= w.next || page < len(w.early) && w.early[page] != nil && w.early[page][id%pageBits/64]>>(id%64)&1 != 0
}

func (w *walk) setVisited(id int, visited bool) {
	if id >= w.next || w.visited(id) == visited {
		return
	}
	page := id / pageBits
	for page >= len(w.early) {
		w.early = append(w.early, nil)
	}
	if w.early[page] == nil {
		w.early[page] = new([pageBits / 64]uint64)
	}
	w.early[page][id%pageBits/64] ^= 1 << (id % 64)
}
