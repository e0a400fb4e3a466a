package router

// This file ends a unit, which is one atomic piece of work. Wake.go runs the commands that waited for that.

// units is what the host does at the end of a unit.
type units struct {
	commits []func() // see OnCommit
	openUnit
}

// openUnit is what waits for the end of the unit that is open.
type openUnit struct {
	beforeCommit []func()
	queued       []func()     // see afterUnit
	resumed      []resumption // see Suspension.Resume
}

// OnCommit has fn called at the end of each atomic unit of work: a command with
// all that it ran, a posted function, a timer, or a slice of upkeep. The changes
// that [cache.Pool.Observe] reported since the last call belong together. Fn is
// called very often, and must not change any cache. It cannot be removed.
func (h *Host) OnCommit(fn func()) { h.units.commits = append(h.units.commits, fn) }

// endUnit ends an atomic unit of work, and then runs the commands that it woke.
func (h *Host) endUnit() {
	if h.busy != nil {
		return // the unit of the command that serves others is still open
	}
	h.commit()
	if h.hasWoken() {
		h.wake()
	}
}

// afterUnit has fn run as a unit of its own once the current one has ended, before
// any command.
func (h *Host) afterUnit(fn func()) { h.units.queued = append(h.units.queued, fn) }

// commit ends a unit without running the commands that it woke.
func (h *Host) commit() { h.safely(h.callCommits) }

func (h *Host) callCommits() { h.callAll(h.units.commits) }

// commitCaches evicts what the unit has left over a limit. It is the first of the
// commits, so that the others see those evictions.
func (h *Host) commitCaches() {
	defer h.endParking()
	if len(h.hooks.removal) > 0 {
		h.settleWithRemovals()
	}
	h.callBeforeCommit()
	h.readOnly.refusals = 0
	h.pool.Settle()
	if h.overdrafts.inUnit != nil {
		h.noteDebtors()
	}
}

func (h *Host) callBeforeCommit() {
	if fns := h.units.beforeCommit; fns != nil {
		h.units.beforeCommit = nil
		h.callAll(fns)
	}
}

// endParking keeps the other commits from being parked.
func (h *Host) endParking() {
	p := &h.parking
	p.confined = false
	if p.task != nil {
		p.task.mayPark = false
	}
	if len(p.pushedTo) > 0 {
		h.forgetPushes()
	}
}

// runQueued runs what was given to afterUnit.
func (h *Host) runQueued() {
	for len(h.units.queued) > 0 {
		queued := h.units.queued
		h.units.queued = nil // so that a task which one of them starts is not parked with the others
		for _, fn := range queued {
			h.safely(fn)
			h.commit()
		}
	}
}
