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
// its limit, or all clients theirs while no larger group can give way.
func (cn *Conn) Reserve(n int) error {
	if !cn.host.isSmall(cn.holds + n) {
		if err := cn.checkRoom(int64(n)); err != nil {
			return err
		}
	}
	cn.Charge(n)
	return nil
}

// isSmall reports whether a client that holds so much is refused nothing. Near the limit of a
// cgroup that is less, since room is made only some time after it has been taken.
func (h *Host) isSmall(bytes int) bool {
	return bytes <= leastWorking || bytes <= smallClient && !h.withheld.isForSystem()
}

func (cn *Conn) checkRoom(n int64) error {
	h, t, own := cn.host, cn.charged, n
	if t != nil {
		own += t.account.Used.Load()
		if limit := t.account.Limit.Load(); limit > 0 && own+t.pluginBytes > limit {
			return cn.refuseFor("maxclientbytes", Errorf("OOM", "the group's clients cannot hold more than maxclientbytes, %d bytes", limit))
		}
	}
	used, limit := h.ClientMemory()
	if limit == 0 || cn.InProcess() {
		return nil
	}
	room := limit - h.withheld.total
	if own > room/16 && t != nil && t.account.Limit.Load() > 0 {
		room -= room / 8 // which a group with a quota must leave to those that hold little
	}
	excess := used + n - room
	switch {
	case excess <= 0 || (own <= room/16 || !h.withheld.isForSystem()) && h.couldFree(own, t) >= excess:
		return nil
	case h.withheld.isForSystem():
		return cn.refuseFor("maxmemory-clients", Errorf("OOM", "the server is near the memory limit of its cgroup, so clients cannot hold more"))
	}
	return cn.refuseFor("maxmemory-clients",
		Errorf("OOM", "all clients together cannot hold more than maxmemory-clients, %d bytes, and no other group's can give way", limit))
}

// couldFree returns what disconnecting clients of other groups than t would free, if each of those
// groups were left with as much as t has.
func (h *Host) couldFree(own int64, t *tenant) (bytes int64) {
	for _, other := range h.tenants {
		if other != t {
			bytes += max(other.account.Used.Load()-max(own, other.account.Pinned.Load()), 0)
		}
	}
	return bytes
}

func (cn *Conn) refuseFor(limit string, err error) error {
	if t := cn.charged; t != nil {
		t.stats.Refusals++
		cn.host.noteIncident(t, limit, cn, 0)
	}
	return err
}

// withheld says why clients cannot have all of maxmemory-clients.
type withheld struct {
	excess      int64 // groups are that far past their budgets; see lender
	pluginBytes int64 // see ChargeGroup
	forSystem   int64 // the cgroup has no room for that much
	total       int64
}

func (w *withheld) isForSystem() bool { return w.forSystem > 0 && w.forSystem == w.total }

// withhold follows a change to one of the reasons. Only the system can leave clients less than a quarter.
func (h *Host) withhold() {
	w, limit := &h.withheld, int64(h.config.ClientMemoryLimit)
	w.total = max(min(w.excess, limit/2)+min(w.pluginBytes, limit/4), w.forSystem)
	h.loop.Withhold(w.total)
}

// Charge counts n more bytes that the client makes a plugin hold, or with a negative n fewer.
// They count as its buffers do: toward maxmemory-clients, and toward its group's limit. Past
// either, the largest client of the group that holds the most is disconnected, though never in
// the middle of its own command. What is still charged when the connection closes is given back.
func (cn *Conn) Charge(n int) {
	if cn.closed {
		return
	}
	if c := cn.host.current; n >= leastWorking && c != nil && c.conn == cn && cn.writing {
		cn.pin()
	}
	cn.holds += n
	cn.link.Charge(n)
}

// pin keeps the client from being disconnected for its memory until its command returns.
func (cn *Conn) pin() {
	if !cn.pinned {
		cn.pinned = true
		cn.link.Pin(true)
	}
}

func (cn *Conn) unpin() {
	if cn.pinned && (cn.charged == nil || cn.charged.spared != cn) {
		cn.pinned = false
		cn.link.Pin(false)
	}
}

// ChargeGroup counts n more bytes, or fewer, that a plugin keeps for a group and for no one client,
// such as compiled scripts. They show in [GroupUsage], and clients have that much less of maxmemory-clients
// and of the group's maxclientbytes.
func (h *Host) ChargeGroup(g *groups.Group, n int64) {
	if t := h.tenantOf(g); t != nil {
		h.chargeTenant(t, n)
	}
}

func (h *Host) chargeTenant(t *tenant, n int64) {
	t.pluginBytes, h.withheld.pluginBytes = t.pluginBytes+n, h.withheld.pluginBytes+n
	h.withhold()
}

// ReserveGroup is [Host.ChargeGroup] for memory that the group can do without. Plugins may keep a
// quarter of maxmemory-clients for all groups. One group may have half of what the others leave of that,
// within half of its maxclientbytes, and always 64 KiB. Beyond that ReserveGroup returns an OOM error, and charges nothing.
func (h *Host) ReserveGroup(g *groups.Group, n int64) error {
	if t := h.tenantOf(g); t != nil && n > 0 {
		if most := h.maxPluginBytes(t); most > 0 && t.pluginBytes+n > most {
			t.stats.Refusals++
			return Errorf("OOM", "the group's scripts, leases and the like cannot take more than %d bytes now; see maxclientbytes and maxmemory-clients", most)
		}
	}
	h.ChargeGroup(g, n)
	return nil
}

// maxPluginBytes returns the most that ReserveGroup would let plugins keep for a group now, or 0 for any amount.
func (h *Host) maxPluginBytes(t *tenant) int64 {
	const least = 64 << 10
	quota, limit := t.account.Limit.Load(), int64(h.config.ClientMemoryLimit)
	share := (limit/4 - (h.withheld.pluginBytes - t.pluginBytes)) / 2
	switch {
	case limit == 0 && quota == 0:
		return 0
	case limit == 0 || quota > 0 && quota/2 < share:
		return max(quota/2, least)
	}
	return max(share, least)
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
	MaxPluginBytes int64 // the most that [Host.ReserveGroup] would allow of those now, or 0 for no limit
}

// GroupUsage returns what a group takes now, which is nothing once it is dropped.
func (h *Host) GroupUsage(g *groups.Group) GroupUsage {
	t := h.tenantOf(g)
	if t == nil {
		return GroupUsage{}
	}
	return GroupUsage{t.clients, t.account.Used.Load(), t.account.Limit.Load(), t.pluginBytes, h.maxPluginBytes(t)}
}
