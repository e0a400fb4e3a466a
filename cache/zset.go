package cache

import (
	"iter"

	"github.com/respmux/respmux/internal/pace"
)

// SortedSet is a handle on a set of byte strings that have scores. They are in
// order of score and then of bytes, and a member's rank is how many come before
// it. An absent key is an empty set: the first member creates the key, and it
// goes with the last.
//
// It and its slices are valid until the command ends: see Collections, in the
// package comment.
// A loop over the members must not change the set.
type SortedSet struct{ held heldKey }

// Scored is a member of a sorted set, with its score.
type Scored struct {
	Member []byte
	Score  float64
}

// SortedSet returns the sorted set at key, or [ErrWrongType]. It counts as a hit
// or a miss if the handle's first use is a read.
func (c *Cache) SortedSet(key []byte) (z SortedSet, err error) {
	err = z.held.open(c, key, zsetKind)
	return z, err
}

func (z *SortedSet) look() zsetValue {
	z.held.forReading()
	return z.held.zset()
}

func (z *SortedSet) lend() zsetValue {
	z.held.forReading()
	return z.held.lendZSet()
}

// Len is the number of members.
func (z *SortedSet) Len() int { return z.look().len() }

// Score returns a member's score, if the set has it.
func (z *SortedSet) Score(member []byte) (score float64, ok bool) { return z.look().score(member) }

// Rank returns a member's rank, if the set has it.
func (z *SortedSet) Rank(member []byte) (rank int, ok bool) { return z.look().rank(member) }

// Locate returns the ranks of a span's first and last members, for Range; or 1 and
// 0 if it has none. Either way the span has stop-start+1 members.
func (z *SortedSet) Locate(s Span) (start, stop int) {
	if from, to := z.look().locate(&s); from < to {
		return from, to - 1
	}
	return 1, 0
}

// All yields the members and their scores, in order.
func (z *SortedSet) All() iter.Seq2[[]byte, float64] { return z.Range(0, -1) }

// Range is All for the ranks from start to stop, inclusive. The last is also -1.
func (z *SortedSet) Range(start, stop int) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) { z.walk(start, stop, false, yield) }
}

// Backward yields what Range does, last first.
func (z *SortedSet) Backward(start, stop int) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) { z.walk(start, stop, true, yield) }
}

func (z *SortedSet) walk(start, stop int, backward bool, yield func([]byte, float64) bool) {
	v := z.lend()
	from, to := bounds(start, stop, v.len())
	v.walk(from, to, backward, yield)
}

// Scan calls visit for about count members, or for all of a small set, or until
// it returns false. Cursors work as in [Cache.Scan].
func (z *SortedSet) Scan(cursor uint64, count int, visit func(member []byte, score float64) bool) (next uint64) {
	v := z.lend()
	if v.large == nil {
		v.walk(0, v.len(), false, visit)
		return 0
	}
	members := v.large.Members()
	if cursor == 0 {
		cursor = uint64(members.Numbers())
	}
	const holesPerMember = 16 // bounds the work where many are together
	for left := min(max(count, 1), 1<<40) * holesPerMember; left > 0; {
		cursor = min(cursor, uint64(members.Numbers()))
		if cursor == 0 { // visit may have removed some
			break
		}
		cursor--
		z.held.step(nil)
		if !members.Has(int(cursor)) {
			left--
			continue
		}
		left -= holesPerMember
		if !visit(v.large.Numbered(int(cursor))) {
			break
		}
	}
	return cursor
}

// Sample yields n different members chosen at random, or all if there are fewer.
// Their order is not random.
func (z *SortedSet) Sample(n int) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) {
		z.lend().pick(z.held.cache.pool.meter(), distinctPicks, n, yield)
	}
}

// Draw yields n members, each chosen at random from all, unless the set is empty.
func (z *SortedSet) Draw(n int) iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) {
		z.lend().pick(z.held.cache.pool.meter(), independentPicks, n, yield)
	}
}

func (v zsetValue) pick(m *pace.Meter, p picker, n int, yield func([]byte, float64) bool) {
	if v.large != nil {
		members := v.large.Members()
		p.pickAmong(m, n, members.Len(), members.Numbers(), members.Has, func(i int) bool { return yield(v.large.Numbered(i)) })
	} else {
		p.pick(m, n, v.len(), func(i int) bool {
			at := v.small.skip(zpackStart, i)
			return yield(v.small.member(at), v.small.score(at))
		})
	}
}
