package router

// This file keeps the process within its cgroup's limit on memory. Data must leave the limit's
// headroom free. Clients, and the garbage that they make, may use all that data has not taken, and
// half of the headroom.

import (
	"runtime/metrics"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/cgroup"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

const (
	// systemPeriod is how soon clients' limit follows a change that the server has not caused.
	systemPeriod = time.Second
	// shortageLife is how long a reading that refuses writes is used again, since each takes several system calls.
	shortageLife = 5 * time.Millisecond
	// leastForClients lets administrators in, and lets clients delete keys, whatever else fills the cgroup.
	leastForClients = 4 << 20
)

// system is the host's latest reading of its cgroup.
type system struct {
	cgroup.Reading
	at        dispatch.Time
	dataBytes int64 // of the pool, then
	watching  bool
}

func (h *Host) watchSystem() {
	if h.config.Cgroup != nil {
		private.Of[cache.Pool]().SetResidentLimit(h.pool, h.roomForData)
		h.readSystem()
	}
}

// warnOfSystemLimit tells the operator if writes would be refused before any key was evicted.
func (h *Host) warnOfSystemLimit() {
	if s, most := h.system, h.pool.MaxBytes(); s.Limit > 0 && (most == 0 || most+most/8 > s.Limit-s.Headroom()) {
		h.Logger().Info("the cgroup's memory limit may be reached before maxmemory; writes are then refused, and no key is evicted",
			zap.Int64("cgroup_limit", s.Limit), zap.Int64("maxmemory", most))
	}
}

func (h *Host) roomForData() (room, headroom int64, limited bool) {
	s := &h.system
	isShort := s.Limit > 0 && s.Used > s.Limit-s.Headroom()
	if !isShort || h.pool.Bytes() > s.dataBytes || h.monotonic().Sub(s.at) >= shortageLife {
		h.readSystem()
	}
	return s.Limit - s.Used - s.Headroom(), s.Headroom(), s.Limit > 0
}

// readSystem reads the cgroup, and has clients' limit follow it.
func (h *Host) readSystem() {
	s := &h.system
	s.Reading, s.at, s.dataBytes, h.withheld.forSystem = h.config.Cgroup(), h.monotonic(), h.pool.Bytes(), 0
	if s.Limit > 0 {
		used, limit := h.ClientMemory()
		free := s.Limit - s.Used - s.Headroom()/2 + reusableHeap()
		h.withheld.forSystem = max(limit-max(used+free-max(free, 0)/2, leastForClients), 0) // the other half goes to garbage
	}
	h.withhold()
	if s.Limit > 0 && !s.watching {
		s.watching = true
		h.After(systemPeriod, func() {
			s.watching = false
			h.readSystem()
		})
	}
}

// reusableHeap is the resident memory that the Go heap has free.
func reusableHeap() int64 {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/free:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64())
}
