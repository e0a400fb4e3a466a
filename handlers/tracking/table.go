package tracking

// This file remembers who has read which key, and tells them when it changes.

import (
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// itemCost is the memory of one client's interest in one key or prefix, beyond its name.
const itemCost = 160

// slotCost is the part of itemCost that a forgotten key leaves behind, since a map does not shrink.
const slotCost = 48

// A table has the tracked keys of one group.
type table struct {
	readers map[string][]*client
	items   int
}

// readKeys is what one client has in one table.
type readKeys struct {
	names  map[string]struct{}
	vacant int // slots of names that have been used, and are still charged for
	bytes  int
}

// remember reports whether there was room.
func (p *plugin) remember(cl *client, store *cache.Cache, key []byte) bool {
	t := p.tables[store]
	if t == nil {
		t = &table{readers: map[string][]*client{}}
		p.tables[store] = t
	}
	own := cl.keys[t]
	if own == nil {
		own = &readKeys{names: map[string]struct{}{}}
		cl.keys[t] = own
	}
	if _, known := own.names[string(key)]; known {
		return true
	}
	// Two keys go for each that comes, so a lowered limit is reached.
	for range 2 {
		for other := range t.readers {
			if p.maxKeys > 0 && int64(len(t.readers)) >= p.maxKeys && t.readers[string(key)] == nil {
				p.invalidate(t, []byte(other), nil)
			}
			break
		}
	}
	reused := min(own.vacant, 1)
	cost := itemCost + len(key) - reused*slotCost
	if cl.conn.Reserve(cost) != nil {
		return false
	}
	name := string(key)
	own.names[name], own.bytes, own.vacant = struct{}{}, own.bytes+cost, own.vacant-reused
	t.readers[name], t.items = append(t.readers[name], cl), t.items+1
	return true
}

// invalidate forgets a key, and tells its readers. Writer is the client that changed it, or nil.
func (p *plugin) invalidate(t *table, key []byte, writer *router.Conn) {
	readers := t.readers[string(key)]
	delete(t.readers, string(key))
	t.items -= len(readers)
	for _, cl := range readers {
		if own := cl.keys[t]; own != nil && !cl.gone {
			delete(own.names, string(key))
			freed := itemCost + len(key) - slotCost
			own.vacant++
			if len(own.names) == 0 {
				freed, own.vacant, own.names = own.bytes, 0, map[string]struct{}{}
			}
			own.bytes -= freed
			cl.conn.Charge(-freed)
		}
	}
	p.sendAll(readers, key, writer)
}

func (p *plugin) sendAll(clients []*client, key []byte, writer *router.Conn) {
	for i, cl := range clients {
		if !cl.noLoop || cl.conn != writer {
			p.send(cl, key, false)
		}
		if i > 0 {
			p.host.Yield()
		}
	}
}

// forget removes all of a client that has turned tracking off.
func (p *plugin) forget(cl *client) {
	for _, own := range cl.keys {
		cl.conn.Charge(-own.bytes)
	}
	if len(cl.keys) == 0 {
		return
	}
	p.host.StartYielding(0, func() {
		for t, own := range cl.keys {
			for name := range own.names {
				if i := slices.Index(t.readers[name], cl); i >= 0 {
					t.readers[name], t.items = slices.Delete(t.readers[name], i, i+1), t.items-1
				}
				if len(t.readers[name]) == 0 {
					delete(t.readers, name)
				}
				p.host.Yield()
			}
		}
	})
}

func (p *plugin) changed(change *cache.Change) {
	g := p.host.Groups().Owner(change.Cache)
	switch {
	case change.All:
		p.invalidateAll(change.Cache)
		return
	case change.Event == "new" || g == nil:
		return
	}
	var writer *router.Conn
	if c := p.host.Current(); c != nil && change.Event != "expired" && change.Event != "evicted" && change.Event != "hexpired" {
		writer = c.Conn()
	}
	if t := p.tables[change.Cache]; t != nil && t.readers[string(change.Key)] != nil {
		p.invalidate(t, change.Key, writer)
	}
	if len(p.listeners) == 0 {
		return
	}
	var listeners []*client
	for _, tenant := range [...]string{"", g.Name()} {
		for cl := range p.listeners[tenant] {
			if cl.listensTo(change.Key) && cl.conn.CheckGroup(g.Name()) == nil && cl.conn.CheckKey(change.Key, false) == nil {
				listeners = append(listeners, cl)
			}
		}
	}
	p.sendAll(listeners, change.Key, writer)
}

// listensTo relies on the prefixes being sorted, and none beginning another.
func (cl *client) listensTo(key []byte) bool {
	at, found := slices.BinarySearch(cl.prefixes, string(key))
	return found || at > 0 && strings.HasPrefix(string(key), cl.prefixes[at-1])
}

// invalidateAll tells the clients that may use a group that all of it has changed.
func (p *plugin) invalidateAll(store *cache.Cache) {
	t, g := p.tables[store], p.host.Groups().Owner(store)
	delete(p.tables, store)
	for conn, cl := range p.clients {
		own := cl.keys[t]
		if own != nil {
			conn.Charge(-own.bytes)
			delete(cl.keys, t)
		}
		if own != nil || cl.broadcast && (g == nil || conn.CheckGroup(g.Name()) == nil) || g == conn.Selected() {
			p.send(cl, nil, true)
		}
	}
}

// send tells a client, or the one that it redirects to, of one key or of all.
func (p *plugin) send(cl *client, key []byte, all bool) {
	to := cl.conn
	if cl.redirect != 0 {
		to = p.host.Conn(cl.redirect)
	}
	switch {
	case cl.gone:
	case to == nil || !mayRedirect(cl.conn, to):
		cl.broken = true
		if cl.conn.Protocol() == 3 {
			cl.conn.Push(func(w *router.Writer) {
				w.Push(2)
				w.String("tracking-redir-broken")
				w.Int(cl.redirect)
			})
		}
	case to.Protocol() == 3 || cl.redirect != 0 && to.Kind() == router.SubscriberConn:
		to.Push(func(w *router.Writer) { writeInvalidation(w, key, all) })
	}
}

// mayRedirect keeps a tenant from sending messages to another's clients.
func mayRedirect(from, to *router.Conn) bool { return from.User() == to.User() || from.Rights() == nil }

func writeInvalidation(w *router.Writer, key []byte, all bool) {
	if w.RESP3() {
		w.Push(2)
		w.String("invalidate")
	} else {
		w.Push(3)
		w.String("message")
		w.String("__redis__:invalidate")
	}
	if all {
		w.Null()
	} else {
		w.Bulks(key)
	}
}

var _ router.KeyForgetter = (*plugin)(nil)

// ForgetKeys implements [router.KeyForgetter].
func (p *plugin) ForgetKeys(gone func(key []byte) bool) {
	for _, t := range p.tables {
		for key := range t.readers {
			if gone([]byte(key)) {
				p.invalidate(t, []byte(key), nil)
			}
		}
	}
	for _, cl := range p.clients {
		if cl.broadcast { // which keys it has is not known
			p.send(cl, nil, true)
		}
	}
}
