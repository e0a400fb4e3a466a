// Package zset serves the commands on sorted sets.
package zset

import (
	"iter"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Plugin returns the sorted set commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r = r.Sub("", router.Categories("sortedset"), router.Yields())
	installMembers(r)
	installSampling(r)
	installRanges(r)
	installPops(r)
	installAlgebra(r)
}

// onKey makes a handler of a function of the sorted set at :key.
func onKey(handle func(*router.Context, cache.SortedSet) error) router.Handler {
	return func(c *router.Context) error {
		z, err := c.Cache().SortedSet(c.Bytes("key"))
		if err != nil {
			return err
		}
		return handle(c, z)
	}
}

// orSyntaxError answers a word too many with a syntax error, as Redis does for
// some commands that have no options.
func orSyntaxError() router.Option {
	return router.Mismatch(func([]byte) error { return router.ErrSyntax })
}

// A listing writes an array of members, with or without their scores.
type listing struct {
	w              *router.Writer
	scores, nested bool
}

// beginListing starts a reply of n members. With scores, each is a pair in RESP3,
// while RESP2 has them by turns.
func beginListing(c *router.Context, n int, scores bool) listing {
	w := c.Reply()
	l := listing{w, scores, scores && w.RESP3()}
	if l.scores && !l.nested {
		n *= 2
	}
	w.Array(n)
	return l
}

// add writes a member, and reports whether the reply has room for more.
func (l listing) add(member []byte, score float64) bool {
	if l.nested {
		l.w.Array(2)
	}
	l.w.Bulk(member)
	if l.scores {
		l.w.Float(score)
	}
	return !l.w.Full()
}

func (l listing) addAll(members []cache.Scored) {
	for _, m := range members {
		l.add(m.Member, m.Score)
	}
}

// store replaces :destination with members, and replies with their number.
func store(c *router.Context, members []cache.Scored, recipe func() cache.Recipe) error {
	value := cache.Value{Type: cache.TypeZSet, Scored: members}
	write := func() error { return c.Cache().Store(c.Bytes("destination"), value, c.Route().Name()) }
	if err := c.Cache().WithRecipe(recipe, write); err != nil {
		return err
	}
	return c.ReplyInt(int64(len(members)))
}

func collect(c *router.Context, members iter.Seq2[[]byte, float64]) (all []cache.Scored) {
	for member, score := range members {
		all = router.Append(c.Host(), all, cache.Scored{Member: member, Score: score})
	}
	return all
}
