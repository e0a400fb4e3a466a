package router

// This file charges each connection, and the memory that it makes the server hold, to a group.

import (
	"github.com/respmux/respmux/groups"
)

// smallClient is the memory up to which Reserve refuses a client nothing. Room is made for it
// by disconnecting the largest.
const smallClient = 1 << 20

// OnJoin has fn called when a connection is about to be counted in a group: its user's home,
// or else the group that it has selected. That is as it logs in or selects, or at its first
// ordinary command. An error is the client's last reply.
func (r *Router) OnJoin(fn func(conn *Conn, g *groups.Group) error) {
	r.mustBeOpen()
	r.hooks.join = append(r.hooks.join, fn)
}

// ChargedGroup returns the group that the connection is counted in, or nil. See [Router.OnJoin].
func (cn *Conn) ChargedGroup() *groups.Group {
	if cn.charged == nil {
		return nil
	}
	return cn.charged.group
}

// join counts the connection in the group that it now belongs to.
func (cn *Conn) join() error {
	h, t := cn.host, cn.selected
	if home := cn.home(); home != nil {
		t = home
	}
	if t != cn.charged {
		cn.leave()
	}
	for _, hook := range h.hooks.join {
		var err error
		h.withoutParking(func() { h.recovering(func() { err = hook(cn, t.group) }) })
		if err != nil {
			h.noteIncident(t, "maxclients", cn, 0)
			cn.Close()
			return err
		}
	}
	if t != cn.charged {
		t.clients++
		t.stats.Connections++
		cn.charged = t
		cn.link.SetAccount(&t.account)
	}
	cn.joinedAs = cn.selected
	return nil
}

// mustJoin reports whether the connection has changed its group or its user since it joined.
func (cn *Conn) mustJoin() bool {
	return cn.joinedAs != cn.selected && !cn.restricted && !cn.closing && !cn.InProcess()
}

func (cn *Conn) leave() {
	if cn.charged != nil {
		cn.charged.clients--
		cn.charged = nil
		cn.link.SetAccount(nil)
	}
}

// limitClients brings a group's limit on its clients' memory into line with its settings.
func (h *Host) limitClients(t *tenant) {
	s := t.group.Settings()
	if s.MaxClientBytes == 0 && s.Isolated {
		s.MaxClientBytes = int64(h.config.ClientMemoryLimit / 2)
	}
	t.account.Limit.Store(s.MaxClientBytes)
}

// Reserve is [Conn.Charge] for memory that the client can do without, such as a queued command
// or a subscription. It returns an error, and charges nothing, if the client's group would pass
// its limit, or all clients theirs while this group holds the most.
func (cn *Conn) Reserve(n int) error {
	if cn.holds+n > smallClient {
		if err := cn.checkRoom(int64(n)); err != nil {
			return err
		}
	}
	cn.Charge(n)
	return nil
}

func (cn *Conn) checkRoom(n int64) error {
	h, own := cn.host, n
	if t := cn.charged; t != nil {
		own += t.account.Used.Load()
		if limit := t.account.Limit.Load(); limit > 0 && own > limit {
			t.stats.Refusals++
			h.noteIncident(t, "maxclientbytes", cn, 0)
			return Errorf("OOM", "the group's clients cannot hold more than maxclientbytes, %d bytes", limit)
		}
	}
	used, limit := h.ClientMemory()
	if limit == 0 || used+n <= limit {
		return nil
	}
	for _, other := range h.tenants {
		if other != cn.charged && other.account.Used.Load() > own {
			return nil // that group gives way
		}
	}
	if cn.charged != nil {
		cn.charged.stats.Refusals++
		h.noteIncident(cn.charged, "maxmemory-clients", cn, 0)
	}
	return Errorf("OOM", "all clients together cannot hold more than maxmemory-clients, %d bytes, and this group's hold the most", limit)
}

// Charge counts n more bytes that the client makes a plugin hold, or with a negative n fewer.
// They count as its buffers do: toward maxmemory-clients, and toward its group's limit. Past
// either, the largest client of the group that holds the most is disconnected. What is still
// charged when the connection closes is given back.
func (cn *Conn) Charge(n int) {
	if !cn.closed {
		cn.holds += n
		cn.link.Charge(n)
	}
}

// ChargeGroup counts n more bytes, or fewer, that a plugin keeps for a group within a limit of
// its own, such as compiled scripts. They show in [GroupUsage].
func (h *Host) ChargeGroup(g *groups.Group, n int64) {
	if t := h.tenantOf(g); t != nil {
		t.pluginBytes += n
	}
}

// ClientMemory returns the bytes that all clients make the server hold, and maxmemory-clients.
func (h *Host) ClientMemory() (used, limit int64) {
	return int64(h.config.Traffic().ClientMemory), int64(h.config.ClientMemoryLimit)
}

// GroupUsage is what a group takes beyond its keys.
type GroupUsage struct {
	Clients        int   // see [Router.OnJoin]
	ClientBytes    int64 // see [Conn.Charge]; each client's part is exact to a few KiB
	MaxClientBytes int64 // the limit in force, or 0
	PluginBytes    int64 // see [Host.ChargeGroup]
}

// GroupUsage returns what a group takes now, which is nothing once it is dropped.
func (h *Host) GroupUsage(g *groups.Group) GroupUsage {
	t := h.tenantOf(g)
	if t == nil {
		return GroupUsage{}
	}
	return GroupUsage{t.clients, t.account.Used.Load(), t.account.Limit.Load(), t.pluginBytes}
}
