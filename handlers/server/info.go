package server

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/router"
)

func (p *plugin) installInfo(r *router.Router) {
	r.Handle("info [*sections]", info, router.Flags(router.Urgent), router.Categories("dangerous"),
		router.Summary("Report the server's state and counters."))
	r.OnConnect(func(conn *router.Conn) {
		if !conn.InProcess() {
			p.connections++
		}
	})
	p.meter.install(r, func() { p.notePeak(p.meter.host) })
	r.AddInfo("server", p.reportServer)
	r.AddInfo("clients", reportClients)
	r.AddInfo("memory", p.reportMemory)
	r.AddInfo("persistence", func(_ *router.Context, in *router.Info) {
		in.SetDefault("loading", false)
		in.SetDefault("aof_enabled", false)
	})
	r.AddInfo("stats", p.reportStats)
	r.AddInfo("replication", func(_ *router.Context, in *router.Info) {
		in.SetDefault("role", "master")
		in.SetDefault("connected_slaves", 0)
	})
	r.AddInfo("cpu", reportCPU)
	r.AddInfo("commandstats", reportCommands)
	r.AddInfo("errorstats", reportErrors)
	r.AddInfo("cluster", func(_ *router.Context, in *router.Info) { in.SetDefault("cluster_enabled", false) })
	r.AddInfo("keyspace", reportKeyspace)
}

func info(c *router.Context) error {
	if err := checkHome(c); err != nil {
		return err
	}
	var text strings.Builder
	for _, section := range askedSections(c) {
		fields := c.Info(section)
		size := len("\r\n# \r\n") + len(section)
		for _, field := range fields {
			size += len(field[0]) + len(field[1]) + len(":\r\n")
		}
		if err := c.Reserve(size); err != nil {
			return err
		}
		text.Grow(size)
		writeSection(c, &text, section, fields)
	}
	c.Reply().Verbatim("txt", text.String())
	return nil
}

// askedSections returns the sections that the command names, and that its client may see.
func askedSections(c *router.Context) []string {
	sections := inRedisOrder(c.Host().InfoSections())
	asked := map[string]bool{"default": !c.Has("sections")}
	for _, word := range c.List("sections") {
		// A name that means nothing is not recorded, since there may be a million.
		if name := lowerName(word); name == "default" || name == "all" || name == "everything" || slices.Contains(sections, name) {
			asked[name] = true
		}
		c.Yield()
	}
	return slices.DeleteFunc(sections, func(section string) bool {
		isLong := section == "commandstats" || section == "latencystats"
		isAsked := asked[section] || asked["all"] || asked["everything"] || asked["default"] && !isLong
		return !isAsked || isServerWide(section) && c.Conn().IsolatedHome() != nil
	})
}

func writeSection(c *router.Context, text *strings.Builder, section string, fields [][2]string) {
	if text.Len() > 0 {
		text.WriteString("\r\n")
	}
	title := strings.ToUpper(section[:1]) + section[1:]
	fmt.Fprintf(text, "# %s\r\n", strings.Replace(title, "Cpu", "CPU", 1))
	for _, field := range fields {
		for _, part := range [...]string{strings.ReplaceAll(oneLine(field[0]), ":", "_"), ":", oneLine(field[1]), "\r\n"} {
			text.WriteString(part)
		}
		c.Yield()
	}
}

// oneLine replaces control characters.
func oneLine(s string) string {
	if !hasControl(s) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if r < ' ' {
			return '_'
		}
		return r
	}, s)
}

// hasControl looks at eight bytes at a time, since INFO can be megabytes long.
func hasControl(s string) bool {
	const ones = 0x0101010101010101
	for ; len(s) >= 8; s = s[8:] {
		// Subtracting a space sets the top bit of a byte that is below one.
		if x := binary.LittleEndian.Uint64([]byte(s[:8])); (x-' '*ones)&^x&(0x80*ones) != 0 {
			return true
		}
	}
	return strings.ContainsFunc(s, func(r rune) bool { return r < ' ' })
}

// lowerName returns a word in lower case, or its start if it is too long to name anything.
func lowerName(word []byte) string { return strings.ToLower(string(word[:min(len(word), 1024)])) }

// inRedisOrder puts Redis's sections first, as Redis orders them.
func inRedisOrder(sections []string) []string {
	order := strings.Fields("server clients memory persistence stats replication cpu commandstats errorstats latencystats cluster keyspace")
	order = append(order, sections...)
	slices.SortFunc(sections, func(a, b string) int { return slices.Index(order, a) - slices.Index(order, b) })
	return sections
}

func reportClients(c *router.Context, in *router.Info) {
	var connected, blocked, maxIn, maxOut int
	home := c.Conn().IsolatedHome()
	for conn := range c.Host().EachConn() {
		in.Yield()
		if home != nil && conn.ChargedGroup() != home || conn.InProcess() {
			continue
		}
		s := conn.Stats()
		connected, maxIn, maxOut = connected+1, max(maxIn, s.PendingIn), max(maxOut, s.PendingOut)
		if s.Waiting {
			blocked++
		}
	}
	in.Set("connected_clients", connected)
	in.Set("client_recent_max_input_buffer", maxIn)
	in.Set("client_recent_max_output_buffer", maxOut)
	in.Set("blocked_clients", blocked)
}

func (p *plugin) reportStats(c *router.Context, in *router.Info) {
	if home := c.Conn().IsolatedHome(); home != nil {
		reportGroupStats(c, in, home)
		return
	}
	h := c.Host()
	var errors, expired, fields, evicted, hits, misses int64
	for _, n := range h.ErrorCounts() {
		errors += n
	}
	for _, g := range c.Groups() {
		in.Yield()
		if g.Dropped() {
			continue
		}
		s := g.Cache().Stats()
		fields += s.FieldExpiries
		expired, evicted, hits, misses = expired+s.Expiries, evicted+s.Evictions, hits+s.Hits, misses+s.Misses
	}
	in.Set("total_connections_received", p.connections)
	in.Set("total_commands_processed", p.meter.read().commands)
	traffic := h.TrafficStats()
	in.Set("total_net_input_bytes", traffic.BytesIn)
	in.Set("total_net_output_bytes", traffic.BytesOut)
	p.meter.report(in)
	in.Set("evicted_clients", traffic.LimitCuts)
	in.Set("expired_subkeys", fields)
	in.Set("expired_keys", expired)
	in.Set("evicted_keys", evicted)
	in.Set("keyspace_hits", hits)
	in.Set("keyspace_misses", misses)
	in.Set("latest_fork_usec", 0)       // nothing forks
	in.Set("migrate_cached_sockets", 0) // MIGRATE closes its own
	in.Set("total_error_replies", errors)
}

func reportCommands(c *router.Context, in *router.Info) {
	commands := newCatalogue(c).byName
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		var sum router.RouteStats
		for _, route := range commands[name].routes {
			s := c.Host().RouteStats(route)
			sum = router.RouteStats{Calls: sum.Calls + s.Calls, Failed: sum.Failed + s.Failed, Rejected: sum.Rejected + s.Rejected, Time: sum.Time + s.Time}
		}
		if sum.Calls+sum.Rejected > 0 {
			in.Set("cmdstat_"+name, fmt.Sprintf("calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				sum.Calls, sum.Time.Microseconds(), sum.Time.Seconds()*1e6/float64(max(sum.Calls, 1)), sum.Rejected, sum.Failed))
		}
	}
}

func reportErrors(c *router.Context, in *router.Info) {
	counts := c.Host().ErrorCounts()
	for _, code := range slices.Sorted(maps.Keys(counts)) {
		in.Set("errorstat_"+code, fmt.Sprint("count=", counts[code]))
	}
}

func reportKeyspace(c *router.Context, in *router.Info) {
	var line []byte
	for _, g := range c.Groups() {
		in.Yield()
		if g.Dropped() {
			continue
		}
		if s := g.Cache().Stats(); s.Keys > 0 {
			line = strconv.AppendInt(append(line[:0], "keys="...), s.Keys, 10)
			line = strconv.AppendInt(append(line, ",expires="...), s.Expiring, 10)
			line = strconv.AppendInt(append(line, ",avg_ttl="...), s.AvgTTL.Milliseconds(), 10)
			in.Set("db"+strconv.Itoa(c.Conn().IndexOf(g)), string(line))
		}
	}
}
