package pubsub

import (
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

func (p *plugin) installIntrospection(r *router.Router) {
	r.Handle("channels [:pattern]", p.lister(channels), router.Summary("Name the channels that have subscribers."))
	r.Handle("shardchannels [:pattern]", p.lister(shards), router.Summary("Name the shard channels that have subscribers."))
	r.Handle("numsub [*channels]", p.counter(channels), router.Summary("Count the subscribers of channels."))
	r.Handle("shardnumsub [*channels]", p.counter(shards), router.Summary("Count the subscribers of shard channels."))
	r.Handle("numpat", p.countPatterns, router.Summary("Count the patterns that have subscribers."))
}

func (p *plugin) countPatterns(c *router.Context) error {
	s, err := p.spaceOf(c)
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(len(s.patternUsers)))
}

// isHidden reports whether a user may not know of a channel.
func (p *plugin) isHidden(s *space, conn *router.Conn, channel []byte) bool {
	return conn.CheckChannel(channel, false) != nil || p.isForeignEvent(s, conn, channel)
}

func (p *plugin) lister(k kind) router.Handler {
	return func(c *router.Context) error {
		s, err := p.spaceOf(c)
		if err != nil {
			return err
		}
		var names []string
		for name := range s.topics[k] {
			if (!c.Has("pattern") || glob.MatchYielding(c.Bytes("pattern"), name, p.yield)) && !p.isHidden(s, c.Conn(), []byte(name)) {
				names = router.Append(p.host, names, name)
			}
			c.Yield()
		}
		slices.SortFunc(names, func(a, b string) int {
			c.Yield()
			return strings.Compare(a, b)
		})
		c.Reply().Strings(slices.Compact(names)...) // one may have gone and come again meanwhile
		return nil
	}
}

func (p *plugin) counter(k kind) router.Handler {
	return func(c *router.Context) error {
		s, err := p.spaceOf(c)
		if err != nil {
			return err
		}
		w, names := c.Reply(), c.List("channels")
		w.Array(2 * len(names))
		for _, name := range names {
			c.Yield()
			w.Bulk(name)
			if p.isHidden(s, c.Conn(), name) {
				w.Int(0)
			} else {
				w.Int(int64(len(s.topics[k][string(name)])))
			}
		}
		return nil
	}
}
