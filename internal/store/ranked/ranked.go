// Package ranked is a set of byte strings with scores, in an arena. It is in order
// of score and then of bytes, and finds a member by name in constant time, and by
// rank or score in logarithmic time. No score may be NaN.
//
// A member's bytes are stored once, in a dictionary that also has its score. The
// order is a counted B+tree of scores and dictionary numbers, so a search reads
// members only to break ties. Bytes that it returns last until the epoch ends.
package ranked

import (
	"bytes"
	"encoding/binary"
	"math"
	"sort"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/dict"
)

const scoreLen = 8

// A Set holds members and their scores. Call Init first, and do not copy it.
type Set struct {
	members dict.Dict
	order   tree

	prefetched int // removals that have been prepared for
}

// Init says where the members will live.
func (s *Set) Init(a *arena.Arena) {
	s.members.Init(a)
	s.order.init(a)
}

// SetZone puts all of the set's memory in a zone.
func (s *Set) SetZone(z arena.Zone) {
	s.members.SetZone(z)
	s.order.nodes.SetZone(z)
}

// Len is the number of members.
func (s *Set) Len() int { return s.members.Len() }

// Members is the dictionary of members, which must only be read.
func (s *Set) Members() *dict.Dict { return &s.members }

// Bytes is the memory that the set takes in the arena.
func (s *Set) Bytes() int64 { return s.members.Bytes() + s.order.nodes.Bytes() }

// Cost is about what a member of n bytes adds to Bytes, and on average no less.
func Cost(n int) int { return int(dict.Cost(n, scoreLen, false)) + 2*leafSize/fanout + 1 }

// Step is about the most that one insertion adds to Bytes beyond its Cost.
const Step = leafSize + innerSize

func scoreOf(e dict.Entry) float64 {
	return math.Float64frombits(binary.LittleEndian.Uint64(e.Value()))
}

func (s *Set) member(it item) []byte { return s.members.At(int(it.id)).Key() }

// locate points p at a member, or at where it belongs.
func (s *Set) locate(p *path, e dict.Entry) {
	score, member, id := scoreOf(e), e.Key(), uint32(e.ID())
	s.order.search(p, func(it item) bool {
		if other := it.score(); other != score {
			return other > score
		}
		return it.id == id || bytes.Compare(s.member(it), member) > 0
	})
}

// Score returns a member's score.
func (s *Set) Score(member []byte) (score float64, ok bool) {
	if e := s.members.Get(member); e.Exists() {
		return scoreOf(e), true
	}
	return 0, false
}

// Rank returns the number of members before one.
func (s *Set) Rank(member []byte) (rank int, ok bool) {
	e := s.members.Get(member)
	if !e.Exists() {
		return 0, false
	}
	var p path
	s.locate(&p, e)
	return s.order.rank(&p), true
}

// CountScores returns how many scores are below limit, or else not above it.
func (s *Set) CountScores(limit float64, orEqual bool) (count int) {
	if orEqual && math.IsInf(limit, +1) {
		return s.Len()
	}
	if orEqual {
		limit = math.Nextafter(limit, math.Inf(+1))
	}
	t, id := &s.order, s.order.root
	for range t.top {
		branches := t.inner(id).used()
		i := sort.Search(len(branches)-1, func(i int) bool { return branches[i].last.score() >= limit })
		count, id = count+int(total(branches[:i])), branches[i].node
	}
	items := t.leaf(id).used()
	return count + sort.Search(len(items), func(i int) bool { return items[i].score() >= limit })
}

// SearchMembers returns the rank of the first member that reached is true of, or Len. It must be
// true of all that follow.
func (s *Set) SearchMembers(reached func(member []byte) bool) int {
	var p path
	s.order.search(&p, func(it item) bool { return reached(s.member(it)) })
	return s.order.rank(&p)
}

// Numbered returns a member by its number, which is as in [Set.Members].
func (s *Set) Numbered(id int) (member []byte, score float64) {
	e := s.members.At(id)
	return e.Key(), scoreOf(e)
}

// Walk yields n members, from a rank upwards if step is 1, or downwards if it is
// -1, until yield returns false. They must exist, and the set must not change.
func (s *Set) Walk(rank, n, step int, yield func(member []byte, score float64) bool) {
	var p path
	for end := rank + n*step; rank != end; {
		s.order.seek(&p, rank)
		items := s.order.leaf(p[0].node).used()
		for i := int(p[0].slot); uint(i) < uint(len(items)) && rank != end; i, rank = i+step, rank+step {
			member := s.member(items[i])
			s.members.Meter().StepBytes(len(member))
			if !yield(member, items[i].score()) {
				return
			}
		}
	}
}

// Put adds a member, or changes its score.
func (s *Set) Put(member []byte, score float64) {
	var p path
	hash := s.members.Hash(member)
	e := s.members.Find(member, hash)
	if e.Exists() {
		s.locate(&p, e)
		s.order.remove(&p, 1)
	} else {
		e = s.members.Add(member, hash, scoreLen, false)
	}
	binary.LittleEndian.PutUint64(e.Value(), math.Float64bits(score))
	s.locate(&p, e)
	s.order.insert(&p, newItem(score, e.ID()))
}

// Remove deletes a member, and reports whether it was there.
func (s *Set) Remove(member []byte) bool {
	e := s.members.Get(member)
	if e.Exists() {
		var p path
		s.locate(&p, e)
		s.remove(&p, 1)
	}
	return e.Exists()
}

// RemoveRanks deletes the members of the ranks from up to to, which must exist. It takes a leaf at a time.
func (s *Set) RemoveRanks(from, to int) {
	// A removal at an end is usually followed by more.
	isRun := s.Len() >= dict.PrefetchFrom && (to-from > 2 || from == 0 || to == s.Len())
	for from < to {
		var p path
		s.order.seek(&p, from)
		leaf, at := s.order.leaf(p[0].node).used(), int(p[0].slot)
		count := min(to-from, len(leaf)-at)
		s.prefetched -= count
		if s.prefetched < 0 && isRun {
			s.prefetchRemovals(leaf, at, count, from == 0, to == s.Len())
		}
		s.remove(&p, count)
		s.members.Meter().Spend(2 * count)
		to -= count
	}
}

// prefetchRemovals prepares for the removal of count items of a leaf. At an end of the set it
// prepares for some more.
func (s *Set) prefetchRemovals(leaf []item, at, count int, isFirst, isLast bool) {
	const ahead = 16
	items := leaf[at : at+count]
	switch {
	case isFirst:
		items = leaf[:min(max(count, ahead), len(leaf))]
	case isLast:
		items = leaf[min(at, max(len(leaf)-ahead, 0)):]
	}
	s.prefetched = len(items) - count
	var entries [fanout]dict.Entry
	for i, it := range items {
		entries[i] = s.members.At(int(it.id))
	}
	var members [fanout][]byte
	for i := range items {
		members[i] = entries[i].Key()
	}
	var ids [fanout]uint32
	s.members.Prefetch(members[:len(items)], ids[:0])
}

// remove deletes count members of one leaf, beginning at p.
func (s *Set) remove(p *path, count int) {
	var items [fanout]item
	copy(items[:count], s.order.leaf(p[0].node).slots[p[0].slot:])
	s.order.remove(p, int32(count))
	for _, it := range items[:count] {
		s.members.Vacate(s.members.At(int(it.id)))
	}
	s.members.Renumber(count, func(heir dict.Entry, to int) {
		s.locate(p, heir)
		s.order.replace(p, newItem(scoreOf(heir), to))
	})
}

// Clone makes dst, which has had no Init, a copy of the set.
func (s *Set) Clone(dst *Set, a *arena.Arena) {
	dst.members.Init(a)
	dst.members.CopyFrom(&s.members)
	dst.order.nodes.Init(a)
	dst.order.nodes.CopyFrom(&s.order.nodes)
	dst.order.root, dst.order.top = s.order.root, s.order.top
}

// Release frees a bounded part of the set, and reports whether nothing is left.
// No other method may be called afterwards.
func (s *Set) Release() (done bool) { return s.members.Release() && s.order.nodes.Release() }
