package router

import (
	"maps"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// counts holds the host's statistics. Each tenant has those of its group.
type counts struct {
	routes      []RouteStats // by [Route.Index]
	errorCodes  map[string]int64
	trafficBase dispatch.Traffic // at the last reset
}

// RouteStats counts the uses of a route.
type RouteStats struct {
	Calls    int64         // commands that ran
	Failed   int64         // those of them that ended in an error
	Rejected int64         // commands that were refused before they ran
	Time     time.Duration // consumer time, with that of the commands they ran
}

// RouteStats returns the counts for one of the server's routes.
func (h *Host) RouteStats(r *Route) RouteStats { return h.counts.routes[r.index] }

// ErrorCounts returns the number of error replies for each code, such as "ERR".
func (h *Host) ErrorCounts() map[string]int64 { return maps.Clone(h.counts.errorCodes) }

// TrafficStats counts what the listeners have carried.
type TrafficStats struct {
	BytesIn, BytesOut uint64 // of requests and replies, before any encryption
	LimitCuts         uint64 // clients disconnected for exceeding a memory limit
}

// TrafficStats returns the counts for all listeners together.
func (h *Host) TrafficStats() TrafficStats {
	now, base := h.config.Traffic(), h.counts.trafficBase
	return TrafficStats{
		BytesIn:   now.BytesIn - base.BytesIn,
		BytesOut:  now.BytesOut - base.BytesOut,
		LimitCuts: now.LimitCuts - base.LimitCuts + h.pushes.cuts,
	}
}

// ResetStats zeroes what RouteStats, GroupStats, TrafficStats and ErrorCounts return,
// and calls the functions given to [Router.OnResetStats].
func (h *Host) ResetStats() {
	h.counts.trafficBase, h.pushes.cuts = h.config.Traffic(), 0
	clear(h.counts.routes)
	clear(h.counts.errorCodes)
	for _, t := range h.tenants {
		t.stats = GroupStats{}
	}
	for _, reset := range h.hooks.resetStats {
		reset()
	}
}

// GroupStats counts the consumer's work for a group.
type GroupStats struct {
	Calls  int64         // commands that ran in it
	Time   time.Duration // consumer time of those
	Turns  int64         // turns that were charged to it; see [Router.ObserveTurns]
	Waited time.Duration // time that those waited in the queue

	Connections  int64         // that have been counted in it; see [Router.OnJoin]
	Refusals     int64         // by [Conn.Reserve]
	LongCommands int64         // commands that ran past their turn, and were parked
	Held         time.Duration // from when those were first parked until they ended
}

// GroupStats returns the counts for a group, which are zero once it is dropped.
func (h *Host) GroupStats(g *groups.Group) GroupStats {
	if t := h.tenantOf(g); t != nil {
		return t.stats
	}
	return GroupStats{}
}

func (c *Context) countInGroup() {
	if t := c.tenant; t != nil {
		t.stats.Calls++
		if c.parent == nil || c.parent.tenant == nil { // or the outer command's time includes it
			t.stats.Time += c.took
		}
	}
}
