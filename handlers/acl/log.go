package acl

import (
	"fmt"
	"slices"
	"time"

	"github.com/respmux/respmux/router"
)

const (
	maxDenials  = 128
	mergeWithin = time.Minute
)

// denials are the entries of ACL LOG, the latest first.
type denials struct{ entries []entry }

type entry struct {
	incident
	count  int64
	at     time.Time
	client string
}

// An incident identifies a refusal. ACL LOG merges the refusals that have the same one.
type incident struct {
	denial
	user, context string
}

func contextOf(c *router.Context) string {
	switch parent := c.Parent(); {
	case parent != nil && slices.Contains(parent.Route().Categories(), "scripting"):
		return "lua"
	case c.Conn().Label("multi") != "", parent != nil && parent.Route().Is(router.RunsTransaction):
		return "multi"
	}
	return "toplevel"
}

func (l *denials) add(now time.Time, conn *router.Conn, user, context string, d denial) {
	s := conn.Stats()
	e := entry{incident{d, user, context}, 1, now, fmt.Sprintf("id=%d addr=%s laddr=%s name=%s db=%d user=%s",
		conn.ID(), s.RemoteAddr, s.LocalAddr, conn.Label("name"), conn.Selected().Index(), conn.User())}
	if i := slices.IndexFunc(l.entries, func(old entry) bool { return old.incident == e.incident && now.Sub(old.at) <= mergeWithin }); i >= 0 {
		e.count += l.entries[i].count
		l.entries = slices.Delete(l.entries, i, i+1)
	}
	l.entries = slices.Insert(l.entries[:min(len(l.entries), maxDenials-1)], 0, e)
}

func (l *denials) show(c *router.Context) error {
	w, entries := c.Reply(), l.entries[:max(0, min(c.IntOr("count", 10), int64(len(l.entries))))]
	w.Array(len(entries))
	for _, e := range entries {
		w.Map(7)
		w.String("count")
		w.Int(e.count)
		for _, text := range []string{"reason", e.kind(), "context", e.context, "object", e.object, "username", e.user, "age-seconds"} {
			w.String(text)
		}
		w.Float(c.Now().Sub(e.at).Seconds())
		w.String("client-info")
		w.String(e.client)
	}
	return nil
}

func (l *denials) reset(c *router.Context) error {
	l.entries = nil
	return c.ReplyOK()
}
