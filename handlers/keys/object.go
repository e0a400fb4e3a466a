package keys

import (
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func installObject(r *router.Router) {
	r.Handle("encoding :group :key<key>", inspect(encoding), router.Summary("Name the form that a key's value is kept in."))
	r.Handle("idletime :group :key<key>", inspect(idleTime), router.Summary("Return the seconds since a key was used."))
	r.Handle("freq :group :key<key>", inspect(frequency),
		router.Summary("Return an LFU policy's measure of how often a key is used."))
	r.Handle("refcount :group :key<key>", inspect(refCount), router.Summary("Count the keys that share a key's value: always one."))
}

// inspect returns a handler that describes a key without counting as a use of it.
func inspect(describe func(*router.Context, cache.Item) error) router.Handler {
	return func(c *router.Context) error {
		if it, ok := c.Cache().Peek(c.Bytes("key")); ok {
			return describe(c, it)
		}
		return c.ReplyNull()
	}
}

func encoding(c *router.Context, it cache.Item) error { return c.ReplyString(it.Encoding()) }

func idleTime(c *router.Context, it cache.Item) error { return c.ReplyInt(int64(it.Idle().Seconds())) }

func frequency(c *router.Context, it cache.Item) error {
	if uses, ok := it.Frequency(); ok {
		return c.ReplyInt(int64(uses))
	}
	return errors.New("An LFU maxmemory policy is not selected, access frequency not tracked. " +
		"Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.")
}

func refCount(c *router.Context, _ cache.Item) error { return c.ReplyInt(1) }

// memoryUsage has no use for SAMPLES, since every key's size is known exactly.
func memoryUsage(c *router.Context, it cache.Item) error { return c.ReplyInt(it.Size()) }

func parseSamples(word []byte) (int64, error) {
	n, err := router.ParseInt(word)
	if n < 0 {
		return 0, router.ErrSyntax
	}
	return n, err
}
