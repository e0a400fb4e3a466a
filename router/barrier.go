package router

// This file finds a moment at which no task of some kind is parked. A snapshot needs one at
// which no unit is half written, and a pause one at which no script is running.

import (
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
)

// A barrier is all that waits for such a moment.
type barrier struct {
	waiting []*lull
	rests   []*rest
}

// A lull is a moment that something waits for.
type lull struct {
	putOffBy func(*task) bool
	begin    func() // nil for a parked task, which looks for itself
}

// A rest keeps back a group whose long command has just ended, so that groups which take turns
// at those cannot put a lull off for ever. It lasts no longer than that command did,
// so a neighbour's endless script costs a group little.
type rest struct {
	task      // a stand-in, which holds the caches
	stopTimer func()
}

// WhenCommitted calls fn at once, unless a parked command has begun to change data. Then it
// runs fn as a unit of its own, at the next moment when none has. It is where a plugin begins
// a snapshot, which would otherwise run those commands to their ends while every client waits.
func (h *Host) WhenCommitted(fn func()) { h.whenNone(isWriting, fn) }

// whenNone is WhenCommitted for the parked tasks that match.
func (h *Host) whenNone(matches func(*task) bool, fn func()) {
	if h.findParked(matches) == nil {
		fn()
		return
	}
	h.parking.barrier.waiting = append(h.parking.barrier.waiting, &lull{matches, fn})
}

// awaitNone parks the open unit until no parked task matches. It returns at once if the unit
// cannot be parked, or holds a group, whose clients would wait too.
func (h *Host) awaitNone(matches func(*task) bool) {
	b, own := &h.parking.barrier, &lull{putOffBy: matches}
	b.waiting = append(b.waiting, own)
	defer h.endLulls(func(l *lull) bool { return l == own })
	// Two units may each wait for a lull that the other puts off.
	putsOff := func(t *task) bool { return !t.waitsFor(h.parking.task) && matches(t) }
	for t := h.findParked(putsOff); t != nil && h.canWaitAlone(); t = h.findParked(putsOff) {
		h.waitFor(t)
	}
}

// waitsFor reports whether a task waits for another, itself or by way of others.
func (t *task) waitsFor(other *task) bool {
	return t.waitingFor != nil && (t.waitingFor == other || t.waitingFor.waitsFor(other))
}

// canWaitAlone reports whether the open unit can wait without keeping any other waiting.
func (h *Host) canWaitAlone() bool {
	return scheduler{h}.CanPark() && private.Of[cache.Pool]().HoldsNothing(h.pool)
}

// endLulls forgets some lulls. The rests end with the last.
func (h *Host) endLulls(isOver func(*lull) bool) {
	b := &h.parking.barrier
	b.waiting = slices.DeleteFunc(b.waiting, isOver)
	for len(b.waiting) == 0 && len(b.rests) > 0 {
		h.endRest(b.rests[0])
	}
}

// passBarrier is called as a task that was parked ends.
func (h *Host) passBarrier(ended *task) {
	b := &h.parking.barrier
	h.endLulls(func(l *lull) bool {
		hasCome := l.begin != nil && h.findParked(l.putOffBy) == nil
		if hasCome {
			h.afterUnit(func() { h.whenNone(l.putOffBy, l.begin) })
		}
		return hasCome
	})
	if len(ended.held) > 0 && slices.ContainsFunc(b.waiting, func(l *lull) bool { return l.putOffBy(ended) }) {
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
