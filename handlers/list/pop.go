package list

import (
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func installPops(r *router.Router) {
	args.AddBlockingTypes(r)
	router.AddType(r, "count", args.AtLeast(0, "value is out of range, must be positive"))
	fast, movable := router.Flags(router.Fast), router.Flags(router.MovableKeys)
	blocks := router.Flags(router.Blocking | router.NoScript)
	const (
		keys = " :group :source<key> :destination<key>"
		ends = " :from<left|right> :to<left|right>"
	)

	r = r.Sub("", router.Writes(), router.Flags(router.WholeReply))
	r.Handle("lpop :group :key<key> [:count<count>]", pop(cache.Left), fast, router.Frees(),
		router.Summary("Remove and return the first elements of a list."))
	r.Handle("rpop :group :key<key> [:count<count>]", pop(cache.Right), fast, router.Frees(),
		router.Summary("Remove and return the last elements of a list."))
	r.Handle("blpop :group (:key<key>)... :timeout<timeout>", blockingPop(cache.Left), blocks, router.Frees(),
		router.Summary("Remove and return the first element of one of some lists, waiting for one if need be."))
	r.Handle("brpop :group (:key<key>)... :timeout<timeout>", blockingPop(cache.Right), blocks, router.Frees(),
		router.Summary("Remove and return the last element of one of some lists, waiting for one if need be."))
	r.Handle("lmpop :group "+args.MultiPopClauses("left|right"), multiPop, movable, router.Frees(),
		router.Summary("Remove and return elements from the first of some lists that has any."))
	r.Handle("blmpop :group :timeout<timeout> "+args.MultiPopClauses("left|right"), multiPop, movable, router.Flags(router.Blocking), router.Frees(),
		router.Summary("Remove and return elements from the first of some lists that has any, waiting if need be."))
	r.Handle("lmove"+keys+ends, lmove, router.Summary("Move an element from an end of one list to an end of another."))
	r.Handle("rpoplpush"+keys, rpoplpush, router.Summary("Move the last element of one list to the start of another."))
	r.Handle("blmove"+keys+ends+" :timeout<timeout>", lmove, blocks,
		router.Summary("Move an element from an end of one list to an end of another, waiting for one if need be."))
	r.Handle("brpoplpush"+keys+" :timeout<timeout>", rpoplpush, blocks,
		router.Summary("Move the last element of one list to the start of another, waiting for one if need be."))
}

func endNamed(name string) cache.End {
	if name == "left" {
		return cache.Left
	}
	return cache.Right
}

func pop(end cache.End) router.Handler {
	return onList(func(c *router.Context, l cache.List) error {
		switch count := c.IntOr("count", -1); {
		case count < 0:
			if elem, ok := l.Pop(end); ok {
				return c.ReplyBulk(elem)
			}
			return c.ReplyNull()
		case c.Cache().Exists(c.Bytes("key")):
			if err := args.ReservePop(c, c.Bytes("key"), int(count)); err != nil {
				return err
			}
			c.Reply().Bulks(l.PopN(end, int(count))...)
		default:
			c.Reply().NullArray()
		}
		return nil
	})
}

// A taker finishes a command with what it takes from the list at key, and
// reports whether the list had anything. If not, it has written nothing.
type taker func(c *router.Context, key []byte, l cache.List) (bool, error)

// takeFirst runs take on the first of keys that has an element.
func takeFirst(c *router.Context, take taker, keys ...[]byte) (done bool, err error) {
	for _, key := range keys {
		l, err := c.Cache().List(key)
		if err != nil {
			return true, err
		}
		if done, err := take(c, key, l); done || err != nil {
			return true, err
		}
	}
	return false, nil
}

// await runs take on the first of keys to get an element within :timeout.
func await(c *router.Context, take taker, keys ...[]byte) error {
	return c.Wait(keys, args.Timeout(c), func(c *router.Context, key []byte) error {
		l, err := c.Cache().List(key)
		if errors.Is(err, cache.ErrWrongType) {
			return nil // it may yet become a list
		}
		_, err = take(c, key, l)
		return err
	})
}

func blockingPop(end cache.End) router.Handler {
	take := func(c *router.Context, key []byte, l cache.List) (bool, error) {
		elem, ok := l.Pop(end)
		if ok {
			c.Reply().Bulks(key, elem)
		}
		return ok, nil
	}
	return func(c *router.Context) error {
		keys := c.List("key")
		if done, err := takeFirst(c, take, keys...); done {
			return err
		}
		return await(c, take, keys...)
	}
}

func multiPop(c *router.Context) error {
	pop, err := args.ReadMultiPop(c)
	if err != nil {
		return err
	}
	take := func(c *router.Context, key []byte, l cache.List) (bool, error) {
		if err := args.ReservePop(c, key, pop.Count); err != nil {
			return true, err
		}
		elems := l.PopN(endNamed(pop.Where), pop.Count)
		if len(elems) > 0 {
			w := c.Reply()
			w.Array(2)
			w.Bulk(key)
			w.Bulks(elems...)
		}
		return len(elems) > 0, nil
	}
	if done, err := takeFirst(c, take, pop.Keys...); done {
		return err
	}
	if c.Route().Is(router.Blocking) {
		return await(c, take, pop.Keys...)
	}
	c.Reply().NullArray()
	return nil
}

func lmove(c *router.Context) error {
	return move(c, endNamed(c.String("from")), endNamed(c.String("to")))
}

func rpoplpush(c *router.Context) error { return move(c, cache.Right, cache.Left) }

func move(c *router.Context, from, to cache.End) error {
	source := c.Bytes("source")
	if done, err := takeFirst(c, mover(from, to), source); done {
		return err
	}
	if c.Route().Is(router.Blocking) && c.CanWait() {
		return await(c, mover(from, to), source)
	}
	return c.ReplyNull()
}

func mover(from, to cache.End) taker {
	return func(c *router.Context, _ []byte, l cache.List) (bool, error) {
		elem, ok, err := l.Move(from, c.Bytes("destination"), to)
		if ok {
			c.Reply().Bulk(elem)
		}
		return ok, err
	}
}
