package args

import (
	"errors"
	"math"

	"github.com/respmux/respmux/router"
)

// maxDraws is the most picks with repeats that one command may ask for. Nothing
// that is stored bounds such a reply.
const maxDraws = 1 << 24

// ErrTooManyPicks is the error for a count of random members that is too large to reply to.
var ErrTooManyPicks = errors.New("value is out of range")

// ParsePicks is the parser, for [router.AddType], of a count of random members:
// a positive count asks for distinct members, and a negative one allows repeats.
func ParsePicks(word []byte) (int64, error) {
	n, err := router.ParseInt(word)
	if n == math.MinInt64 {
		return 0, errors.New("value is out of range, value must between -9223372036854775807 and 9223372036854775807")
	}
	return n, err
}

// Picks returns how many members to reply with, given a count from [ParsePicks] and the
// size of the collection. Its error is [ErrTooManyPicks].
func Picks(count int64, size int) (int, error) {
	switch {
	case count >= 0 || size == 0:
		return int(min(max(count, 0), int64(size))), nil
	case -count > maxDraws:
		return 0, ErrTooManyPicks
	}
	return int(-count), nil
}
