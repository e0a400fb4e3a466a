package dashboard

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// serveMetrics gathers for each request anew, since users see different groups.
func serveMetrics() endpoint {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return func(w http.ResponseWriter, v *visit) error {
		s, err := v.readState()
		if err != nil {
			return err
		}
		s.limitGroups(v.options.MaxGroups) // the oldest, so that a series does not come and go
		server := prometheus.NewRegistry()
		if err := server.Register(s); err != nil {
			return err
		}
		gatherers := prometheus.Gatherers{server}
		if s.isWhole {
			gatherers = append(gatherers, process)
		}
		promhttp.HandlerFor(gatherers, promhttp.HandlerOpts{}).ServeHTTP(w, v.request)
		return nil
	}
}

// Describe implements [prometheus.Collector]. Describing nothing makes the
// collector an unchecked one.
func (*state) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (s *state) Collect(out chan<- prometheus.Metric) {
	server := series{out: out}
	server.gauge("connected_clients", "Open connections.", int64(s.Clients))
	server.gauge("groups", "Groups that this user may use.", int64(s.GroupCount))
	server.gauge("memory_used_bytes", "Memory that all groups' budgets count.", s.Bytes)
	server.limit("memory_max_bytes", "The cap on all groups together.", s.MaxBytes)
	s.collectInfo(server)
	for i := range s.Groups {
		s.Groups[i].collect(server)
	}
	if s.isWhole {
		s.collectTraffic(server)
	}
}

// collectTraffic writes what is counted only for all groups together.
func (s *state) collectTraffic(server series) {
	server.counter("net_received_bytes_total", "Bytes received from clients.", float64(s.received))
	server.counter("net_sent_bytes_total", "Bytes sent to clients.", float64(s.sent))
	server.counter("clients_evicted_total", "Clients disconnected for exceeding a memory limit.", float64(s.cut))
	server.histogram("queue_wait_seconds", "Time that a connection's turn waited for the consumer.", &s.waits, s.Turns, s.Waited)

	codes := map[string]int64{}
	for code, n := range s.errors {
		codes[validLabel(code)] += n // a script chooses its own code, of any bytes
	}
	for code, n := range codes {
		server.with("code", code).counter("errors_total", "Error replies.", float64(n))
	}
	for i := range s.Routes {
		s.Routes[i].collect(server)
	}
}

// collectInfo leaves out a metric whose field INFO lacks.
func (s *state) collectInfo(server series) {
	for _, m := range []struct{ name, field, yes, help string }{
		{"loading", "loading", "", "Whether data is being loaded."},
		{"snapshot_in_progress", "rdb_bgsave_in_progress", "", "Whether a snapshot is being taken."},
		{"snapshot_ok", "rdb_last_bgsave_status", "ok", "Whether the last snapshot succeeded."},
		{"snapshot_timestamp_seconds", "rdb_last_save_time", "", "The time of the last snapshot, or of the start."},
		{"changes_since_snapshot", "rdb_changes_since_last_save", "", "Changes that no snapshot has."},
		{"log_enabled", "aof_enabled", "", "Whether every change is logged."},
		{"log_ok", "aof_last_write_status", "ok", "Whether the last write to the log succeeded."},
		{"log_bytes", "aof_current_size", "", "The size of the log."},
		{"replica", "role", "slave", "Whether the server is a replica."},
		{"connected_replicas", "connected_slaves", "", "Replicas that follow this server."},
		{"replication_offset_bytes", "master_repl_offset", "", "The server's place in the replication stream."},
		{"primary_link_up", "master_link_status", "up", "Whether a replica is following its primary."},
		{"cluster_serving", "cluster_serving", "", "Whether a cluster's node can serve its slots."},
	} {
		text, ok := s.Info[m.field]
		value, _ := strconv.ParseInt(text, 10, 64) // 0 for a word
		if m.yes != "" && text == m.yes {
			value = 1
		}
		if ok {
			server.gauge(m.name, m.help, value)
		}
	}
	if head, err := strconv.ParseInt(s.Info["master_repl_offset"], 10, 64); err == nil {
		var lag int64
		for i := 0; s.Info[fmt.Sprint("slave", i)] != ""; i++ {
			_, rest, _ := strings.Cut(s.Info[fmt.Sprint("slave", i)], ",offset=")
			text, _, _ := strings.Cut(rest, ",")
			offset, _ := strconv.ParseInt(text, 10, 64) // it is the server's own number
			lag = max(lag, head-offset)
		}
		server.gauge("replica_lag_bytes", "How far the slowest replica is behind.", lag)
	}
}

func (r *routeState) collect(server series) {
	if r.Calls == 0 && r.Rejected == 0 {
		return
	}
	m := series{server.out, prometheus.Labels{"command": validLabel(r.command), "route": validLabel(r.Pattern)}}
	m.histogram("command_duration_seconds", "Consumer time of the commands that ran.", &r.times, r.Calls, r.Time)
	m.counter("commands_failed_total", "Commands that ran and ended in an error.", float64(r.Failed))
	m.counter("commands_rejected_total", "Commands that were refused before they ran.", float64(r.Rejected))
}

func (g *groupState) collect(server series) {
	m := server.with("group", g.Name)
	m.gauge("group_memory_used_bytes", "Memory that the group's budget counts.", g.Bytes)
	m.limit("group_memory_max_bytes", "The group's budget of memory.", g.MaxBytes)
	m.gauge("group_keys", "Keys in the group.", g.Keys)
	m.limit("group_max_keys", "The group's budget of keys.", g.MaxKeys)
	m.counter("group_hits_total", "Reads that found their key.", float64(g.Hits))
	m.counter("group_misses_total", "Reads that did not find their key.", float64(g.Misses))
	m.counter("group_evictions_total", "Keys evicted to keep to a budget.", float64(g.Evictions))
	m.counter("group_expiries_total", "Keys that expired.", float64(g.Expiries))
	m.counter("group_loads_total", "Loads from the group's origin that began.", float64(g.Loads))
	m.counter("group_loads_failed_total", "Loads from the group's origin that failed.", float64(g.FailedLoads))
	m.counter("group_commands_total", "Commands that worked in the group.", float64(g.Calls))
	m.counter("group_command_seconds_total", "Consumer time of those commands.", g.Time.Seconds())
	m.counter("group_turns_total", "Turns that were charged to the group.", float64(g.Turns))
	m.counter("group_queue_wait_seconds_total", "Time that those turns waited for the consumer.", g.Waited.Seconds())
}

func validLabel(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }

// A series writes metrics that share their labels.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s series) with(label, value string) series {
	return series{s.out, prometheus.Labels{label: value}}
}

func (s series) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("respmux_"+name, help, nil, s.labels)
}

func (s series) counter(name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.CounterValue, value)
}

func (s series) gauge(name, help string, value int64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.GaugeValue, float64(value))
}

// limit writes nothing where there is no limit, so that a ratio to it is absent
// and not infinite.
func (s series) limit(name, help string, value int64) {
	if value > 0 {
		s.gauge(name, help, value)
	}
}

func (s series) histogram(name, help string, h *histogram, count int64, sum time.Duration) {
	s.out <- prometheus.MustNewConstHistogram(s.describe(name, help), uint64(count), sum.Seconds(), h.cumulative(count))
}
