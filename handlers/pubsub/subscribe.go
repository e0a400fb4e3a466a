package pubsub

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"

	"github.com/respmux/respmux/router"
)

// Subscriptions count toward the limits on clients' memory, and have one of their own for
// each client.
const (
	maxSubscriptionBytes = 64 << 20
	subscriptionOverhead = 256
	// slotCost is the part of the overhead that an ended subscription leaves behind, since a map does not shrink.
	slotCost = 64
)

// count is the number that confirmations give: shard channels are counted apart.
func (s *subscriber) count(k kind) int {
	switch {
	case s == nil:
		return 0
	case k == shards:
		return len(s.topics[shards])
	}
	return len(s.topics[channels]) + len(s.topics[patterns])
}

func (p *plugin) subscriber(k kind) router.Handler {
	return func(c *router.Context) error {
		conn, names := c.Conn(), c.List("channels")
		size := 0
		for _, name := range names {
			if err := conn.CheckChannel(name, k == patterns); err != nil {
				return err
			}
			size += len(name) + subscriptionOverhead
			c.Yield()
		}
		g, err := c.Namespace()
		if err != nil {
			return err
		}
		if s := subscriberOf(conn); size > maxSubscriptionBytes || s != nil && s.bytes+size > maxSubscriptionBytes {
			return fmt.Errorf("a client's subscriptions cannot take more than %d MiB", maxSubscriptionBytes>>20)
		}
		if err := conn.Reserve(size); err != nil {
			return err
		}
		defer func() { conn.Charge(-size) }() // for those that it had already
		s, err := p.subscriberIn(conn, g)
		if err != nil {
			return err
		}
		for i, name := range names {
			s.flush()
			size -= s.subscribe(k, string(name))
			confirm(c, i == 0, k.prefix()+"subscribe", name, s.count(k))
			c.Yield()
		}
		return nil
	}
}

func (p *plugin) unsubscriber(k kind) router.Handler {
	return func(c *router.Context) error {
		s, names := subscriberOf(c.Conn()), c.List("channels")
		if len(names) == 0 && s != nil {
			for name := range s.topics[k] {
				names = router.Append(p.host, names, []byte(name))
			}
			slices.SortFunc(names, func(a, b []byte) int {
				c.Yield()
				return bytes.Compare(a, b)
			})
		}
		if len(names) == 0 {
			confirm(c, true, k.prefix()+"unsubscribe", nil, s.count(k))
		}
		for i, name := range names {
			if s != nil {
				s.flush()
				s.unsubscribe(k, string(name))
			}
			confirm(c, i == 0, k.prefix()+"unsubscribe", name, s.count(k))
			c.Yield()
		}
		if s != nil && s.bytes == 0 {
			p.forget(c.Conn())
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

// subscribe returns the bytes that the subscription takes, or 0 if it is not new.
func (s *subscriber) subscribe(k kind, name string) (size int) {
	if _, ok := s.topics[k][name]; ok {
		return 0
	}
	if s.topics[k] == nil {
		s.topics[k] = map[string]struct{}{}
	}
	s.topics[k][name] = struct{}{}
	s.enter(k, name)
	if s.vacant[k] > 0 {
		s.vacant[k]--
		s.conn.Charge(-slotCost)
	}
	size = len(name) + subscriptionOverhead
	s.bytes += size
	s.conn.SetLabel(k.prefix()+"sub", strconv.Itoa(len(s.topics[k])))
	return size
}

func (s *subscriber) unsubscribe(k kind, name string) {
	if _, ok := s.topics[k][name]; !ok {
		return
	}
	delete(s.topics[k], name)
	s.exit(k, name)
	s.bytes -= len(name) + subscriptionOverhead
	s.vacant[k]++
	s.conn.Charge(slotCost - len(name) - subscriptionOverhead)
	s.conn.SetLabel(k.prefix()+"sub", strconv.Itoa(len(s.topics[k])))
}

var _ router.KeyForgetter = (*plugin)(nil)

// ForgetKeys implements [router.KeyForgetter], for shard channels.
func (p *plugin) ForgetKeys(gone func(key []byte) bool) {
	for _, conn := range p.host.Conns() {
		s := subscriberOf(conn)
		if s == nil {
			continue
		}
		for name := range s.topics[shards] {
			if !gone([]byte(name)) {
				continue
			}
			s.flush()
			s.unsubscribe(shards, name)
			conn.Push(func(w *router.Writer) {
				w.Push(3)
				w.String("sunsubscribe")
				w.String(name)
				w.Int(int64(s.count(shards)))
			})
		}
		if s.bytes == 0 {
			p.forget(conn)
		}
	}
}
