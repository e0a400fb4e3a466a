package pubsub

import (
	"slices"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

func (p *plugin) installIntrospection(r *router.Router) {
	r.Handle("channels [:pattern]", p.lister(channels), router.Summary("Name the channels that have subscribers."))
	r.Handle("shardchannels [:pattern]", p.lister(shards), router.Summary("Name the shard channels that have subscribers."))
	r.Handle("numsub [*channels]", p.counter(channels), router.Summary("Count the subscribers of channels."))
	r.Handle("shardnumsub [*channels]", p.counter(shards), router.Summary("Count the subscribers of shard channels."))
	r.Handle("numpat", func(c *router.Context) error { return c.ReplyInt(int64(len(p.topics[patterns]))) },
		router.Summary("Count the patterns that have subscribers."))
}

// lister, like counter, hides the channels that the user may not use.
func (p *plugin) lister(k kind) router.Handler {
	return func(c *router.Context) error {
		var names []string
		for name := range p.topics[k] {
			if (!c.Has("pattern") || glob.Match(c.Bytes("pattern"), name)) && c.Conn().CheckChannel([]byte(name), false) == nil {
				names = append(names, name)
			}
		}
		slices.Sort(names)
		c.Reply().Strings(names...)
		return nil
	}
}

func (p *plugin) counter(k kind) router.Handler {
	return func(c *router.Context) error {
		w, names := c.Reply(), c.List("channels")
		w.Array(2 * len(names))
		for _, name := range names {
			w.Bulk(name)
			if c.Conn().CheckChannel(name, false) != nil {
				w.Int(0)
			} else {
				w.Int(int64(len(p.topics[k][string(name)])))
			}
		}
		return nil
	}
}
