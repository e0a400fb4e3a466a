package server

// This file has INFO for the users of an isolated group, to whom that group is the server.

import (
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// isServerWide reports whether a section counts only for all groups together.
func isServerWide(section string) bool {
	return section == "commandstats" || section == "errorstats" || section == "latencystats" || section == "cpu"
}

// checkHome refuses a client whose isolated home has been dropped, which would otherwise be told of
// the whole server.
func checkHome(c *router.Context) error {
	if rights := c.Conn().Rights(); rights == nil || rights.Home == "" || c.Conn().IsolatedHome() != nil {
		return nil
	}
	_, err := c.Namespace()
	return err
}

func (p *plugin) reportGroupMemory(c *router.Context, in *router.Info, g *groups.Group) {
	used, usage := g.Cache().Stats().Bytes, c.Host().GroupUsage(g)
	p.groupPeaks[g] = max(p.groupPeaks[g], used)
	setSize(in, "used_memory", used)
	setSize(in, "used_memory_rss", used+usage.ClientBytes+usage.PluginBytes)
	setSize(in, "used_memory_peak", p.groupPeaks[g])
	setSize(in, "used_memory_dataset", used)
	setSize(in, "maxmemory", g.Settings().MaxBytes)
	in.Set("maxmemory_policy", policyInForce(g))
	in.Set("mem_clients_normal", usage.ClientBytes)
	in.Set("maxmemory_clients", usage.MaxClientBytes)
}

func reportGroupStats(c *router.Context, in *router.Info, g *groups.Group) {
	work, keys := c.Host().GroupStats(g), g.Cache().Stats()
	in.Set("total_connections_received", work.Connections)
	in.Set("total_commands_processed", work.Calls)
	in.Set("expired_subkeys", keys.FieldExpiries)
	in.Set("expired_keys", keys.Expiries)
	in.Set("evicted_keys", keys.Evictions)
	in.Set("keyspace_hits", keys.Hits)
	in.Set("keyspace_misses", keys.Misses)
}

// noteGroupPeaks follows the groups whose users have asked for their memory.
func (p *plugin) noteGroupPeaks() {
	for g, peak := range p.groupPeaks {
		if g.Dropped() {
			delete(p.groupPeaks, g)
		} else {
			p.groupPeaks[g] = max(peak, g.Cache().Stats().Bytes)
		}
	}
}
