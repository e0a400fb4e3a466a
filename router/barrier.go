package router

// This file finds a moment at which no unit is half written, as a snapshot needs.

import (
	"slices"

	"github.com/respmux/respmux/cache"
)

// A barrier is the functions that wait for such a moment.
type barrier struct {
	waiting []func()
	rests   []*rest
}

// A rest keeps back a group whose long write has just ended, so that groups which take turns
// at long writes cannot put the moment off for ever. It lasts no longer than that write did,
// so a neighbour's endless script costs a group little.
type rest struct {
	task      // a stand-in, which holds the caches
	stopTimer func()
}

// WhenCommitted calls fn at once, unless a parked command has begun to change data. Then it
// runs fn as a unit of its own, at the next moment when none has. It is where a plugin begins
// a snapshot, which would otherwise run those commands to their ends while every client waits.
func (h *Host) WhenCommitted(fn func()) {
	if h.findParked(isWriting) == nil {
		fn()
		return
	}
	h.parking.barrier.waiting = append(h.parking.barrier.waiting, fn)
}

// passBarrier is called as a task that was parked ends.
func (h *Host) passBarrier(ended *task) {
	b := &h.parking.barrier
	switch {
	case len(b.waiting) == 0:
	case h.findParked(isWriting) == nil:
		for _, fn := range b.waiting {
			h.afterUnit(func() { h.WhenCommitted(fn) })
		}
		b.waiting = nil
		for len(b.rests) > 0 {
			h.endRest(b.rests[0])
		}
	case ended.writing && len(ended.held) > 0:
		r := &rest{task: task{host: h, held: slices.Clone(ended.held)}}
		r.stopTimer = h.After(h.monotonic().Sub(ended.parkedAt), func() { h.endRest(r) })
		b.rests = append(b.rests, r)
	}
}

func (h *Host) endRest(r *rest) {
	b := &h.parking.barrier
	b.rests = slices.DeleteFunc(b.rests, func(other *rest) bool { return other == r })
	r.stopTimer()
	r.wakeWaiters()
}

// resting returns the stand-in that the commands for a cache wait for, or nil.
func (b *barrier) resting(c *cache.Cache) *task {
	for _, r := range b.rests {
		if slices.Contains(r.held, c) {
			return &r.task
		}
	}
	return nil
}
