package connection

// This file shares the server's connections among the groups.

import (
	"cmp"
	"slices"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// maxClientsOf returns a group's own limit on connections, or 0.
func (p *plugin) maxClientsOf(g *groups.Group) int {
	s := g.Settings()
	if s.MaxClients == 0 && s.Isolated {
		return max(p.maxClients/2, 1)
	}
	return int(s.MaxClients)
}

// join refuses a client whose group is full. If the server is, a tenant's client may take a slot
// from the tenant that has the most.
func (p *plugin) join(conn *router.Conn, g *groups.Group) error {
	if conn.ChargedGroup() == g {
		return nil
	}
	clients := p.host.GroupUsage(g).Clients
	if limit := p.maxClientsOf(g); limit > 0 && clients >= limit {
		p.rejected++
		return errMaxClients
	}
	if extra := p.findExtra(conn); extra != nil && hasHome(conn) {
		if victim := p.idlestOfLargest(clients + 1); victim != nil {
			p.rejected++
			router.State[rejection](victim).rejected = true // so that its slot is not freed twice
			victim.Kill()
			p.removeExtra(extra)
		}
	}
	return nil
}

func hasHome(conn *router.Conn) bool { return conn.Rights() != nil && conn.Rights().Home != "" }

// idlestOfLargest returns the client that has been idle longest among those of the tenant with the
// most, if that has more than the given number.
func (p *plugin) idlestOfLargest(moreThan int) *router.Conn {
	clients := func(g *groups.Group) int { return p.host.GroupUsage(g).Clients }
	largest := slices.MaxFunc(p.host.Groups().All(), func(a, b *groups.Group) int { return cmp.Compare(clients(a), clients(b)) })
	if clients(largest) <= moreThan {
		return nil
	}
	candidates := slices.DeleteFunc(p.host.Conns(), func(conn *router.Conn) bool {
		return conn.ChargedGroup() != largest || !hasHome(conn) || router.State[rejection](conn).rejected || p.findExtra(conn) != nil
	})
	if len(candidates) == 0 {
		return nil
	}
	return slices.MaxFunc(candidates, func(a, b *router.Conn) int { return cmp.Compare(a.Stats().Idle, b.Stats().Idle) })
}

func (p *plugin) reportMaxClients(c *router.Context, in *router.Info) {
	if home := c.Conn().IsolatedHome(); home != nil {
		in.Set("maxclients", p.maxClientsOf(home))
	} else {
		in.Set("maxclients", p.maxClients)
	}
}

// reportRejections tells an isolated group's users nothing, since the count is for all groups together.
func (p *plugin) reportRejections(c *router.Context, in *router.Info) {
	if c.Conn().IsolatedHome() == nil {
		in.Set("rejected_connections", p.rejected)
	}
}
