package zset

import (
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func installPops(r *router.Router) {
	args.AddBlockingTypes(r)
	router.AddType(r, "amount", args.AtLeast(0, "value is out of range, must be positive"))
	r = r.Sub("", router.Frees(), router.Flags(router.WholeReply))
	fast, blocking := router.Flags(router.Fast), router.Flags(router.Fast|router.Blocking|router.NoScript)

	r.Handle("zpopmin :group :key<key> [:count<amount>]", onKey(zpop(ascending)),
		fast, orSyntaxError(), router.Summary("Remove and return the members with the lowest scores."))
	r.Handle("zpopmax :group :key<key> [:count<amount>]", onKey(zpop(descending)),
		fast, orSyntaxError(), router.Summary("Remove and return the members with the highest scores."))
	r.Handle("zmpop :group "+args.MultiPopClauses("min|max"), zmpop,
		router.Flags(router.MovableKeys), router.Summary("Pop members from the first of some sorted sets that has any."))

	r.Handle("bzpopmin :group (:key<key>)... :timeout<timeout>", bzpop(ascending),
		blocking, router.Summary("Pop the member with the lowest score, waiting for one if need be."))
	r.Handle("bzpopmax :group (:key<key>)... :timeout<timeout>", bzpop(descending),
		blocking, router.Summary("Pop the member with the highest score, waiting for one if need be."))
	r.Handle("bzmpop :group :timeout<timeout> "+args.MultiPopClauses("min|max"), bzmpop,
		router.Flags(router.MovableKeys|router.Blocking),
		router.Summary("Pop members from the first of some sorted sets that has any, waiting if need be."))
}

// pop puts a single member in dst, so that the usual pop allocates nothing.
func pop(z *cache.SortedSet, dir direction, dst []cache.Scored, n int) []cache.Scored {
	end := cache.Left
	if dir == descending {
		end = cache.Right
	}
	if n != 1 {
		return z.PopN(end, n)
	}
	if m, ok := z.Pop(end); ok {
		return append(dst, m)
	}
	return nil
}

func zpop(dir direction) func(*router.Context, cache.SortedSet) error {
	return func(c *router.Context, z cache.SortedSet) error {
		count := int(c.IntOr("count", 1))
		if err := args.ReservePop(c, c.Bytes("key"), count); err != nil {
			return err
		}
		popped := pop(&z, dir, make([]cache.Scored, 0, 1), count)
		if c.Has("count") {
			beginListing(c, len(popped), true).addAll(popped)
			return nil
		}
		c.Reply().Array(2 * len(popped)) // flat even in RESP3
		listing{w: c.Reply(), scores: true}.addAll(popped)
		return nil
	}
}

// A taking is a pop from the first of several keys that has members.
type taking struct {
	dir   direction
	count int
	many  bool // the reply is ZMPOP's
}

// from pops and replies, unless all of keys are absent.
func (t taking) from(c *router.Context, keys ...[]byte) (done bool, err error) {
	for _, key := range keys {
		z, err := c.Cache().SortedSet(key)
		if err == nil {
			err = args.ReservePop(c, key, t.count)
		}
		if err != nil {
			return false, err
		}
		if popped := pop(&z, t.dir, make([]cache.Scored, 0, 1), t.count); len(popped) > 0 {
			t.reply(c.Reply(), key, popped)
			return true, nil
		}
	}
	return false, nil
}

func (t taking) reply(w *router.Writer, key []byte, popped []cache.Scored) {
	if t.many {
		w.Array(2)
		w.Bulk(key)
		w.Array(len(popped))
	} else {
		w.Array(3)
		w.Bulk(key)
	}
	listing{w: w, scores: true, nested: t.many}.addAll(popped)
}

// await pops now, or else when one of keys gets members.
func (t taking) await(c *router.Context, keys [][]byte) error {
	if done, err := t.from(c, keys...); done || err != nil {
		return err
	}
	return c.Wait(keys, args.Timeout(c), func(c *router.Context, key []byte) error {
		if c.Cache().Type(key) != cache.TypeZSet {
			return nil // keep waiting
		}
		_, err := t.from(c, key)
		return err
	})
}

func readTaking(c *router.Context) (t taking, keys [][]byte, err error) {
	p, err := args.ReadMultiPop(c)
	return taking{dir: p.Where == "max", count: p.Count, many: true}, p.Keys, err
}

func zmpop(c *router.Context) error {
	t, keys, err := readTaking(c)
	if err != nil {
		return err
	}
	done, err := t.from(c, keys...)
	if !done {
		c.Reply().NullArray()
	}
	return err
}

func bzmpop(c *router.Context) error {
	t, keys, err := readTaking(c)
	if err != nil {
		return err
	}
	return t.await(c, keys)
}

func bzpop(dir direction) router.Handler {
	return func(c *router.Context) error { return taking{dir: dir, count: 1}.await(c, c.List("key")) }
}
