package keys

import (
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
	"github.com/respmux/respmux/router/glob"
)

func matching(c *router.Context) error {
	w, store, pattern := c.Reply(), c.Cache(), c.Bytes("pattern")
	w.ArrayFunc(func() (n int) {
		store.Scan(0, store.Len(), func(it cache.Item) bool {
			if glob.MatchYielding(pattern, it.Key, c.Yield) {
				w.Bulk(it.Key)
				n++
			}
			return !w.Full()
		})
		return n
	})
	return nil
}

func scan(c *router.Context) error {
	s, anyType, wanted := args.ReadScan(c), !c.Has("type"), c.String("type")
	found := s.Found()
	next := c.Cache().Scan(s.Cursor, s.Count, func(it cache.Item) bool {
		if s.Matches(it.Key) && (anyType || strings.EqualFold(string(it.Type), wanted)) {
			found = router.Append(c.Host(), found, it.Key)
		}
		return true
	})
	return args.ReplyScan(c, next, found)
}

func randomKey(c *router.Context) error {
	if key, ok := c.Cache().RandomKey(); ok {
		return c.ReplyBulk(key)
	}
	return c.ReplyNull()
}

func size(c *router.Context) error { return c.ReplyInt(int64(c.Cache().VisibleLen())) }

// ClearPlugin returns CLEAR alone. It may be installed beside [Plugin], which has the
// command too.
func ClearPlugin() router.Plugin { return router.PluginFunc(installClear) }

func installClear(r *router.Router) {
	r.Handle("clear :group", flush, router.Frees(), router.Yields(), router.Categories("keyspace", "dangerous"), router.DeniedBy("flushdb"),
		router.Summary("Delete all the keys of a group."))
}

// flush serves ASYNC and SYNC alike: the keys and their claim on the budget are
// gone at once, and the memory is freed a slice at a time.
func flush(c *router.Context) error {
	c.Cache().Clear()
	return c.ReplyOK()
}

func flushAll(c *router.Context) error {
	if err := c.HoldAll(c.Groups()...); err != nil {
		return err
	}
	for _, g := range c.Groups() {
		g.Cache().Clear()
	}
	return c.ReplyOK()
}
