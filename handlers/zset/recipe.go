package zset

// This file decides whether ZUNIONSTORE and its kin may be logged as they were typed.
//
// Scores are combined from the smallest input to the largest. Redis leaves the order of inputs of one
// size to the C library's sort, so where the result could depend on that order, the result is logged.

import (
	"math"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// combine aggregates two scores, and notes those for which the order could matter.
func (o *operands) combine(total, score float64) float64 {
	for _, x := range [...]float64{total, score} {
		o.sawMinusZero = o.sawMinusZero || x == 0 && math.Signbit(x)
		// Integers that are this small add up without rounding.
		o.sawInexact = o.sawInexact || x != math.Trunc(x) || math.Abs(x)*float64(len(o.inputs)) >= 1<<53
	}
	return o.aggregate(total, score)
}

// dependsOnOrder is for an operation that has sorted its inputs, and has ended.
func (o *operands) dependsOnOrder() bool {
	mayMakeNaN := func(in input) bool { return in.weight == 0 || math.IsInf(in.weight, 0) }
	rounds := o.sawInexact && len(o.inputs) > 2 && o.aggregate(1, 1) != 1
	if !rounds && !o.sawMinusZero && !slices.ContainsFunc(o.inputs, mayMakeNaN) {
		return false
	}
	for i := 1; i < len(o.inputs); i++ {
		if o.inputs[i].Len() == o.inputs[i-1].Len() {
			return true
		}
	}
	return false
}

// recipe returns the running command, which stores so many members.
func (o *operands) recipe(c *router.Context, members int) (r cache.Recipe) {
	if o.dependsOnOrder() {
		return r
	}
	name, args := strings.ToUpper(c.Route().Name()), c.From("destination")
	r.Words, r.Written = append(router.Grow(o.host, [][]byte{[]byte(name)}, len(args)), args...), members
	for _, in := range o.inputs {
		if name == "ZUNIONSTORE" {
			r.Read += in.Len()
		} else { // only the first input's members are looked up
			r.Read += min(in.Len(), o.inputs[0].Len())
		}
	}
	return r
}
