package server

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"runtime/metrics"
	"strconv"
	"syscall"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/redisver"
	"github.com/respmux/respmux/router"
)

func (p *plugin) reportServer(c *router.Context, in *router.Info) {
	port := 0
	if addr, ok := c.Host().Addr(c.Conn().Dialect()).(*net.TCPAddr); ok {
		port = addr.Port
	}
	uptime := int64(c.Now().Sub(p.started).Seconds())
	in.Set("redis_version", redisver.Version())
	in.SetDefault("redis_mode", "standalone")
	in.Set("server_name", "respmux")
	in.Set("go_version", runtime.Version())
	in.Set("os", runtime.GOOS+" "+runtime.GOARCH)
	in.Set("arch_bits", strconv.IntSize)
	in.Set("process_id", os.Getpid())
	in.Set("run_id", p.runID)
	in.Set("tcp_port", port)
	in.Set("server_time_usec", c.Now().UnixMicro())
	in.Set("uptime_in_seconds", uptime)
	in.Set("uptime_in_days", uptime/(24*60*60))
	if path, err := os.Executable(); err == nil {
		in.Set("executable", path)
	}
}

// reportMemory gives as used_memory what the budgets count, since that is what
// tools compare with maxmemory.
func (p *plugin) reportMemory(c *router.Context, in *router.Info) {
	if home := c.Conn().IsolatedHome(); home != nil {
		p.reportGroupMemory(c, in, home)
		return
	}
	size := func(name string, n int64) { setSize(in, name, n) }
	pool := c.Host().Groups().Pool()
	p.notePeak(c.Host())
	size("used_memory", pool.Bytes())
	if rss, ok := residentBytes(); ok {
		size("used_memory_rss", rss)
		in.Set("used_memory_startup", p.startupMemory)
		in.Set("mem_fragmentation_ratio", fmt.Sprintf("%.2f", float64(rss)/float64(pool.Bytes()+max(p.startupMemory, 1))))
		in.Set("mem_fragmentation_bytes", rss-pool.Bytes()-p.startupMemory)
	}
	size("used_memory_peak", p.peakMemory)
	in.Set("used_memory_peak_perc", fmt.Sprintf("%.2f%%", 100*float64(pool.Bytes())/float64(max(p.peakMemory, 1))))
	size("used_memory_dataset", pool.Bytes())
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	size("used_memory_go_heap", int64(heap[0].Value.Uint64()))
	size("maxmemory", pool.MaxBytes())
	in.Set("maxmemory_policy", policyInForce(c.Conn().Selected()))
	clients, limit := c.Host().ClientMemory()
	var replicas int64
	for conn := range c.Host().EachConn() {
		in.Yield()
		if conn.Kind() == router.ReplicaConn {
			replicas += int64(conn.Stats().PendingOut)
		}
	}
	in.Set("mem_clients_slaves", replicas)
	in.Set("mem_clients_normal", max(clients-replicas, 0))
	in.Set("maxmemory_clients", limit)
}

func setSize(in *router.Info, name string, n int64) {
	in.Set(name, n)
	in.Set(name+"_human", humanSize(n))
}

func (p *plugin) notePeak(h *router.Host) {
	p.peakMemory = max(p.peakMemory, h.Groups().Pool().Bytes())
	p.noteGroupPeaks()
}

// residentBytes works where there is a /proc.
func residentBytes() (n int64, ok bool) {
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return 0, false
	}
	var total, pages int64
	_, err = fmt.Sscan(string(statm), &total, &pages)
	return pages * int64(os.Getpagesize()), err == nil
}

func humanSize(n int64) string {
	if n < 1024 {
		return fmt.Sprint(n, "B")
	}
	x, units := float64(n)/1024, "KMGTPE"
	for ; x >= 1024; x /= 1024 {
		units = units[1:]
	}
	return fmt.Sprintf("%.2f%c", x, units[0])
}

func reportCPU(_ *router.Context, in *router.Info) {
	report := func(who int, suffix string) {
		var usage syscall.Rusage
		if syscall.Getrusage(who, &usage) == nil {
			in.Set("used_cpu_sys"+suffix, fmt.Sprintf("%.6f", time.Duration(usage.Stime.Nano()).Seconds()))
			in.Set("used_cpu_user"+suffix, fmt.Sprintf("%.6f", time.Duration(usage.Utime.Nano()).Seconds()))
		}
	}
	report(syscall.RUSAGE_SELF, "")
	report(syscall.RUSAGE_CHILDREN, "_children")
}

// policyInForce is what clients ask for to learn whether their keys may be evicted.
func policyInForce(g *groups.Group) string {
	s := g.Settings()
	if s.MaxBytes == 0 && s.MaxKeys == 0 && g.Cache().Pool().MaxBytes() == 0 {
		return "noeviction"
	}
	return s.Policy
}
