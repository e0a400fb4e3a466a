// Package tracking serves CLIENT TRACKING, by which a client keeps a cache of its own and is told
// when a key that it has read changes.
//
// It covers every route that only reads, by the keys that the route declares, and every change:
// writes, expiry, eviction, loaders and a primary's stream. Unlike Redis it tells groups apart, and
// tells a client only of keys that its user may read.
//
// What it remembers for a client counts as that client's memory. A key for which there is no room,
// or that passes tracking-table-max-keys in its group, is invalidated at once. So are the keys of a
// command that had to wait, since they may have changed meanwhile.
package tracking

import (
	"errors"
	"strconv"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Plugin returns the commands for client-side caching.
func Plugin() router.Plugin {
	return &plugin{maxKeys: 1_000_000, clients: map[*router.Conn]*client{}, tables: map[*cache.Cache]*table{}, listeners: map[string]clientSet{}}
}

type plugin struct {
	host    *router.Host
	maxKeys int64 // for each group; 0 is any number

	clients map[*router.Conn]*client
	tables  map[*cache.Cache]*table
	// The clients in BCAST mode, by the one group that their user may use, or under "".
	listeners     map[string]clientSet
	stopObserving func()
}

type clientSet map[*client]struct{}

// A client is a connection that has tracking on.
type client struct {
	conn *router.Conn
	options
	tenant  string // its key in plugin.listeners
	caching bool   // CLIENT CACHING was its last command
	waited  bool   // its command has been resumed
	broken  bool   // the connection that it redirects to has gone
	gone    bool
	keys    map[*table]*readKeys
}

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	p.installCommands(r.Sub("client", router.Categories("connection"), router.Fallback(),
		router.Flags(router.NoScript|router.WhileLoading|router.WhileStale)))
	r.Guard(p.noteWait)
	r.Observe(p.afterCommand)
	r.OnReset(p.turnOff)
	r.OnDisconnect(p.turnOff)
	r.AddSetting(router.Setting{
		Name: "tracking-table-max-keys",
		Get:  func(*router.Host) string { return strconv.FormatInt(p.maxKeys, 10) },
		Set: func(_ *router.Host, value string) error {
			n, err := router.ParseInt([]byte(value))
			if err != nil || n < 0 {
				return errors.New("argument must be a number of keys, or 0 for no limit")
			}
			p.maxKeys = n
			return nil
		},
	})
	r.AddInfo("clients", func(c *router.Context, in *router.Info) { in.Set("tracking_clients", p.count(c).clients) })
	r.AddInfo("stats", func(c *router.Context, in *router.Info) {
		total := p.count(c)
		in.Set("tracking_total_keys", total.keys)
		in.Set("tracking_total_items", total.items)
		in.Set("tracking_total_prefixes", total.prefixes)
	})
}

func (p *plugin) Start(h *router.Host) error {
	p.host = h
	return nil
}

type counts struct{ clients, keys, items, prefixes int }

// count adds up what the server tracks, or an isolated user's group.
func (p *plugin) count(c *router.Context) (total counts) {
	home := c.Conn().IsolatedHome()
	for conn, cl := range p.clients {
		if home == nil || conn.ChargedGroup() == home {
			total.clients, total.prefixes = total.clients+1, total.prefixes+len(cl.prefixes)
		}
	}
	for store, t := range p.tables {
		if home == nil || store == home.Cache() {
			total.keys, total.items = total.keys+len(t.readers), total.items+t.items
		}
	}
	return total
}

// noteWait relies on guards being asked again as a command is resumed.
func (p *plugin) noteWait(c *router.Context) error {
	if len(p.clients) > 0 {
		if cl := p.clients[c.Conn()]; cl != nil && c.Conn().Suspended() != nil {
			cl.waited = true
		}
	}
	return nil
}

func (p *plugin) afterCommand(c *router.Context, _ time.Duration, _ error) {
	if len(p.clients) == 0 {
		return
	}
	cl, route := p.clients[c.Conn()], c.Route()
	if cl == nil {
		return
	}
	if g := c.UsedGroup(); g != nil && !g.Dropped() && route.Is(router.ReadOnly) && !route.Is(router.Runner) && route.Name() != "watch" && cl.caches() {
		for _, key := range c.Keys() {
			if cl.waited || route.Is(router.Overlapping) || !p.remember(cl, g.Cache(), key) {
				p.send(cl, key, false)
			}
			c.Yield()
		}
	}
	if cl.broadcast && route.Is(router.LogsIn) { // it may be another tenant's now
		p.stopListening(cl)
		p.listen(cl)
	}
	if c.Parent() == nil {
		cl.waited = false
		cl.caching = cl.caching && (route.Name() == "client|caching" || c.Conn().Label("multi") != "")
	}
}

// caches reports whether the client keeps what its present command reads.
func (cl *client) caches() bool {
	return !cl.broadcast && (!cl.optIn || cl.caching) && (!cl.optOut || !cl.caching)
}
