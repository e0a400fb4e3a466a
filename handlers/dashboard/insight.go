package dashboard

// This file has what the page shows of a group beyond its counters.

import (
	"slices"
	"strconv"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// The page has these two as well.
const (
	readingPause = 2 * time.Second
	keptReadings = 150
)

const shownKeys = 5

type insight struct {
	Hot, Large []shownKey
	Estimates  []cache.HitRateEstimate
	Incidents  []router.Incident
	History    []reading `json:",omitempty"` // oldest first
}

type shownKey struct {
	Key   string // quoted as in Go, since it may be any bytes
	Value int64
}

type reading struct {
	At                         int64 // Unix milliseconds
	Bytes, Hits, Misses, Calls int64
}

// record adds a reading to the history of the oldest groups.
func (d *Dashboard) record(h *router.Host) {
	t := &d.tally
	for _, g := range t.groups[:min(len(t.groups), d.options.MaxGroups)] {
		stats, past := g.Cache().Stats(), t.history[g]
		if len(past) == keptReadings {
			past = slices.Delete(past, 0, 1)
		}
		t.history[g] = append(past, reading{h.Now().UnixMilli(), stats.Bytes, stats.Hits, stats.Misses, h.GroupStats(g).Calls})
	}
	h.After(readingPause, func() { d.record(h) })
}

// addInsight works on a few groups at a time, so that commands run in between.
func (v *visit) addInsight(s *state, withHistory bool) error {
	const groupsAtOnce = 5
	for some := range slices.Chunk(s.Groups, groupsAtOnce) {
		err := v.do(func(c *router.Context) error {
			for i := range some {
				g := some[i].group
				if g == nil || g.Dropped() || c.Conn().CheckGroup(g.Name()) != nil {
					continue
				}
				some[i].Insight = readInsight(c, g)
				if withHistory {
					some[i].Insight.History = slices.Clone(v.tally.history[g])
				}
			}
			return mayView(c)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// readInsight gives each part only to a user who may run the subcommand of GROUP that shows it.
func readInsight(c *router.Context, g *groups.Group) *insight {
	in := new(insight)
	mayRun := func(subcommand string) bool { return c.Check("group", subcommand, g.Name()) == nil }
	if mayRun("hotkeys") {
		in.Hot = showKeys(c, g.Cache().HotKeys())
	}
	if mayRun("bigkeys") {
		in.Large = showKeys(c, g.Cache().BigKeys())
	}
	if mayRun("hitrates") {
		in.Estimates = g.Cache().HitRates()
	}
	if mayRun("incidents") {
		in.Incidents = c.Host().GroupIncidents(g)
	}
	return in
}

// showKeys returns the first of the keys that the user may read.
func showKeys(c *router.Context, keys []cache.NotableKey) (shown []shownKey) {
	for _, k := range keys {
		if len(shown) < shownKeys && c.Conn().CheckKey(k.Key, false) == nil {
			quoted := strconv.Quote(string(k.Key))
			shown = append(shown, shownKey{quoted[1 : len(quoted)-1], k.Value})
		}
	}
	return shown
}
