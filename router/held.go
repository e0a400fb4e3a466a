package router

// This file decides who waits for a parked unit, and keeps that from deadlocking.
//
// A confined unit uses one group. It waits for that group before it holds anything, and then
// for nobody. Any other unit is crossing, and first waits for the parked crossing unit, so
// there is only ever one. That one waits only for confined units, which end. A unit that can
// be parked waits by being parked. One that cannot runs the other to its end.

import (
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// errDeadlock can only follow from a unit that was taken for confined and is not.
var errDeadlock = Errorf("TRYAGAIN", "this command and a long one each need a group that the other holds")

// allowParking is called as a client's command begins or is resumed, if its route yields.
func (c *Context) allowParking(now dispatch.Time) {
	t, route := c.host.parking.task, c.form.route
	t.mayWrite = route.Is(Write|MayReplicate) || !route.Is(ReadOnly) && (route.Is(Runner) || route.flagsFrom != nil)
	t.allowParking(c.isConfined(), now)
}

// isConfined reports whether the command is sure to use no more than one group.
func (c *Context) isConfined() bool {
	route := c.form.route
	switch {
	case !route.yields:
		return false
	case c.conn.rights != nil && c.conn.rights.HomeOnly:
		return true
	case route.flagsFrom != nil && !route.Is(Runner):
		return !c.Is(CrossesGroups)
	}
	return !route.Is(CrossesGroups | Runner)
}

// holder returns the parked task that holds the group which the command is for, or nil.
func (c *Context) holder() *task {
	route := c.form.route
	if !route.grouped && !c.usesSelected() {
		return nil
	}
	t := c.conn.findTenant(c.form, c.req)
	if t == nil {
		return nil
	}
	p := &c.host.parking
	holder := p.holders[t.group.Cache()]
	if holder == nil && len(p.barrier.rests) > 0 && (route.Is(Runner) || c.Is(MayReplicate)) {
		holder = p.barrier.resting(t.group.Cache())
	}
	if holder == nil || !c.conn.mayUse(t.group.Name()) {
		return nil
	}
	return holder
}

// usesSelected reports whether a command that names no group works on the selected one.
func (c *Context) usesSelected() bool {
	route := c.form.route
	return !route.Is(Admin) && c.Is(ReadOnly|Write) && (!route.Is(RunsTransaction) || c.form.dialect == RedisDialect)
}

// blocker returns the task that must end before the command begins, or nil.
func (c *Context) blocker() (blocker *task) {
	h, route := c.host, c.form.route
	if c.req.Err != nil || h.busy != nil {
		return nil
	}
	h.recovering(func() { // for a route's FlagsFrom
		blocker = c.holder()
		switch {
		case blocker != nil && blocker.busy != nil && !route.Is(WhileBusy):
			blocker = nil // admit refuses it
		case blocker == nil && (route.grouped || route.Is(ReadOnly|Write|Runner|RunsTransaction)) && !c.isConfined():
			blocker = h.crossingBlocker()
		}
	})
	return blocker
}

// busyError returns the error for a command whose group a script has held for too long.
func (c *Context) busyError() error {
	if c.parent == nil && !c.form.route.Is(WhileBusy) {
		if holder := c.holder(); holder != nil {
			return holder.busy
		}
	}
	return nil
}

// crossingBlocker returns the task that must end before a crossing unit uses any group.
func (h *Host) crossingBlocker() *task {
	if h.parking.crossing == nil && private.Of[cache.Pool]().SeesUnitsWhole(h.pool) {
		// Finishing a writer halfway through this unit would mix their changes.
		return h.findParked(func(t *task) bool { return t.mayWrite && len(t.held) > 0 })
	}
	return h.parking.crossing
}

func (h *Host) findParked(matches func(*task) bool) *task {
	if i := slices.IndexFunc(h.parking.parked, matches); i >= 0 {
		return h.parking.parked[i]
	}
	return nil
}

// Await returns once the open unit may use a cache.
func (s scheduler) Await(c *cache.Cache) {
	for {
		blocker := s.parking.holders[c]
		if blocker == nil && !s.parking.confined && private.Of[cache.Pool]().HoldsNothing(s.pool) {
			blocker = s.crossingBlocker()
		}
		if blocker == nil {
			return
		}
		s.waitFor(blocker)
	}
}

// waitFor returns once a task has ended, or sooner.
func (h *Host) waitFor(other *task) {
	t := h.parking.task
	for at := other; at != nil; at = at.waitingFor {
		if at == t || at.state == taskBeneath {
			panic(refusal{errDeadlock})
		}
	}
	if h.readOnly.replica && h.pool.Mode() == cache.Replay || t != nil && t.delaysReplica {
		other.markDelaying()
	}
	if !(scheduler{h}).CanPark() {
		h.finish(other)
		return
	}
	fresh := private.Of[cache.Pool]().HoldsNothing(h.pool)
	t.waitingFor = other
	other.onEnd(func() {
		t.waitingFor = nil
		t.schedule()
	})
	t.park()
	t.waitingFor = nil
	if fresh {
		h.setTime(h.monotonic())
	}
}

// markDelaying notes that replication waits for a task, and so for all that the task waits for.
func (t *task) markDelaying() {
	for ; t != nil; t = t.waitingFor {
		t.delaysReplica = true
	}
}

// DelaysReplica reports whether the server is a replica, and the command has kept the primary's
// changes, a change of role or a pause waiting. A command that may run for seconds should then
// give up soon, since every group waits for those.
func (c *Context) DelaysReplica() bool {
	t := c.host.parking.task
	return t != nil && t.delaysReplica && c.host.readOnly.replica
}

// finish runs a parked task to its end, in the middle of the open unit.
func (h *Host) finish(t *task) {
	defer h.setAside(&task{host: h, state: taskBeneath})()
	t.resume(taskFinishing)
}

// finishAll is finish for each parked task that matches.
func (h *Host) finishAll(matches func(*task) bool) {
	for t := h.findParked(matches); t != nil; t = h.findParked(matches) {
		h.finish(t)
	}
}

// FinishWrites is called before a snapshot begins.
func (s scheduler) FinishWrites() { s.finishAll(isWriting) }

func isWriting(t *task) bool { return t.writing }

func mayWrite(t *task) bool { return t.mayWrite || t.writing }

// followsScript reports whether a task runs a script, or waits for one. Unlike other commands,
// whose data bounds their time, it may go on for many seconds.
func followsScript(t *task) bool {
	return t.runsScript || t.waitingFor != nil && followsScript(t.waitingFor)
}

func isScriptedWriter(t *task) bool { return mayWrite(t) && followsScript(t) }

// AwaitWriters returns once no parked command may change data, and keeps the open unit from
// being parked afterwards. A plugin calls it before it changes where changes are sent, or
// who may make them; [Host.PauseWrites], [Host.SetReplica] and [Host.BeginLoad] do so too.
// A command that [Yields] waits for those that are parked now, and for every script, while other
// groups are served. Any others are run to their ends, while every client waits.
func (h *Host) AwaitWriters() {
	if h.parking.interrupting {
		return
	}
	// awaited also marks each task that it chooses, since the next step is to wait for that one.
	awaited := func(matches func(*task) bool) func(*task) bool {
		return func(t *task) bool {
			if h.readOnly.replica && matches(t) {
				t.markDelaying()
			}
			return matches(t)
		}
	}
	parked := slices.Clone(h.parking.parked)
	h.awaitNone(awaited(func(t *task) bool { return isScriptedWriter(t) || mayWrite(t) && slices.Contains(parked, t) }))
	h.finishAll(awaited(mayWrite))
	private.Of[cache.Pool]().KeepWhole(h.pool)
}

// FinishParked implements [dispatch.Engine].
func (e engine) FinishParked() {
	h := e.h
	h.parking.closed = true
	h.finishAll(func(*task) bool { return true })
	h.endUnit()
}
