package zset

import (
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// A source is a sorted set, or a plain set that acts as one.
type source interface {
	Len() int
	Score(member []byte) (score float64, ok bool)
	All() iter.Seq2[[]byte, float64]
}

// A plainSet gives every member a score of 1.
type plainSet struct{ cache.Members }

func (s *plainSet) Score(member []byte) (float64, bool) { return 1, s.Has(member) }

func (s *plainSet) All() iter.Seq2[[]byte, float64] {
	return func(yield func([]byte, float64) bool) {
		s.Members.All()(func(member []byte) bool { return yield(member, 1) })
	}
}

func openSource(c *cache.Cache, key []byte) (source, error) {
	if z, err := c.SortedSet(key); err == nil {
		return &z, nil
	}
	s, err := c.Members(key)
	return &plainSet{s}, err
}

type input struct {
	source
	weight float64
}

// operands are the words of ZUNION and its kin. No pattern can state them, since
// the first says how many keys follow, and how many weights.
type operands struct {
	host       *router.Host
	command    *router.Context
	err        error // why an operation has ended early
	inputs     []input
	aggregate  func(total, score float64) float64
	withScores bool
	limit      int64 // 0 for none

	// What has been seen among the scores that were combined; see recipe.go.
	sawMinusZero, sawInexact bool
}

// A grammar is the options that a command takes.
type grammar uint8

const (
	takesWeights grammar = 1 << iota // and AGGREGATE
	takesWithScores
	takesLimit
)

func readOperands(c *router.Context, takes grammar) (*operands, error) {
	words := c.From("numkeys")
	n, err := router.ParseInt(words[0])
	switch {
	case err != nil:
		return nil, err
	case n < 1:
		return nil, fmt.Errorf("at least 1 input key is needed for '%s' command", c.Route().Name())
	case n >= int64(len(words)):
		return nil, router.ErrSyntax
	}
	o := &operands{host: c.Host(), command: c, inputs: router.Grow(c.Host(), []input(nil), int(n))[:n], aggregate: sum}
	for i, key := range words[1 : 1+n] {
		s, err := openSource(c.Cache(), key)
		if err != nil {
			return nil, err
		}
		o.inputs[i] = input{s, 1}
	}
	for words = words[1+n:]; len(words) > 0; {
		used, err := o.readOption(strings.ToLower(string(words[0])), words[1:], takes)
		if err != nil {
			return nil, err
		}
		words = words[1+used:]
		c.Yield()
	}
	return o, nil
}

// readOption returns how many of the words after an option's name belong to it.
func (o *operands) readOption(name string, values [][]byte, takes grammar) (used int, err error) {
	switch {
	case name == "weights" && takes&takesWeights != 0 && len(values) >= len(o.inputs):
		for i := range o.inputs {
			o.host.Yield()
			if o.inputs[i].weight, err = router.ParseFloat(values[i]); err != nil {
				return 0, errors.New("weight value is not a float")
			}
		}
		return len(o.inputs), nil
	case name == "aggregate" && takes&takesWeights != 0 && len(values) > 0:
		o.aggregate, err = parseAggregate(values[0])
		return 1, err
	case name == "withscores" && takes&takesWithScores != 0:
		o.withScores = true
		return 0, nil
	case name == "limit" && takes&takesLimit != 0 && len(values) > 0:
		if o.limit, err = router.ParseInt(values[0]); err != nil || o.limit < 0 {
			return 0, errors.New("LIMIT can't be negative")
		}
		return 1, nil
	}
	return 0, router.ErrSyntax
}

func parseAggregate(word []byte) (func(total, score float64) float64, error) {
	switch strings.ToLower(string(word)) {
	case "sum":
		return sum, nil
	case "min":
		return lower, nil
	case "max":
		return higher, nil
	}
	return nil, router.ErrSyntax
}

func sum(total, score float64) float64 { return zeroNaN(total + score) }

// Unlike min and max, lower and higher pass over a score that is NaN.

func lower(total, score float64) float64 {
	if score < total {
		return score
	}
	return total
}

func higher(total, score float64) float64 { return -lower(-total, -score) }
