// Package pubsub serves publish and subscribe, with patterns and the sharded
// forms, and keyspace notifications.
//
// As in Redis, channels belong to the server, but an isolated group has its own. A notification
// reaches only the subscribers whose user may read that key of that group. A
// subscriber that falls behind by its output limit is disconnected.
package pubsub

import (
	"fmt"
	"strings"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// Plugin returns the pub/sub commands.
func Plugin() router.Plugin { return &plugin{spaces: map[*groups.Group]*space{}} }

// Publish sends a message to a shared channel's subscribers, here and on replicas, as
// PUBLISH does, but does not wait. Any goroutine may call it, and the messages of
// each keep their order. It fails if the plugin is not installed.
func Publish(h *router.Host, channel, text string) error {
	p, ok := router.FindPlugin[*plugin](h)
	if !ok {
		return fmt.Errorf("cannot publish to %q: the pubsub plugin is not installed", channel)
	}
	h.Post(func() {
		m := &message{channel: []byte(channel), text: []byte(text)}
		if s := p.spaces[h.Groups().Default()]; s != nil {
			p.publish(s, m)
		}
		if r, ok := router.FindPlugin[router.MessageRelay](h); ok {
			r.RelayMessage(m.channel, m.text)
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

type plugin struct {
	host   *router.Host
	yield  func()                   // host.Yield, made once
	spaces map[*groups.Group]*space // by namespace; only those that have subscribers
	notifier
}

func (p *plugin) Start(h *router.Host) error {
	p.host, p.yield = h, h.Yield
	h.Groups().Observe(p.groupChanged)
	return nil
}

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	r.Guard(p.confineSubscribers)
	r.OnJoin(func(conn *router.Conn, _ *groups.Group) error {
		followRights(conn)
		return nil
	})
	r.OnReset(p.forget)
	r.OnDisconnect(p.forget)
	r.AddSetting(router.Setting{Name: "notify-keyspace-events", Get: p.getEvents, Set: p.setEvents})
	r.AddInfo("stats", func(c *router.Context, in *router.Info) {
		if s, err := p.spaceOf(c); err == nil {
			in.Set("pubsub_channels", len(s.topics[channels]))
			in.Set("pubsub_patterns", len(s.patternUsers))
			in.Set("pubsubshard_channels", len(s.topics[shards]))
		}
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
	if len(p.spaces) == 0 || c.Conn().Kind() != router.SubscriberConn || c.Conn().Protocol() == 3 || c.Parent() != nil {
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
