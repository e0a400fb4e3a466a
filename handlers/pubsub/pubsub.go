// Package pubsub serves publish and subscribe, with patterns and the sharded
// forms, and keyspace notifications.
//
// As in Redis, channels belong to the server and not to a group. A notification
// reaches only the subscribers whose user may read that key of that group. A
// subscriber that falls behind by its output limit is disconnected.
package pubsub

import (
	"fmt"
	"strings"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

// Plugin returns the pub/sub commands.
func Plugin() router.Plugin {
	p := new(plugin)
	for k := range p.topics {
		p.topics[k] = map[string]audience{}
	}
	return p
}

// Publish sends a message to a channel's subscribers, here and on replicas, as
// PUBLISH does, but does not wait. Any goroutine may call it, and the messages of
// each keep their order. It fails if the plugin is not installed.
func Publish(h *router.Host, channel, message string) error {
	p, ok := router.FindPlugin[*plugin](h)
	if !ok {
		return fmt.Errorf("cannot publish to %q: the pubsub plugin is not installed", channel)
	}
	h.Post(func() {
		channel, message := []byte(channel), []byte(message)
		p.publish(channels, channel, message, nil)
		if r, ok := router.FindPlugin[router.MessageRelay](h); ok {
			r.RelayMessage(channel, message)
		}
	})
	return nil
}

// A kind is one of the three ways to subscribe.
type kind int

const (
	channels kind = iota
	patterns
	shards
	kinds
)

// prefix begins the names of the kind's commands, messages and CLIENT LIST field.
func (k kind) prefix() string { return [kinds]string{"", "p", "s"}[k] }

type audience map[*router.Conn]struct{}

type plugin struct {
	topics      [kinds]map[string]audience
	subscribers int
	notifier
}

func (p *plugin) Install(r *router.Router) {
	r.Guard(p.confineSubscribers)
	r.OnReset(p.forget)
	r.OnDisconnect(p.forget)
	r.AddSetting(router.Setting{Name: "notify-keyspace-events", Get: p.getEvents, Set: p.setEvents})
	r.AddInfo("stats", func(_ *router.Context, in *router.Info) {
		in.Set("pubsub_channels", len(p.topics[channels]))
		in.Set("pubsub_patterns", len(p.topics[patterns]))
		in.Set("pubsubshard_channels", len(p.topics[shards]))
	})

	r = r.Sub("", router.Categories("pubsub"), router.Flags(router.WhileLoading))
	r.Handle("publish :channel :message", p.publisher(channels), router.Flags(router.Fast|router.MayReplicate|router.Publishes),
		router.Summary("Send a message to a channel, and count who receives it."))
	r.Handle("spublish :channel :message", p.publisher(shards), router.Flags(router.Fast|router.MayReplicate|router.Publishes),
		router.Summary("Send a message to a shard channel."))
	for k, what := range [kinds]string{"channels", "channels that match patterns", "shard channels"} {
		k := kind(k)
		r.Handle(k.prefix()+"subscribe *channels", p.subscriber(k), router.Flags(router.NoScript),
			router.Summary("Listen to "+what+"."))
		r.Handle(k.prefix()+"unsubscribe [*channels]", p.unsubscriber(k), router.Flags(router.NoScript),
			router.Summary("Stop listening to some or all "+what+"."))
	}
	p.installIntrospection(r.Sub("pubsub"))
}

// confineSubscribers keeps a RESP2 subscriber, which could not tell a reply from
// a message, to the few commands whose replies look like messages.
func (p *plugin) confineSubscribers(c *router.Context) error {
	if p.subscribers == 0 || c.Conn().Kind() != router.SubscriberConn || c.Conn().Protocol() == 3 || c.Parent() != nil {
		return nil
	}
	switch name := c.Route().Name(); {
	case name == "ping", name == "quit", name == "reset":
	case c.Route().Plugin() == "pubsub" && strings.HasSuffix(name, "subscribe"):
	default:
		return fmt.Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", name)
	}
	return nil
}

func (p *plugin) publisher(k kind) router.Handler {
	return func(c *router.Context) error {
		if err := c.Conn().CheckChannel(c.Bytes("channel"), false); err != nil {
			return err
		}
		return c.ReplyInt(p.publish(k, c.Bytes("channel"), c.Bytes("message"), nil))
	}
}

// publish delivers a message to the subscribers that may have it, all if may is
// nil, and counts the deliveries.
func (p *plugin) publish(k kind, channel, message []byte, may func(*router.Conn) bool) (delivered int64) {
	deliver := func(to audience, header ...string) {
		write := func(w *router.Writer) {
			w.Push(len(header) + 2)
			for _, word := range header {
				w.String(word)
			}
			w.Bulk(channel)
			w.Bulk(message)
		}
		for conn := range to {
			if may == nil || may(conn) {
				conn.Push(write)
				delivered++
			}
		}
	}
	if k == shards {
		deliver(p.topics[shards][string(channel)], "smessage")
		return delivered
	}
	deliver(p.topics[channels][string(channel)], "message")
	for pattern, to := range p.topics[patterns] {
		if glob.Match(pattern, channel) {
			deliver(to, "pmessage", pattern)
		}
	}
	return delivered
}
