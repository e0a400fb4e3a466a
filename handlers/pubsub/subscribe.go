package pubsub

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/respmux/respmux/router"
)

// subscriptions are those of one connection.
type subscriptions struct {
	topics [kinds]map[string]struct{}
	bytes  int
}

// Subscriptions count toward no group's budget, so they have a limit of their own.
const (
	maxSubscriptionBytes = 64 << 20
	subscriptionOverhead = 256
)

// count is the number that confirmations give: shard channels are counted apart.
func (s *subscriptions) count(k kind) int {
	if k == shards {
		return len(s.topics[shards])
	}
	return len(s.topics[channels]) + len(s.topics[patterns])
}

func (p *plugin) subscriber(k kind) router.Handler {
	return func(c *router.Context) error {
		conn, names := c.Conn(), c.List("channels")
		s := router.State[subscriptions](conn)
		total := s.bytes
		for _, name := range names {
			if err := conn.CheckChannel(name, k == patterns); err != nil {
				return err
			}
			total += len(name) + subscriptionOverhead
			if total > maxSubscriptionBytes {
				return fmt.Errorf("a client's subscriptions cannot take more than %d MiB", maxSubscriptionBytes>>20)
			}
		}
		for i, name := range names {
			p.join(conn, k, string(name))
			confirm(c, i == 0, k.prefix()+"subscribe", name, s.count(k))
		}
		return nil
	}
}

func (p *plugin) unsubscriber(k kind) router.Handler {
	return func(c *router.Context) error {
		s, names := router.State[subscriptions](c.Conn()), c.List("channels")
		if len(names) == 0 {
			for _, name := range slices.Sorted(maps.Keys(s.topics[k])) {
				names = append(names, []byte(name))
			}
		}
		if len(names) == 0 {
			confirm(c, true, k.prefix()+"unsubscribe", nil, s.count(k))
		}
		for i, name := range names {
			p.leave(c.Conn(), k, string(name))
			confirm(c, i == 0, k.prefix()+"unsubscribe", name, s.count(k))
		}
		return nil
	}
}

// confirm tells the client of one subscription. The first is the command's reply
// and the rest follow it as pushes, which keeps EXEC's array whole. CLIENT REPLY
// drops none of them: if the reply will be dropped, the first is pushed as well.
func confirm(c *router.Context, first bool, verb string, name []byte, count int) {
	write := func(w *router.Writer) {
		w.Push(3)
		w.String(verb)
		if name == nil {
			w.Null()
		} else {
			w.Bulk(name)
		}
		w.Int(int64(count))
	}
	if first {
		write(c.Reply())
	}
	if !first || c.Conn().DropsReply() {
		c.Conn().Push(write)
	}
}

func (p *plugin) join(conn *router.Conn, k kind, name string) {
	s := router.State[subscriptions](conn)
	if _, ok := s.topics[k][name]; ok {
		return
	}
	if s.bytes == 0 {
		p.subscribers++
		conn.SetKind(router.SubscriberConn)
	}
	if s.topics[k] == nil {
		s.topics[k] = map[string]struct{}{}
	}
	if p.topics[k][name] == nil {
		p.topics[k][name] = audience{}
	}
	s.topics[k][name], p.topics[k][name][conn] = struct{}{}, struct{}{}
	s.bytes += len(name) + subscriptionOverhead
	conn.SetLabel(k.prefix()+"sub", strconv.Itoa(len(s.topics[k])))
}

func (p *plugin) leave(conn *router.Conn, k kind, name string) {
	s := router.State[subscriptions](conn)
	if _, ok := s.topics[k][name]; !ok {
		return
	}
	delete(s.topics[k], name)
	delete(p.topics[k][name], conn)
	if len(p.topics[k][name]) == 0 {
		delete(p.topics[k], name)
	}
	conn.SetLabel(k.prefix()+"sub", strconv.Itoa(len(s.topics[k])))
	s.bytes -= len(name) + subscriptionOverhead
	if s.bytes == 0 {
		p.subscribers--
		conn.SetKind(router.NormalConn)
	}
}

func (p *plugin) forget(conn *router.Conn) {
	for k, names := range router.State[subscriptions](conn).topics {
		for name := range names {
			p.leave(conn, kind(k), name)
		}
	}
}
