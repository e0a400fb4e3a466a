package zset

import (
	"errors"
	"strconv"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

var (
	errLimitByRank = errors.New("syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX")
	errScoresByLex = errors.New("syntax error, WITHSCORES not supported in combination with BYLEX")
)

func installRanges(r *router.Router) {
	const limit = " [limit :offset<int> :count<int>]"
	const general = " :start :stop [byscore|bylex] [rev]" + limit
	fast := router.Flags(router.Fast)

	r.Handle("zrange :group :key<key>"+general+" [withscores]", zrange,
		router.Summary("Return the members in a range of ranks, scores or names."))
	r.Handle("zrangestore :group :destination<key> :key<key>"+general, zrangestore,
		router.Writes(), router.Summary("Store a range of a sorted set under another key."))

	r.Handle("zrevrange :group :key<key> :start :stop [withscores]"+limit, fixedRange(byRank, descending, "start", "stop"),
		router.Summary("Return a range of ranks, counting from the highest score."))
	r.Handle("zrangebyscore :group :key<key> :min :max [withscores]"+limit, fixedRange(byScore, ascending, "min", "max"),
		router.Summary("Return the members in a range of scores, lowest first."))
	r.Handle("zrevrangebyscore :group :key<key> :max :min [withscores]"+limit, fixedRange(byScore, descending, "max", "min"),
		router.Summary("Return the members in a range of scores, highest first."))
	r.Handle("zrangebylex :group :key<key> :min :max"+limit, fixedRange(byLex, ascending, "min", "max"),
		refuse("withscores", errScoresByLex), router.Summary("Return the members in a range of names, in order."))
	r.Handle("zrevrangebylex :group :key<key> :max :min"+limit, fixedRange(byLex, descending, "max", "min"),
		refuse("withscores", errScoresByLex), router.Summary("Return the members in a range of names, last first."))

	r.Handle("zcount :group :key<key> :min :max", count(byScore),
		fast, router.Summary("Count the members in a range of scores."))
	r.Handle("zlexcount :group :key<key> :min :max", count(byLex),
		fast, router.Summary("Count the members in a range of names."))

	r.Handle("zremrangebyrank :group :key<key> :start :stop", removeRange(byRank, "start", "stop"),
		router.Frees(), router.Summary("Remove the members in a range of ranks."))
	r.Handle("zremrangebyscore :group :key<key> :min :max", removeRange(byScore, "min", "max"),
		router.Frees(), router.Summary("Remove the members in a range of scores."))
	r.Handle("zremrangebylex :group :key<key> :min :max", removeRange(byLex, "min", "max"),
		router.Frees(), router.Summary("Remove the members in a range of names."))
}

// refuse answers an option that only the command's relatives have with err.
func refuse(option string, err error) router.Option {
	return router.Mismatch(func(word []byte) error {
		if strings.EqualFold(string(word), option) {
			return err
		}
		return nil
	})
}

// A query asks for a range of the sorted set at :key.
type query struct {
	by          basis
	dir         direction
	first, last []byte
	scores      bool
}

// open parses the range and then looks the key up, which is Redis's order.
func (q *query) open(c *router.Context) (z cache.SortedSet, span cache.Span, err error) {
	if span, err = q.by.span(q.first, q.last, q.dir); err == nil {
		z, err = c.Cache().SortedSet(c.Bytes("key"))
	}
	return z, span, err
}

// locate is [cache.SortedSet.Locate] for what is left after the command's LIMIT.
func (q *query) locate(c *router.Context, z *cache.SortedSet, span cache.Span) (start, stop int) {
	start, stop = z.Locate(span)
	if q.by == byRank {
		return start, stop
	}
	offset, n := int(c.Int("offset")), int(c.IntOr("count", -1))
	if offset < 0 || offset > stop-start || n == 0 {
		return 1, 0
	}
	if left := stop - start + 1 - offset; n < 0 || n > left {
		n = left
	}
	if q.dir == descending {
		return stop - offset - n + 1, stop - offset
	}
	return start + offset, start + offset + n - 1
}

func (q *query) reply(c *router.Context) error {
	z, span, err := q.open(c)
	if err != nil {
		return err
	}
	start, stop := q.locate(c, &z, span)
	if l := beginListing(c, stop-start+1, q.scores); q.dir == descending {
		z.Backward(start, stop)(l.add)
	} else {
		z.Range(start, stop)(l.add)
	}
	return nil
}

// readQuery reads the clauses that ZRANGE and ZRANGESTORE share.
func readQuery(c *router.Context) (query, error) {
	q := query{dir: direction(c.Has("rev")), first: c.Bytes("start"), last: c.Bytes("stop")}
	switch {
	case repeatsMode(c.Extra()):
		return q, router.ErrSyntax
	case c.Has("byscore"):
		q.by = byScore
	case c.Has("bylex"):
		q.by = byLex
	case c.IntOr("count", -1) != -1:
		return q, errLimitByRank
	}
	return q, nil
}

// repeatsMode finds the options that Redis, unlike its others, takes only once.
func repeatsMode(options [][]byte) bool {
	var revs, bases int
	for _, word := range options {
		switch word[0] { // the pattern has no other option with these initials
		case 'r', 'R':
			revs++
		case 'b', 'B':
			bases++
		}
	}
	return revs > 1 || bases > 1
}

func zrange(c *router.Context) error {
	q, err := readQuery(c)
	if err != nil {
		return err
	}
	q.scores = c.Has("withscores")
	if q.scores && q.by == byLex {
		return errScoresByLex
	}
	return q.reply(c)
}

func zrangestore(c *router.Context) error {
	q, err := readQuery(c)
	if err != nil {
		return err
	}
	z, span, err := q.open(c)
	if err != nil {
		return err
	}
	start, stop := q.locate(c, &z, span)
	return store(c, collect(c, z.Range(start, stop)), func() cache.Recipe {
		// Unlike a range of names, a range of ranks means the same on every server.
		rank := func(n int) []byte { return strconv.AppendInt(nil, int64(n), 10) }
		return cache.Recipe{Words: [][]byte{[]byte("ZRANGESTORE"), c.Bytes("destination"), c.Bytes("key"), rank(start), rank(stop)}}
	})
}

// fixedRange serves the older relatives of ZRANGE, whose names say what its
// options do. First and last name the parameters that hold the range's ends.
func fixedRange(by basis, dir direction, first, last string) router.Handler {
	return func(c *router.Context) error {
		if by == byRank && c.IntOr("count", -1) != -1 {
			return errLimitByRank
		}
		q := query{by, dir, c.Bytes(first), c.Bytes(last), by != byLex && c.Has("withscores")}
		return q.reply(c)
	}
}

func count(by basis) router.Handler {
	return func(c *router.Context) error {
		q := query{by: by, first: c.Bytes("min"), last: c.Bytes("max")}
		z, span, err := q.open(c)
		if err != nil {
			return err
		}
		start, stop := z.Locate(span)
		return c.ReplyInt(int64(stop - start + 1))
	}
}

func removeRange(by basis, first, last string) router.Handler {
	return func(c *router.Context) error {
		q := query{by: by, first: c.Bytes(first), last: c.Bytes(last)}
		z, span, err := q.open(c)
		if err != nil {
			return err
		}
		return c.ReplyInt(int64(z.RemoveSpan(span)))
	}
}
