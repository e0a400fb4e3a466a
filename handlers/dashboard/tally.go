package dashboard

import (
	"slices"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// A tally counts what the host does not. It belongs to the consumer, so counting
// needs no atomic operation; requests get copies.
type tally struct {
	times       []histogram     // by the route's index
	groups      []*groups.Group // oldest first
	history     map[*groups.Group][]reading
	connections int

	turns  int64
	waited time.Duration
	waits  histogram
}

func (t *tally) install(r *router.Router) {
	r.Sub("", router.Yields()).Observe(func(c *router.Context, took time.Duration, _ error) {
		if took > leastBound {
			t.timesOf(c.Route()).add(took)
		}
	})
	r.ObserveTurns(func(waited time.Duration) {
		t.turns++
		t.waited += waited
		t.waits.add(waited)
	})
	r.OnResetStats(func() {
		clear(t.times)
		t.turns, t.waited, t.waits = 0, 0, histogram{}
	})
	r.OnConnect(func(*router.Conn) { t.connections++ })
	r.OnDisconnect(func(*router.Conn) { t.connections-- })
}

func (t *tally) start(h *router.Host) {
	t.groups, t.history = h.Groups().All(), map[*groups.Group][]reading{}
	h.Groups().Observe(func(g *groups.Group, event groups.Event) {
		switch event {
		case groups.Added:
			t.groups = append(t.groups, g)
		case groups.Dropped:
			i := slices.Index(t.groups, g)
			t.groups = slices.Delete(t.groups, i, i+1)
			delete(t.history, g)
		}
	})
}

func (t *tally) timesOf(route *router.Route) *histogram {
	for len(t.times) <= route.Index() {
		t.times = append(t.times, histogram{})
	}
	return &t.times[route.Index()]
}

const leastBound = 2500 * time.Nanosecond

// bounds are the upper bounds of a histogram's buckets.
var bounds = [...]time.Duration{
	leastBound, 10 * time.Microsecond, 25 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 10 * time.Millisecond, 25 * time.Millisecond, 100 * time.Millisecond, time.Second,
}

// A histogram counts the durations that exceed each bound. Nearly every command
// exceeds none, and so need not be counted here at all.
type histogram [len(bounds)]int64

func (h *histogram) add(d time.Duration) {
	for i := 0; i < len(bounds) && d > bounds[i]; i++ {
		h[i]++
	}
}

// cumulative returns the buckets as Prometheus counts them, given the number of
// all durations.
func (h *histogram) cumulative(count int64) map[float64]uint64 {
	buckets := map[float64]uint64{}
	for i, bound := range bounds {
		buckets[bound.Seconds()] = uint64(count - h[i])
	}
	return buckets
}
