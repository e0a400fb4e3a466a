// Package list serves the commands on lists.
package list

import (
	"bytes"
	"errors"
	"math"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/keys"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

// Plugin returns the list commands. It also installs [keys.SortPlugin], for programs
// that expect SORT from this plugin.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r.Install(keys.SortPlugin())
	router.AddType(r, "rank", parseRank)
	router.AddType(r, "matches", args.AtLeast(0, "COUNT can't be negative"))
	router.AddType(r, "maxlen", args.AtLeast(0, "MAXLEN can't be negative"))
	writes, frees, fast := router.Writes(), router.Frees(), router.Flags(router.Fast)

	r = r.Sub("", router.Categories("list"), router.Yields())
	r.Handle("lpush :group :key<key> *elements", push(cache.Left), writes, fast,
		router.Summary("Add elements to the start of a list."))
	r.Handle("rpush :group :key<key> *elements", push(cache.Right), writes, fast,
		router.Summary("Add elements to the end of a list."))
	r.Handle("lpushx :group :key<key> *elements", ifExists(push(cache.Left)), writes, fast,
		router.Summary("Add elements to the start of a list that exists."))
	r.Handle("rpushx :group :key<key> *elements", ifExists(push(cache.Right)), writes, fast,
		router.Summary("Add elements to the end of a list that exists."))
	r.Handle("llen :group :key<key>", onList(llen), fast,
		router.Summary("Return the length of a list."))
	r.Handle("lrange :group :key<key> :start<int> :stop<int>", onList(lrange),
		router.Summary("Return the elements between two positions of a list."))
	r.Handle("lindex :group :key<key> :index", onList(lindex),
		router.Summary("Return the element at a position of a list."))
	r.Handle("lpos :group :key<key> :element [rank :rank<rank>] [count :count<matches>] [maxlen :len<maxlen>]", onList(lpos),
		router.Summary("Find the positions of an element in a list."))
	r.Handle("lset :group :key<key> :index<int> :element", onList(lset), writes,
		router.Summary("Replace the element at a position of a list."))
	r.Handle("linsert :group :key<key> :where<before|after> :pivot :element", onList(linsert), writes,
		router.Summary("Add an element next to another in a list."))
	r.Handle("lrem :group :key<key> :count<int> :element", onList(lrem), frees,
		router.Summary("Remove occurrences of an element from a list."))
	r.Handle("ltrim :group :key<key> :start<int> :stop<int>", onList(ltrim), frees,
		router.Summary("Keep only the elements between two positions of a list."))
	installPops(r)
}

// onList makes a handler of a function that works on the list named by :key.
func onList(handle func(*router.Context, cache.List) error) router.Handler {
	return func(c *router.Context) error {
		l, err := c.Cache().List(c.Bytes("key"))
		if err != nil {
			return err
		}
		return handle(c, l)
	}
}

func push(end cache.End) router.Handler {
	return onList(func(c *router.Context, l cache.List) error {
		n, err := l.Push(end, c.List("elements")...)
		if err != nil {
			return err
		}
		return c.ReplyInt(int64(n))
	})
}

func ifExists(next router.Handler) router.Handler {
	return func(c *router.Context) error {
		if !c.Cache().Exists(c.Bytes("key")) {
			return c.ReplyInt(0)
		}
		return next(c)
	}
}

func llen(c *router.Context, l cache.List) error { return c.ReplyInt(int64(l.Len())) }

func lrange(c *router.Context, l cache.List) error {
	w := c.Reply()
	w.ArrayFunc(func() (n int) {
		for elem := range l.Range(int(c.Int("start")), int(c.Int("stop"))) {
			w.Bulk(elem)
			n++
		}
		return n
	})
	return nil
}

// lindex parses its own index, because Redis ignores a bad one if the key is absent.
func lindex(c *router.Context, l cache.List) error {
	i, err := router.ParseInt(c.Bytes("index"))
	if err != nil && l.Len() > 0 {
		return err
	}
	if elem, ok := l.Get(int(i)); ok {
		return c.ReplyBulk(elem)
	}
	return c.ReplyNull()
}

func parseRank(word []byte) (int64, error) {
	rank, err := router.ParseInt(word)
	if err == nil && rank == 0 {
		return 0, errors.New("RANK can't be zero: use 1 to start from the first match, " +
			"2 from the second ... or use negative to start from the end of the list")
	}
	return rank, err
}

// orAll reads a limit of 0 as none.
func orAll(limit int64) int64 {
	if limit == 0 {
		return math.MaxInt64
	}
	return limit
}

func lpos(c *router.Context, l cache.List) error {
	wanted, count, maxLen := c.Bytes("element"), orAll(c.IntOr("count", 1)), orAll(c.Int("len"))
	rank := c.IntOr("rank", 1)
	elems, skip, at, step := l.All(), rank-1, int64(0), int64(1)
	if rank < 0 {
		elems, skip, at, step = l.Backward(0, -1), -(rank + 1), int64(l.Len()-1), -1
	}
	var found []int64
	for elem := range elems {
		if bytes.Equal(elem, wanted) {
			skip--
			if skip < 0 {
				found = router.Append(c.Host(), found, at)
			}
		}
		at, maxLen = at+step, maxLen-1
		if maxLen == 0 || int64(len(found)) == count {
			break
		}
	}

	if c.Has("count") {
		c.Reply().Array(len(found))
	} else if found == nil {
		return c.ReplyNull()
	}
	for _, at := range found {
		c.Reply().Int(at)
	}
	return nil
}

func lset(c *router.Context, l cache.List) error {
	if err := l.Set(int(c.Int("index")), c.Bytes("element")); err != nil {
		return err
	}
	return c.ReplyOK()
}

func linsert(c *router.Context, l cache.List) error {
	side := cache.Left
	if c.String("where") == "after" {
		side = cache.Right
	}
	n, found, err := l.Insert(side, c.Bytes("pivot"), c.Bytes("element"))
	if err != nil {
		return err
	}
	if !found && n > 0 {
		n = -1
	}
	return c.ReplyInt(int64(n))
}

func lrem(c *router.Context, l cache.List) error {
	return c.ReplyInt(int64(l.Remove(c.Bytes("element"), int(c.Int("count")))))
}

func ltrim(c *router.Context, l cache.List) error {
	l.Trim(int(c.Int("start")), int(c.Int("stop")))
	return c.ReplyOK()
}
