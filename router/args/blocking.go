package args

import (
	"errors"
	"math"
	"time"

	"github.com/respmux/respmux/router"
)

// AddBlockingTypes adds <timeout>, which [Timeout] reads, and the type that
// [MultiPopClauses] uses.
func AddBlockingTypes(r *router.Router) {
	router.AddType(r, "timeout", parseTimeout)
	router.AddType(r, "popkeys", AtLeast(1, "numkeys should be greater than 0"))
}

// Timeout returns the command's :timeout<timeout>, for [router.Context.Wait].
// Zero means no limit.
func Timeout(c *router.Context) time.Duration { return router.Value[time.Duration](c, "timeout") }

// parseTimeout reads seconds, with any fraction. Zero means no limit, so a
// positive time is rounded up to a whole millisecond.
func parseTimeout(word []byte) (time.Duration, error) {
	seconds, err := router.ParseFloat(word)
	if err != nil {
		return 0, errors.New("timeout is not a float or out of range")
	}
	ms := math.Ceil(seconds * 1000)
	if ms < 0 || ms >= math.MaxInt64 { // Redis 7.0 says the same of one that overflows
		return 0, errors.New("timeout is negative")
	}
	const century = 100 * 365 * 24 * time.Hour // leaves a deadline room not to overflow
	return time.Duration(min(int64(ms), century.Milliseconds())) * time.Millisecond, nil
}

// MultiPopClauses ends the pattern of LMPOP, ZMPOP and their blocking forms.
// Where lists the ends to pop from, such as "left|right". It needs [AddBlockingTypes].
// Redis gives such a command the flag [router.MovableKeys].
func MultiPopClauses(where string) string {
	return ":numkeys<popkeys> (:key<key>)... :where<" + where + "> [count :count]"
}

// A MultiPop is what a command gave for [MultiPopClauses].
type MultiPop struct {
	Keys  [][]byte // in the order given
	Where string   // spelled as in the pattern
	Count int      // at least 1
}

// ReadMultiPop returns the command's [MultiPopClauses].
func ReadMultiPop(c *router.Context) (MultiPop, error) {
	pop := MultiPop{Keys: c.List("key"), Where: c.String("where"), Count: 1}
	counts := c.List("count")
	if int64(len(pop.Keys)) != c.Int("numkeys") {
		return pop, router.ErrSyntax
	}
	// The count has no type in the pattern: a bad one would make the router take
	// COUNT for a key, and blame the word after it for not being an end.
	if len(counts) > 0 {
		n, err := router.ParseInt(counts[0])
		if err != nil || n < 1 {
			return pop, errors.New("count should be greater than 0")
		}
		pop.Count = int(n)
	}
	if len(counts) > 1 {
		return pop, router.ErrSyntax
	}
	return pop, nil
}

// ReservePop is for a command that is about to remove up to count members of the collection at key, and
// reply with them. It returns an OOM error if the client's limits have no room for so many members of
// the average size. Once they had been removed, the client could only be disconnected.
func ReservePop(c *router.Context, key []byte, count int) error {
	const overhead = 64 // for a member's slice, and its framing in the reply
	if count <= 1 {
		return nil
	}
	it, ok := c.Cache().Peek(key)
	if !ok || it.Len() == 0 {
		return nil
	}
	return c.Reserve(min(count, it.Len()) * (int(it.Size())/it.Len() + overhead))
}
