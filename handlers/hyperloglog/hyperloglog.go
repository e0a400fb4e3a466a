// Package hyperloglog serves PFADD, PFCOUNT and PFMERGE, which estimate the number of distinct
// elements to within about 0.81%. A sketch is a string in Redis's format, so either server reads
// what the other wrote.
//
// Unlike Redis, PFCOUNT never writes: it uses a count that Redis has cached in the string, and
// caches none.
package hyperloglog

import (
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Plugin returns the HyperLogLog commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r = r.Sub("", router.Categories("hyperloglog"), router.Yields(), router.Fallback())
	r.Handle("pfadd :group :key<key> [*elements]", pfadd, router.Writes(), router.Flags(router.Fast),
		router.Summary("Add elements to a sketch, and report whether it changed."))
	r.Handle("pfcount :group *keys<key>", pfcount, router.Summary("Estimate the number of distinct elements in some sketches together."))
	r.Handle("pfmerge :group :key<key> [*sources<key>]", pfmerge, router.Writes(), router.Summary("Add other sketches to one."))
}

// read returns the sketch at a key, or nil.
func read(c *router.Context, key []byte) (sketch, error) {
	value, ok, err := c.Cache().View(key)
	if err != nil || !ok {
		return nil, err
	}
	return value, sketch(value).check()
}

// edit runs write, which changes :key, for a command that has read so many elements.
func edit(c *router.Context, command string, read int, write func(key []byte) error) error {
	key := c.Bytes("key")
	recipe := func() cache.Recipe {
		words := append(router.Grow(c.Host(), [][]byte{[]byte(command)}, len(c.From("key"))), c.From("key")...)
		return cache.Recipe{Words: words, Read: read}
	}
	return c.Cache().WithRecipe(recipe, func() error {
		return c.Cache().WithEvent("pfadd", key, func() error { return write(key) })
	})
}

func store(c *router.Context, command string, read int, s sketch) error {
	return edit(c, command, read, func(key []byte) error { return c.Cache().SetKeepTTL(key, s) })
}

func pfadd(c *router.Context) error {
	old, err := read(c, c.Bytes("key"))
	if err != nil {
		return err
	}
	elements := c.List("elements")
	if old.isDense() && len(elements) == 1 {
		return addOne(c, old, elements[0])
	}
	var room [8]register
	raised := room[:0]
	for _, element := range elements {
		raised = router.Append(c.Host(), raised, locate(element, c.Yield))
	}
	s, err := old.with(raised, c.Yield)
	if s != nil {
		err = store(c, "PFADD", len(raised), s)
	}
	if err != nil {
		return err
	}
	return c.ReplyFlag(s != nil)
}

// addOne changes a dense sketch in place, which saves copying its 12 KB.
func addOne(c *router.Context, s sketch, element []byte) error {
	r := locate(element, c.Yield)
	if r.value <= dense(s[headerSize:]).at(r.index) {
		return c.ReplyFlag(false)
	}
	// Four registers take three bytes.
	offset, isCached, flags := headerSize+r.index/4*3, s.isCached(), s[staleAt]|staleBit
	patch := dense{s[offset], s[offset+1], s[offset+2]}
	patch.set(r.index%4, r.value)
	err := edit(c, "PFADD", 1, func(key []byte) (err error) {
		if isCached {
			_, err = c.Cache().SetRange(key, staleAt, []byte{flags})
		}
		if err == nil {
			_, err = c.Cache().SetRange(key, offset, patch)
		}
		return err
	})
	if err != nil {
		return err
	}
	return c.ReplyFlag(true)
}

// union returns the greatest of each register among some keys, and whether any of them is dense.
func union(c *router.Context, keys [][]byte) (all *registers, anyDense bool, err error) {
	all = new(registers)
	for _, key := range keys {
		s, err := read(c, key)
		if err == nil {
			err = all.merge(s)
		}
		if err != nil {
			return nil, false, err
		}
		anyDense = anyDense || s.isDense()
		c.Yield()
	}
	return all, anyDense, nil
}

func pfcount(c *router.Context) error {
	keys := c.List("keys")
	if len(keys) == 1 {
		if s, err := read(c, keys[0]); err == nil && s != nil && s.isCached() {
			return c.ReplyInt(s.cached())
		}
	}
	all, _, err := union(c, keys)
	if err != nil {
		return err
	}
	return c.ReplyInt(all.estimate())
}

func pfmerge(c *router.Context) error {
	all, anyDense, err := union(c, c.From("key"))
	if err != nil {
		return err
	}
	old, _ := read(c, c.Bytes("key"))
	const perSketch = registerCount / 64 // merging one takes as long as reading so many elements
	if err := store(c, "PFMERGE", len(c.From("key"))*perSketch, all.encode(old, anyDense, c.Yield)); err != nil {
		return err
	}
	return c.ReplyOK()
}
