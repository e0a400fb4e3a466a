package cli

// This file keeps the Go heap near what is in use. Its settings are the whole process's, so only
// Main makes them, and never the library.

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/internal/cgroup"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
)

const (
	// garbageRoom is how far the heap may always exceed what is in use, unless a cgroup has less room.
	garbageRoom = 32 << 20
	// leastTrim is the memory that is worth a collection of its own.
	leastTrim  = 8 << 20
	trimPeriod = time.Second
	// suspendedPercent is a GOGC that leaves the timing of collections to the memory limit.
	suspendedPercent = 100_000
	// restFactor keeps a program with a large heap of its own from spending much of its time on trims.
	restFactor = 20
)

// A heap is a reading of the runtime's figures, in bytes.
type heap struct {
	live      int64 // as of the last collection
	scannable int64
	allocated int64 // since the start
	cycles    int64 // collections that have ended
	resident  int64 // all that the runtime has from the system
	overhead  int64 // the part of that which is neither an object nor free
}

func readHeap() heap {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}, {Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/free:bytes"}, {Name: "/gc/cycles/total:gc-cycles"},
	}
	metrics.Read(samples)
	at := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	resident := at(3) - at(4)
	return heap{live: at(0), scannable: at(1), allocated: at(2), cycles: at(7), resident: resident, overhead: resident - at(5) - at(6)}
}

// room is the garbage that the heap may have. It follows what is in use, so a program that needs a large
// heap is not made to thrash. Buffers have no pointers and are cheap to collect, so they get less.
func (h heap) room() int64 { return h.live/16 + h.scannable/4 + garbageRoom }

// limit returns the memory limit for the runtime, when the heap has grown by large allocations since
// its last collection. Under a cgroup it is no more than fits, unless that would leave the collector no room to work in.
func (h heap) limit(large int64, system cgroup.Reading) int64 {
	used := h.overhead + h.live + large
	limit := used + h.room()
	if system.Limit > 0 {
		fits := h.resident + system.Limit - system.Used - system.Headroom()/2
		limit = min(limit, max(fits, used+h.live/32+leastTrim))
	}
	return limit
}

// A collector steers the runtime's collector.
type collector struct {
	cgroup *cgroup.Memory // nil unless it has a limit, and GOMEMLIMIT is not set

	// See announce.
	mu        sync.Mutex
	coming    int64 // bytes of the large allocations that are under way
	made      int64 // and of those since the end of a cycle
	cycle     int64
	suspended bool // GOGC is
	percent   int  // GOGC as it was

	// For the consumer.
	busy               bool
	restUntil          time.Time
	mostHeld           int64 // by the data and the clients, since the last trim
	allocated, trimmed int64 // heap.allocated at the last look, and at the last trim
}

// steerCollector has the heap stay near what is in use, and shrink soon after that does. By default a
// heap full of clients' buffers would grow to twice their size, and an idle server would keep it for minutes.
func steerCollector(r *router.Router) []respmux.Option {
	k := new(collector)
	r.Every(trimPeriod, k.look)
	if os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	if own := cgroup.OfProcess(); own.Read().Limit > 0 {
		k.cgroup = own
	}
	k.followCollections()
	return []respmux.Option{private.Of[respmux.Server]().AnnounceAllocations(k.announce)}
}

// followCollections sets the limit now, and again after each collection.
func (k *collector) followCollections() {
	k.setLimit(0, 0)
	runtime.AddCleanup(new(*byte), func(struct{}) { k.followCollections() }, struct{}{})
}

// announce keeps a large allocation from taking the heap past the collector's goal in one step.
// Every goroutine that allocated, the consumer too, would then work for the collector until it had
// finished. So the goal moves first, and if there may be much garbage, the caller alone waits for a collection.
func (k *collector) announce(size int) (done func()) {
	if k.setLimit(int64(size), 0) {
		runtime.GC()
	}
	return func() { k.setLimit(-int64(size), int64(size)) }
}

// setLimit adds to coming and made, sets the runtime's options, and reports whether a collection is due.
func (k *collector) setLimit(coming, made int64) (isDue bool) {
	var system cgroup.Reading
	if k.cgroup != nil {
		system = k.cgroup.Read()
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	now := readHeap()
	if now.cycles != k.cycle {
		k.cycle, k.made = now.cycles, 0
	}
	k.coming, k.made = k.coming+coming, k.made+made
	large := k.coming + k.made
	debug.SetMemoryLimit(now.limit(large, system))
	switch {
	case large > 0 && !k.suspended:
		k.suspended, k.percent = true, debug.SetGCPercent(suspendedPercent)
	case large == 0 && k.suspended && now.scannable < leastTrim:
		debug.SetGCPercent(k.percent)
		k.suspended = false
	}
	return k.made > 0 && (large > now.room() || system.Limit > 0 && large > system.Headroom()/8)
}

// look has the heap trimmed if it is quiet now, and may have much to give back. A heap that is not
// quiet is collected anyway.
func (k *collector) look(h *router.Host) {
	now := readHeap()
	clients, _ := h.ClientMemory()
	held := clients + h.Groups().Pool().Bytes()
	isQuiet := now.allocated-k.allocated < leastTrim
	k.allocated, k.mostHeld = now.allocated, max(k.mostHeld, held)
	hasShrunk := k.mostHeld-held > max(leastTrim, now.live/4)
	hasGarbage := now.allocated-k.trimmed > leastTrim && time.Now().After(k.restUntil)
	trims := isQuiet && (hasShrunk || hasGarbage) && now.resident-now.overhead > 2*leastTrim
	if k.busy || !trims && k.cgroup == nil {
		return
	}
	k.busy = true
	if trims {
		k.trimmed, k.mostHeld = now.allocated, held
	}
	h.Go(func(context.Context) {
		if k.cgroup != nil {
			k.setLimit(0, 0) // the data may have grown
		}
		start := time.Now()
		if trims {
			runtime.GC() // a pool of buffers is emptied only by a second collection
			debug.FreeOSMemory()
		}
		rest := time.Now().Add(restFactor * time.Since(start))
		h.Post(func() {
			k.busy = false
			if trims {
				k.restUntil = rest
			}
		})
	})
}
