package pubsub

import (
	"errors"
	"fmt"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

// The letters of notify-keyspace-events, in Redis's order. "A" stands for the first.
const (
	allClasses   = "g$lshzxetd"
	otherLetters = "nKEm"
)

// A notifier is the state of keyspace notifications.
type notifier struct {
	events string   // with "A" spelled out
	stops  []func() // of its observers
}

func (p *plugin) getEvents(*router.Host) string { return strings.Replace(p.events, allClasses, "A", 1) }

func (p *plugin) setEvents(h *router.Host, letters string) error {
	letters = strings.ReplaceAll(letters, "A", allClasses)
	if strings.Trim(letters, allClasses+otherLetters) != "" {
		return errors.New("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")
	}
	p.events = ""
	for _, letter := range allClasses + otherLetters {
		if strings.ContainsRune(letters, letter) {
			p.events += string(letter)
		}
	}
	for _, stop := range p.stops {
		stop()
	}
	p.stops = nil
	if !strings.ContainsAny(p.events, "KE") {
		return nil
	}
	pool := h.Groups().Pool()
	p.stops = append(p.stops, pool.ObserveInterleaved(func(change *cache.Change) { p.notify(h, change) }))
	if strings.Contains(p.events, "m") {
		p.stops = append(p.stops, pool.ObserveMisses(func(c *cache.Cache, key []byte) {
			p.notify(h, &cache.Change{Cache: c, Key: key, Event: "keymiss", Class: 'm'})
		}))
	}
	return nil
}

const (
	keyspacePrefix = "__keyspace@"
	keyeventPrefix = "__keyevent@"
)

func (p *plugin) notify(h *router.Host, change *cache.Change) {
	if len(p.spaces) == 0 || change.Class == 0 || strings.IndexByte(p.events, change.Class) < 0 {
		return
	}
	g, event := h.Groups().Owner(change.Cache), []byte(change.Event)
	if g == nil || p.spaces[g.Namespace()] == nil {
		return
	}
	if strings.Contains(p.events, "K") {
		p.announce(g, change.Key, keyspacePrefix, change.Key, event)
	}
	if strings.Contains(p.events, "E") {
		p.announce(g, change.Key, keyeventPrefix, event, change.Key)
	}
}

// announce publishes one event to those who may read its key.
func (p *plugin) announce(g *groups.Group, key []byte, prefix string, subject, text []byte) {
	s := p.spaces[g.Namespace()]
	if s == nil {
		return
	}
	mayRead := func(conn *router.Conn, _ *string) bool {
		return conn.CheckGroup(g.Name()) == nil && conn.CheckKey(key, false) == nil
	}
	channel := func(index int) []byte { return fmt.Appendf(nil, "%s%d__:%s", prefix, index, subject) }
	m := &message{channel: channel(g.Index()), text: text, group: g.Name(), may: mayRead}
	if s.group == g && g.Index() != 0 {
		// Its own users know the group as 0. They may use its index too, but get no event twice.
		zero := &message{channel: channel(0), text: text, group: g.Name(), may: func(conn *router.Conn, _ *string) bool {
			return conn.IsolatedHome() == g && mayRead(conn, nil)
		}}
		p.publish(s, zero)
		m.may = func(conn *router.Conn, pattern *string) bool {
			return mayRead(conn, nil) && (conn.IsolatedHome() != g || pattern == nil || !glob.Match(*pattern, zero.channel))
		}
	}
	p.publish(s, m)
}
