package diagnostics

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

// latency keeps the distribution of each route's times.
type latency struct {
	tracking    bool
	percentiles []float64
	byRoute     []*histogram // by index; nil until the route has run
}

func (l *latency) install(r *router.Router) {
	l.tracking, l.percentiles = true, []float64{50, 99, 99.9}
	r.AddSetting(router.Setting{Name: "latency-tracking", Get: l.getTracking, Set: l.setTracking})
	r.AddSetting(router.Setting{Name: "latency-tracking-info-percentiles", Get: l.getPercentiles, Set: l.setPercentiles})
	r.AddInfo("latencystats", l.report)
	r.OnResetStats(func() { clear(l.byRoute) })
	r.Handle("latency histogram [*commands]", l.histograms, router.Summary("Return the distribution of commands' times."))
}

func (l *latency) of(route *router.Route) *histogram {
	i := route.Index()
	for i >= len(l.byRoute) {
		l.byRoute = append(l.byRoute, nil)
	}
	if l.byRoute[i] == nil {
		l.byRoute[i] = new(histogram)
	}
	return l.byRoute[i]
}

// byName merges the routes of each command that has run.
func (l *latency) byName(h *router.Host) map[string]*histogram {
	merged := map[string]*histogram{}
	for _, route := range h.Routes() {
		if i, name := route.Index(), route.Name(); i < len(l.byRoute) && l.byRoute[i] != nil && name != "" {
			if merged[name] == nil {
				merged[name] = new(histogram)
			}
			merged[name].merge(l.byRoute[i])
		}
	}
	return merged
}

func (l *latency) histograms(c *router.Context) error {
	commands := l.byName(c.Host())
	if c.Has("commands") {
		asked := map[string]bool{}
		for _, name := range c.List("commands") {
			asked[strings.ToLower(string(name))] = true
		}
		maps.DeleteFunc(commands, func(name string, _ *histogram) bool {
			parent, _, _ := strings.Cut(name, "|")
			return !asked[name] && !asked[parent]
		})
	}
	w := c.Reply()
	w.Map(len(commands))
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		w.String(name)
		writeHistogram(w, commands[name])
	}
	return nil
}

// writeHistogram gives running totals at bounds that double from about a
// microsecond, and leaves out the bounds that add nothing.
func writeHistogram(w *router.Writer, h *histogram) {
	var pairs []int64
	calls, seen := h.count(), int64(0)
	for bound := time.Duration(1024); seen < calls; bound *= 2 {
		if n := h.below(bound); n > seen {
			pairs, seen = append(pairs, bound.Microseconds(), n), n
		}
	}
	w.Map(2)
	w.String("calls")
	w.Int(calls)
	w.String("histogram_usec")
	w.Map(len(pairs) / 2)
	for _, n := range pairs {
		w.Int(n)
	}
}

func (l *latency) report(c *router.Context, in *router.Info) {
	if !l.tracking || len(l.percentiles) == 0 {
		return
	}
	commands := l.byName(c.Host())
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		var fields []string
		for _, p := range l.percentiles {
			fields = append(fields, fmt.Sprintf("p%s=%.3f", formatPercentile(p), commands[name].percentile(p).Seconds()*1e6))
		}
		in.Set("latency_percentiles_usec_"+name, strings.Join(fields, ","))
	}
}

func formatPercentile(p float64) string { return strconv.FormatFloat(p, 'f', -1, 64) }

func (l *latency) getTracking(*router.Host) string {
	if l.tracking {
		return "yes"
	}
	return "no"
}

func (l *latency) setTracking(_ *router.Host, value string) error {
	value = strings.ToLower(value)
	if value != "yes" && value != "no" {
		return errors.New("argument must be 'yes' or 'no'")
	}
	l.tracking = value == "yes"
	return nil
}

func (l *latency) getPercentiles(*router.Host) string {
	var words []string
	for _, p := range l.percentiles {
		words = append(words, formatPercentile(p))
	}
	return strings.Join(words, " ")
}

func (l *latency) setPercentiles(_ *router.Host, value string) error {
	const most = 32 // each is worked out for every command in INFO
	var percentiles []float64
	for word := range strings.FieldsSeq(value) {
		p, err := router.ParseFloat([]byte(word))
		if err != nil || p < 0 || p > 100 || len(percentiles) == most {
			return fmt.Errorf("argument must be up to %d numbers between 0 and 100", most)
		}
		percentiles = append(percentiles, p)
	}
	l.percentiles = percentiles
	return nil
}
