package dashboard

import (
	"cmp"
	"slices"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// A state is what one user may see of the server. The page reads it as JSON, in
// which times are nanoseconds.
type state struct {
	At         int64 // Unix milliseconds
	Clients    int
	Bytes      int64
	MaxBytes   int64
	Calls      int64
	Turns      int64
	Waited     time.Duration
	GroupCount int
	Groups     []groupState // oldest first
	Routes     []routeState
	Info       map[string]string // the fields of INFO's persistence, replication and cluster

	// isWhole says that the user may see the whole server's figures. Otherwise those above are
	// of the user's isolated home, as in its INFO, and there are no routes and none of those below.
	isWhole        bool
	waits          histogram
	errors         map[string]int64
	received, sent uint64
	cut            uint64
}

type routeState struct {
	Pattern, Summary string
	router.RouteStats

	command string
	times   histogram
}

type groupState struct {
	Name, Policy, Priority string
	Bytes, MaxBytes        int64
	Keys, MaxKeys          int64
	Hits, Misses           int64
	Evictions, Expiries    int64
	Loads, FailedLoads     int64
	router.GroupStats
	Insight *insight // only for the page

	group *groups.Group
}

// otherGroups names the sum of the groups beyond the limit. No group's own name
// has a space.
const otherGroups = "(other groups)"

// readState copies the groups a few at a time, so that commands run in between
// however many there are.
func (v *visit) readState() (*state, error) {
	const groupsAtOnce = 200
	s := new(state)
	var all []*groups.Group
	err := v.do(func(c *router.Context) error {
		if err := mayView(c); err != nil {
			return err
		}
		s.At = c.Now().UnixMilli()
		if home := c.Conn().IsolatedHome(); home != nil {
			s.readHome(c.Host(), home)
		} else {
			s.readServer(c.Host(), &v.tally)
		}
		s.Info = readInfo(c, "persistence", "replication", "cluster")
		all = slices.Clone(v.tally.groups)
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.Groups = make([]groupState, 0, len(all))
	for some := range slices.Chunk(all, groupsAtOnce) {
		err := v.do(func(c *router.Context) error {
			for _, g := range some {
				if !g.Dropped() && c.Conn().CheckGroup(g.Name()) == nil {
					s.Groups = append(s.Groups, readGroup(c.Host(), g))
				}
			}
			return mayView(c) // the user may have been removed meanwhile
		})
		if err != nil {
			return nil, err
		}
	}
	s.GroupCount = len(s.Groups)
	return s, nil
}

func (s *state) readServer(h *router.Host, t *tally) {
	pool := h.Groups().Pool()
	s.isWhole = true
	s.Clients = t.connections - 1 // but for this request's own
	s.Bytes, s.MaxBytes = pool.Bytes(), pool.MaxBytes()
	s.waits, s.Turns, s.Waited = t.waits, t.turns, t.waited
	s.errors = h.ErrorCounts()
	traffic := h.TrafficStats()
	s.received, s.sent, s.cut = traffic.BytesIn, traffic.BytesOut, traffic.LimitCuts
	s.Routes = make([]routeState, 0, len(t.times))
	for _, r := range h.Routes() {
		s.Routes = append(s.Routes, routeState{r.Pattern(), r.Summary(), h.RouteStats(r), r.Name(), *t.timesOf(r)})
		s.Calls += h.RouteStats(r).Calls
	}
}

func (s *state) readHome(h *router.Host, home *groups.Group) {
	work := h.GroupStats(home)
	s.Clients, s.Bytes, s.MaxBytes = h.GroupUsage(home).Clients, home.Cache().Stats().Bytes, home.Settings().MaxBytes
	s.Calls, s.Turns, s.Waited = work.Calls, work.Turns, work.Waited
}

// hideRouteDocs leaves of the routes only what INFO tells: the counts of those that have been used.
func (s *state) hideRouteDocs() {
	s.Routes = slices.DeleteFunc(s.Routes, func(r routeState) bool { return r.Calls+r.Rejected == 0 })
	for i := range s.Routes {
		s.Routes[i].Summary = ""
	}
}

func readInfo(c *router.Context, sections ...string) map[string]string {
	fields := map[string]string{}
	for _, section := range sections {
		for _, field := range c.Info(section) {
			fields[field[0]] = field[1]
		}
	}
	return fields
}

func readGroup(h *router.Host, g *groups.Group) groupState {
	settings, stats := g.Settings(), g.Cache().Stats()
	loads, failed := g.Loads()
	return groupState{
		Name: g.Name(), Policy: settings.Policy, Priority: settings.Priority.String(),
		Bytes: stats.Bytes, MaxBytes: settings.MaxBytes, Keys: stats.Keys, MaxKeys: settings.MaxKeys,
		Hits: stats.Hits, Misses: stats.Misses, Evictions: stats.Evictions, Expiries: stats.Expiries,
		Loads: loads, FailedLoads: failed, GroupStats: h.GroupStats(g), group: g,
	}
}

func largestFirst(a, b groupState) int { return cmp.Compare(b.Bytes, a.Bytes) }

// limitGroups replaces the groups after the first n with their sum, which has no
// budget.
func (s *state) limitGroups(n int) {
	if len(s.Groups) <= n {
		return
	}
	sum := groupState{Name: otherGroups}
	for _, g := range s.Groups[n:] {
		sum.Bytes += g.Bytes
		sum.Keys += g.Keys
		sum.Hits += g.Hits
		sum.Misses += g.Misses
		sum.Evictions += g.Evictions
		sum.Expiries += g.Expiries
		sum.Loads += g.Loads
		sum.FailedLoads += g.FailedLoads
		sum.Calls += g.Calls
		sum.Turns += g.Turns
		sum.Time += g.Time
		sum.Waited += g.Waited
	}
	s.Groups = append(s.Groups[:n], sum)
}
