package zset

import (
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func installMembers(r *router.Router) {
	r = r.Sub("", router.Flags(router.Fast))
	r.Handle("zadd :group :key<key> [nx] [xx] [gt] [lt] [ch] [incr] (:score<float> :member)...", zadd,
		router.Writes(), router.Summary("Add members to a sorted set, or change their scores."))
	r.Handle("zincrby :group :key<key> :score<float> :member", zincrby,
		router.Writes(), router.Summary("Add to a member's score, and return the sum."))
	r.Handle("zrem :group :key<key> *members", onKey(zrem),
		router.Frees(), router.Summary("Remove members from a sorted set."))
	r.Handle("zcard :group :key<key>", onKey(zcard),
		router.Summary("Count the members of a sorted set."))
	r.Handle("zscore :group :key<key> :member", onKey(zscore),
		router.Summary("Return a member's score."))
	r.Handle("zmscore :group :key<key> *members", onKey(zmscore),
		router.Summary("Return the scores of several members."))
	r.Handle("zrank :group :key<key> :member [withscore]", onKey(zrank(ascending)),
		router.Summary("Return a member's position, counting from the lowest score."))
	r.Handle("zrevrank :group :key<key> :member [withscore]", onKey(zrank(descending)),
		router.Summary("Return a member's position, counting from the highest score."))
}

type addOptions struct {
	rule               cache.ScoreRule
	countUpdates, incr bool
}

func readAddOptions(c *router.Context) (o addOptions, err error) {
	nx, xx, gt, lt := c.Has("nx"), c.Has("xx"), c.Has("gt"), c.Has("lt")
	o.countUpdates, o.incr = c.Has("ch"), c.Has("incr")
	switch {
	case nx && xx:
		return o, errors.New("XX and NX options at the same time are not compatible")
	case nx && (gt || lt) || gt && lt:
		return o, errors.New("GT, LT, and/or NX options at the same time are not compatible")
	case o.incr && len(c.List("member")) > 1:
		return o, errors.New("INCR option supports a single increment-element pair")
	case nx:
		o.rule = cache.IfAbsent
	case gt:
		o.rule = cache.IfGreater
	case lt:
		o.rule = cache.IfLess
	}
	if xx {
		o.rule |= cache.IfPresent
	}
	return o, nil
}

func zadd(c *router.Context) error {
	if len(c.Extra()) == 0 { // by far the commonest form
		return add(c, addOptions{}, cache.Scored{Member: c.Bytes("member"), Score: c.Float("score")})
	}
	o, err := readAddOptions(c)
	if err != nil {
		return err
	}
	if o.incr {
		return increment(c, o.rule)
	}
	members, scores := make([]cache.Scored, 0, 16), c.List("score")
	for i, member := range c.List("member") {
		score, _ := router.ParseFloat(scores[i]) // the router has checked it
		members = router.Append(c.Host(), members, cache.Scored{Member: member, Score: score})
	}
	return add(c, o, members...)
}

func add(c *router.Context, o addOptions, members ...cache.Scored) error {
	z, err := c.Cache().SortedSet(c.Bytes("key"))
	if err != nil {
		return err
	}
	n, updated, err := z.Add(o.rule, members...)
	if err != nil {
		return err
	}
	if o.countUpdates {
		n += updated
	}
	return c.ReplyInt(int64(n))
}

func zincrby(c *router.Context) error { return increment(c, 0) }

func increment(c *router.Context, rule cache.ScoreRule) error {
	z, err := c.Cache().SortedSet(c.Bytes("key"))
	if err != nil {
		return err
	}
	score, ok, err := z.IncrBy(rule, c.Bytes("member"), c.Float("score"))
	writeScore(c.Reply(), score, ok)
	return err
}

func writeScore(w *router.Writer, score float64, ok bool) {
	if ok {
		w.Float(score)
	} else {
		w.Null()
	}
}

func zrem(c *router.Context, z cache.SortedSet) error {
	return c.ReplyInt(int64(z.Remove(c.List("members")...)))
}

func zcard(c *router.Context, z cache.SortedSet) error { return c.ReplyInt(int64(z.Len())) }

func zscore(c *router.Context, z cache.SortedSet) error {
	score, ok := z.Score(c.Bytes("member"))
	writeScore(c.Reply(), score, ok)
	return nil
}

func zmscore(c *router.Context, z cache.SortedSet) error {
	w, members := c.Reply(), c.List("members")
	w.Array(len(members))
	for _, member := range members {
		score, ok := z.Score(member)
		writeScore(w, score, ok)
	}
	return nil
}

func zrank(dir direction) func(*router.Context, cache.SortedSet) error {
	return func(c *router.Context, z cache.SortedSet) error {
		rank, ok := z.Rank(c.Bytes("member"))
		if dir == descending {
			rank = z.Len() - 1 - rank
		}
		switch w, withScore := c.Reply(), c.Has("withscore"); {
		case !ok && withScore:
			w.NullArray()
		case !ok:
			w.Null()
		case withScore:
			score, _ := z.Score(c.Bytes("member"))
			w.Array(2)
			w.Int(int64(rank))
			w.Float(score)
		default:
			w.Int(int64(rank))
		}
		return nil
	}
}
