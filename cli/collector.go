package cli

// This file keeps the Go heap near what is in use. Its settings are the whole process's, so only
// Main makes them, and never the library.

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/respmux/respmux/internal/cgroup"
	"github.com/respmux/respmux/router"
)

const (
	// garbageRoom is how far the heap may always exceed what is in use, unless a cgroup has less room.
	garbageRoom = 32 << 20
	// leastTrim is the memory that is worth a collection of its own.
	leastTrim  = 8 << 20
	trimPeriod = time.Second
	// restFactor keeps a program with a large heap of its own from spending much of its time on trims.
	restFactor = 20
)

// A heap is a reading of the runtime's figures, in bytes.
type heap struct {
	live      int64 // as of the last collection
	scannable int64
	allocated int64 // since the start
	resident  int64 // all that the runtime has from the system
	overhead  int64 // the part of that which is neither an object nor free
}

func readHeap() heap {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}, {Name: "/gc/heap/allocs:bytes"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(samples)
	at := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	resident := at(3) - at(4)
	return heap{live: at(0), scannable: at(1), allocated: at(2), resident: resident, overhead: resident - at(5) - at(6)}
}

// limit returns the memory limit for the runtime. It follows what is in use, so a program that needs
// a large heap is not made to thrash. Buffers have no pointers and are cheap to collect, so they get less room.
// Under a cgroup it is no more than fits, unless that would leave the collector no room to work in.
func (h heap) limit(system cgroup.Reading) int64 {
	used := h.overhead + h.live
	limit := used + h.live/16 + h.scannable/4 + garbageRoom
	if system.Limit > 0 {
		fits := h.resident + system.Limit - system.Used - system.Headroom()/2
		limit = min(limit, max(fits, used+h.live/32+leastTrim))
	}
	return limit
}

// A collector steers the runtime's collector.
type collector struct {
	cgroup *cgroup.Memory // nil unless it has a limit, and GOMEMLIMIT is not set

	// For the consumer.
	busy               bool
	restUntil          time.Time
	mostHeld           int64 // by the data and the clients, since the last trim
	allocated, trimmed int64 // heap.allocated at the last look, and at the last trim
}

// steerCollector has the heap stay near what is in use, and shrink soon after that does. By default a
// heap full of clients' buffers would grow to twice their size, and an idle server would keep it for minutes.
func steerCollector(r *router.Router) {
	k := new(collector)
	if os.Getenv("GOMEMLIMIT") == "" {
		if own := cgroup.OfProcess(); own.Read().Limit > 0 {
			k.cgroup = own
		}
		k.followCollections()
	}
	r.Every(trimPeriod, k.look)
}

// followCollections sets the limit now, and again after each collection.
func (k *collector) followCollections() {
	k.setLimit()
	runtime.AddCleanup(new(*byte), func(struct{}) { k.followCollections() }, struct{}{})
}

func (k *collector) setLimit() {
	var system cgroup.Reading
	if k.cgroup != nil {
		system = k.cgroup.Read()
	}
	debug.SetMemoryLimit(readHeap().limit(system))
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
			k.setLimit() // the data may have grown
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
