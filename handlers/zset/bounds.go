package zset

import (
	"bytes"
	"cmp"
	"errors"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// A basis is what the two ends of a range are measured in.
type basis uint8

const (
	byRank basis = iota
	byScore
	byLex
)

// A direction is the order in which a command goes through a set.
type direction bool

const (
	ascending  direction = false
	descending direction = true
)

// span parses the ends of a range, given in the order that dir meets them.
func (b basis) span(first, last []byte, dir direction) (cache.Span, error) {
	if dir == descending {
		first, last = last, first
	}
	switch b {
	case byScore:
		low, lowErr := parseScoreBound(first)
		high, highErr := parseScoreBound(last)
		return cache.ByScore(low, high), cmp.Or(lowErr, highErr)
	case byLex:
		low, lowErr := parseLexBound(first)
		high, highErr := parseLexBound(last)
		return cache.ByLex(low, high), cmp.Or(lowErr, highErr)
	}
	start, startErr := router.ParseInt(first)
	stop, stopErr := router.ParseInt(last)
	if dir == descending { // rank n from the top is rank -1-n
		start, stop = ^start, ^stop
	}
	return cache.ByRank(int(start), int(stop)), cmp.Or(startErr, stopErr)
}

// parseScoreBound is as lax as Redis, which hands the word to C's strtod: it may
// be empty, start with spaces, or be beyond a float's range.
func parseScoreBound(word []byte) (b cache.ScoreBound, err error) {
	word, b.Exclusive = bytes.CutPrefix(beforeNUL(word), []byte("("))
	if len(word) == 0 {
		return b, nil
	}
	if word[0] <= ' ' {
		word = bytes.TrimLeft(word, " \t\n\v\f\r")
	}
	if b.Score, err = router.ParseFloat(word); err == nil {
		return b, nil
	}
	b.Score, err = strconv.ParseFloat(string(word), 64)
	if outOfRange := errors.Is(err, strconv.ErrRange) || err == nil && b.Score == 0; !outOfRange {
		return b, errors.New("min or max is not a float")
	}
	return b, nil
}

func parseLexBound(word []byte) (cache.LexBound, error) {
	if len(word) > 0 && (word[0] == '[' || word[0] == '(') {
		return cache.LexBound{Member: word[1:], Exclusive: word[0] == '('}, nil
	}
	switch string(beforeNUL(word)) {
	case "-":
		return cache.LexBound{Infinite: -1}, nil
	case "+":
		return cache.LexBound{Infinite: +1}, nil
	}
	return cache.LexBound{}, errors.New("min or max not valid string range item")
}

func beforeNUL(word []byte) []byte {
	word, _, _ = bytes.Cut(word, []byte{0})
	return word
}
