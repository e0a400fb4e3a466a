package zset

import (
	"bytes"
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func installAlgebra(r *router.Router) {
	r = r.Sub("", router.Keys("numkeys", args.NumKeys))
	r.Handle("zunion :group :numkeys *args", combine(union, takesWeights),
		router.Summary("Return the members of any of some sets, with their scores combined."))
	r.Handle("zinter :group :numkeys *args", combine(intersection, takesWeights),
		router.Summary("Return the members of all of some sets, with their scores combined."))
	r.Handle("zdiff :group :numkeys *args", combine(difference, 0),
		router.Summary("Return the members of a sorted set that none of some others has."))
	r.Handle("zunionstore :group :destination<key> :numkeys *args", combineInto(union, takesWeights),
		router.Writes(), router.Summary("Store the union of some sets as a sorted set."))
	r.Handle("zinterstore :group :destination<key> :numkeys *args", combineInto(intersection, takesWeights),
		router.Writes(), router.Summary("Store the intersection of some sets as a sorted set."))
	r.Handle("zdiffstore :group :destination<key> :numkeys *args", combineInto(difference, 0),
		router.Writes(), router.Summary("Store the members of a sorted set that none of some others has."))
	r.Handle("zintercard :group :numkeys *args", zintercard,
		router.Summary("Count the members of all of some sets, up to a limit."))
}

// An operation yields each member of its result once, in any order.
type operation func(*operands) iter.Seq2[[]byte, float64]

func combine(op operation, takes grammar) router.Handler {
	return func(c *router.Context) error {
		o, err := readOperands(c, takes|takesWithScores)
		if err != nil {
			return err
		}
		members := sorted(c, op(o))
		if o.err != nil {
			return o.err
		}
		beginListing(c, len(members), o.withScores).addAll(members)
		return nil
	}
}

func combineInto(op operation, takes grammar) router.Handler {
	return func(c *router.Context) error {
		o, err := readOperands(c, takes)
		if err != nil {
			return err
		}
		members := sorted(c, op(o))
		if o.err != nil {
			return o.err
		}
		return store(c, members, func() cache.Recipe { return o.recipe(c, len(members)) })
	}
}

func zintercard(c *router.Context) error {
	o, err := readOperands(c, takesLimit)
	if err != nil {
		return err
	}
	var n int64
	for range intersection(o) {
		n++
		if n == o.limit {
			break
		}
	}
	return c.ReplyInt(n)
}

func sorted(c *router.Context, members iter.Seq2[[]byte, float64]) []cache.Scored {
	all := collect(c, members)
	var compared uint8
	slices.SortFunc(all, func(a, b cache.Scored) int {
		compared++
		if compared == 0 {
			c.Yield()
		}
		if a.Score != b.Score {
			return cmp.Compare(a.Score, b.Score)
		}
		return bytes.Compare(a.Member, b.Member)
	})
	return all
}

// smallestFirst also fixes the order in which scores are summed, and so how they
// round, to be Redis's.
func smallestFirst(inputs []input) []input {
	slices.SortStableFunc(inputs, func(a, b input) int { return cmp.Compare(a.Len(), b.Len()) })
	return inputs
}

// zeroNaN turns NaN into 0, as Redis does for infinity minus infinity and infinity times
// zero.
func zeroNaN(x float64) float64 {
	if math.IsNaN(x) {
		return 0
	}
	return x
}

// reserveCopy reports whether the command may keep a member in a map. If not, it sets o.err.
func (o *operands) reserveCopy(member []byte) bool {
	const overhead = 64
	o.err = o.command.Reserve(len(member) + overhead)
	return o.err == nil
}

func noMembers(func([]byte, float64) bool) {}

func union(o *operands) iter.Seq2[[]byte, float64] {
	inputs := smallestFirst(o.inputs)
	least := inputs[len(inputs)-1].Len()
	const mostAtOnce = 1 << 14 // a larger map would be cleared in one pause
	members, index := router.Grow(o.host, []cache.Scored(nil), least), make(map[string]int, min(least, mostAtOnce))
	for n, in := range inputs {
		for member, score := range in.All() {
			score = zeroNaN(float64(score * in.weight))
			if i, ok := index[string(member)]; ok {
				members[i].Score = o.combine(members[i].Score, score)
				continue
			}
			if n < len(inputs)-1 { // nothing looks for the members of the last, which is the largest
				if !o.reserveCopy(member) {
					return noMembers
				}
				index[string(member)] = len(members)
			}
			members = router.Append(o.host, members, cache.Scored{Member: member, Score: score})
		}
	}
	return func(yield func([]byte, float64) bool) {
		for _, m := range members {
			if !yield(m.Member, m.Score) {
				return
			}
		}
	}
}

func intersection(o *operands) iter.Seq2[[]byte, float64] {
	inputs := smallestFirst(o.inputs)
	return func(yield func([]byte, float64) bool) {
		inputs[0].All()(func(member []byte, total float64) bool {
			total = zeroNaN(float64(total * inputs[0].weight))
			for _, in := range inputs[1:] {
				score, ok := in.Score(member)
				if !ok {
					return true
				}
				total = o.combine(total, float64(score*in.weight)) // the conversion forbids a fused multiply-add
			}
			return yield(member, total)
		})
	}
}

// difference probes each other set for the first's members, except one so small
// that listing it is cheaper. That keeps it linear in the size of its input.
func difference(o *operands) iter.Seq2[[]byte, float64] {
	first, excluded := o.inputs[0], map[string]bool{}
	var probed []input
	for _, in := range o.inputs[1:] {
		if in.Len() >= first.Len()/4 {
			probed = append(probed, in)
			continue
		}
		for member := range in.All() {
			if !excluded[string(member)] && !o.reserveCopy(member) {
				return noMembers
			}
			excluded[string(member)] = true
		}
	}
	return func(yield func([]byte, float64) bool) {
		first.All()(func(member []byte, score float64) bool {
			has := func(in input) bool {
				_, ok := in.Score(member)
				return ok
			}
			return excluded[string(member)] || slices.ContainsFunc(probed, has) || yield(member, score)
		})
	}
}
