package pubsub

// This file delivers a message.
//
// Delivering to many may be parked halfway. So the message is first queued for all of them, and
// whoever has something for a subscriber sends its queue first. All subscribers then see all
// messages in one order.

import (
	"bytes"
	"errors"
	"strconv"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

// A message is what one PUBLISH or one change sends.
type message struct {
	kind          kind // channels or shards
	channel, text []byte

	// For a keyspace event: its group, and which subscribers may have it. Pattern is that by
	// which one matched, or nil.
	group string
	may   func(conn *router.Conn, pattern *string) bool
}

// A delivery is a message on its way to one subscriber.
type delivery struct {
	message *message
	pattern *string // that matched, or nil
}

// A match is an audience that is to get a message.
type match struct {
	to      audience
	pattern *string
}

func (p *plugin) publisher(k kind) router.Handler {
	return func(c *router.Context) error {
		channel := c.Bytes("channel")
		if err := c.Conn().CheckChannel(channel, false); err != nil {
			return err
		}
		s, err := p.spaceOf(c)
		if err != nil {
			return err
		}
		if p.isForeignEvent(s, c.Conn(), channel) {
			return router.Errorf("NOPERM", "this channel has the keyspace events of a group that the user may not use")
		}
		return c.ReplyInt(p.publish(s, &message{kind: k, channel: channel, text: c.Bytes("message")}))
	}
}

// isForeignEvent reports whether a channel has the keyspace events of a group that the client
// may not use. An isolated group's channels are all its own.
func (p *plugin) isForeignEvent(s *space, conn *router.Conn, channel []byte) bool {
	if conn.Rights() == nil || s.group.Settings().Isolated {
		return false
	}
	rest, ok := bytes.CutPrefix(channel, []byte(keyspacePrefix))
	if !ok {
		rest, ok = bytes.CutPrefix(channel, []byte(keyeventPrefix))
	}
	digits, _, ended := bytes.Cut(rest[:min(len(rest), 16)], []byte("__:"))
	index, err := strconv.Atoi(string(digits))
	if !ok || !ended || err != nil {
		return false
	}
	name, err := p.host.Groups().Name(strconv.Itoa(index))
	if errors.Is(err, groups.ErrIndex) {
		name = "db" + strconv.Itoa(index) // so that the answer does not tell whether it is in use
	}
	return conn.CheckGroup(name) != nil
}

// publish delivers a message, and counts the deliveries.
func (p *plugin) publish(s *space, m *message) (delivered int64) {
	var room [4]match
	matches := p.match(room[:0], s, m)
	var fewRoom [8]*subscriber
	recipients := fewRoom[:0]
	for _, found := range matches {
		for to := range found.to {
			if to.gone || m.may != nil && !m.may(to.conn, found.pattern) {
				continue
			}
			to.pending, recipients = append(to.pending, delivery{m, found.pattern}), append(recipients, to)
		}
	}
	for _, to := range recipients {
		to.flush()
		if len(recipients) > len(fewRoom) {
			p.host.Yield()
		}
	}
	return int64(len(recipients))
}

// match appends the audiences of a message. It yields among many patterns.
func (p *plugin) match(matches []match, s *space, m *message) []match {
	const patternsPerYield = 64
	matches = append(matches, match{})
	tried, yield := 0, p.yield
	matchAll := func(index map[string]audience) {
		for pattern, to := range index {
			if glob.MatchYielding(pattern, m.channel, yield) {
				matches = append(matches, match{to, new(pattern)})
			}
			tried++
			if tried%patternsPerYield == 0 {
				yield()
			}
		}
	}
	switch {
	case m.kind == shards || len(s.patterns) == 0:
	case m.group != "":
		matchAll(s.patterns[""])
		matchAll(s.patterns[m.group])
	default:
		for _, index := range s.patterns {
			matchAll(index)
		}
	}
	matches[0].to = s.topics[m.kind][string(m.channel)]
	return matches
}

// flush sends the subscriber's queue.
func (s *subscriber) flush() {
	for len(s.pending) > 0 {
		d := s.pending[0]
		s.pending[0] = delivery{}
		if len(s.pending) == 1 {
			s.pending = s.pending[:0] // which keeps its memory
		} else {
			s.pending = s.pending[1:]
		}
		s.conn.Push(d.write)
	}
}

func (d delivery) write(w *router.Writer) {
	switch {
	case d.pattern != nil:
		w.Push(4)
		w.String("pmessage")
		w.String(*d.pattern)
	case d.message.kind == shards:
		w.Push(3)
		w.String("smessage")
	default:
		w.Push(3)
		w.String("message")
	}
	w.Bulk(d.message.channel)
	w.Bulk(d.message.text)
}
