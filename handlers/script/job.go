package script

// This file charges what a machine allocates to the client that it works for.

import (
	"math"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

// A job is one use of a machine for a command: to compile a source, to load a library, or to run
// a script.
type job struct {
	p       *plugin
	c       *router.Context
	claimed int64 // bytes that are charged to the client
	refusal error // the last that Claim returned
	clock   stopwatch
}

var _ lua.Host = (*job)(nil)

// Claim implements [lua.Host].
func (j *job) Claim(bytes int64) error {
	more := bytes - j.claimed
	if more > 0 {
		if err := j.c.Conn().Reserve(int(more)); err != nil {
			j.refusal = err
			return err
		}
	} else {
		j.c.Conn().Charge(int(more))
		j.p.garbage.add(-more)
	}
	j.claimed = bytes
	if bytes > 0 && j.p.garbage.isTooMuch() {
		j.parkedDuring(func() { j.c.Await(runtime.GC) })
	}
	return nil
}

// release gives back all that the job has claimed.
func (j *job) release() {
	if j.claimed != 0 {
		_ = j.Claim(0) // only more can be refused
	}
}

// Room implements [lua.Host].
func (j *job) Room() int64 {
	h, room := j.p.host, int64(math.MaxInt64)
	if used, limit := h.ClientMemory(); limit > 0 {
		room = limit*5/8 - used // Reserve may withhold the rest, for plugins and for small groups
	}
	if g := j.c.Conn().ChargedGroup(); g != nil {
		if u := h.GroupUsage(g); u.MaxClientBytes > 0 {
			room = min(room, u.MaxClientBytes-u.ClientBytes-u.PluginBytes)
		}
	}
	return room
}

// Offload implements [lua.Host].
func (j *job) Offload(allocates int, work func()) {
	var worked time.Duration
	j.parkedDuring(func() {
		j.c.Offload(allocates, func() {
			start := time.Now()
			work()
			worked = time.Since(start)
		})
	})
	j.clock.parked -= worked // since that time is the job's own
}

// offloadIfLong runs work on so many bytes, on another goroutine if they are many.
func (j *job) offloadIfLong(bytes int, work func()) {
	const many = 64 << 10
	if bytes < many {
		work()
	} else {
		j.Offload(0, work)
	}
}

// parkedDuring counts all the time that wait takes as parked.
func (j *job) parkedDuring(wait func()) {
	parked, start := j.clock.parked, time.Now()
	wait()
	j.clock.parked = parked + time.Since(start)
}

// limits returns the limits for work that is no script's, and so cannot be killed. Check may be nil.
func (j *job) limits(memory int64, check func(running time.Duration) error) lua.Limits {
	return lua.Limits{Memory: memory, Host: j, Poll: func(elapsed time.Duration) error {
		running := j.clock.read(elapsed, processTime)
		j.parkedDuring(j.c.Yield)
		if check == nil {
			return nil
		}
		return check(running)
	}}
}

// garbage is the memory that jobs have given back, and that Go has yet to collect. No client is
// charged for it, so once there is much, a job that needs memory first waits for the collector.
type garbage struct {
	bytes  int64
	cycles uint64 // that the collector had finished at the last look
}

// leastGarbage is the garbage that is never worth a collection of its own.
const leastGarbage = 16 << 20

func (g *garbage) add(bytes int64) {
	if bytes >= leastGarbage/16 { // the collector keeps up with less than that
		g.look()
		g.bytes += bytes
	}
}

// isTooMuch reports whether the garbage is over a quarter of the live heap, which keeps the cost
// of collecting in proportion.
func (g *garbage) isTooMuch() bool {
	if g.bytes < leastGarbage {
		return false
	}
	live := g.look()
	return g.bytes > max(live-g.bytes, 0)/4
}

// look forgets the garbage if there has been a collection, and returns what that left alive.
func (g *garbage) look() (live int64) {
	samples := []metrics.Sample{{Name: "/gc/cycles/total:gc-cycles"}, {Name: "/gc/heap/live:bytes"}}
	metrics.Read(samples)
	if cycles := samples[0].Value.Uint64(); cycles != g.cycles {
		g.bytes, g.cycles = 0, cycles
	}
	return int64(samples[1].Value.Uint64())
}
