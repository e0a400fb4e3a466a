package router

// This file runs the commands that a unit has woken: the waiters on the keys that it changed, and
// the commands that it resumed.
//
// They run at once, each as a unit of its own, for the length of one turn. What is left then becomes
// a backlog for each group. A backlog is a task that is parked between two of those units while it
// holds its group, so the group's other commands wait for it as for any long command.

import (
	"cmp"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// woken is what is left to run. The queues go first, or a resumed command could take what is their waiters'.
type woken struct {
	queues  []*waitQueue
	resumed []resumption
}

func (w *woken) isEmpty() bool { return len(w.queues)+len(w.resumed) == 0 }

func (h *Host) hasWoken() bool {
	return len(h.units.queued)+len(h.units.resumed)+len(h.waits.ready) > 0
}

// wake runs the commands that can go on, and those that these wake in turn.
func (h *Host) wake() {
	var left woken
	deadline, late := h.monotonic().Add(taskTurn), false
	for {
		h.runQueued()
		left.queues, left.resumed = append(left.queues, h.waits.ready...), append(left.resumed, h.units.resumed...)
		h.waits.ready, h.units.resumed = nil, nil
		switch {
		case left.isEmpty():
			return
		case !late || !h.putOffFirst(&left):
			h.runFirst(&left, deadline)
			late = h.isLate(deadline)
		}
	}
}

func (h *Host) isLate(deadline dispatch.Time) bool {
	return h.meter.Always || h.monotonic() >= deadline
}

// runFirst runs one resumed command, or serves one queue until a deadline.
func (h *Host) runFirst(left *woken, deadline dispatch.Time) {
	if len(left.queues) == 0 {
		r := left.resumed[0]
		left.resumed[0], left.resumed = resumption{}, left.resumed[1:]
		if r.c != nil {
			r.run()
			h.commit()
		}
		return
	}
	if h.serveQueue(left.queues[0], deadline) {
		left.queues[0], left.queues = nil, left.queues[1:]
	}
	if !private.Of[cache.Pool]().HoldsNothing(h.pool) {
		h.commit()
	}
}

// putOffFirst moves the first of what is left to a backlog, and reports whether it could.
func (h *Host) putOffFirst(left *woken) bool {
	if len(left.queues) > 0 {
		h.putOffQueue(left.queues[0])
		left.queues = left.queues[1:]
		return true
	}
	ok := h.putOffResumed(left.resumed[0])
	if ok {
		left.resumed = left.resumed[1:]
	}
	return ok
}

func (h *Host) putOffQueue(q *waitQueue) {
	b := h.backlogOf(q.tenant)
	b.queues = append(b.queues, q)
}

// putOffResumed refuses a command whose route has not agreed to others coming before it.
func (h *Host) putOffResumed(r resumption) bool {
	c, owner := r.c, &h.parking.background // which holds no group, and waits for none
	switch {
	case c == nil:
		return true
	case c.conn.closing: // its session ends with this unit, and its last reply must come first
		return false
	case r.waiter != nil: // it only times out or fails
	case !c.form.route.yields:
		return false
	case c.form.route.grouped || c.form.route.Is(ReadOnly|Write|Runner|RunsTransaction):
		owner = cmp.Or(c.tenant, c.conn.chargedTenant(c.form, c.req))
	}
	b := h.backlogOf(owner)
	b.resumed = append(b.resumed, r)
	return true
}

// mustFollowBeneath reports whether a woken command may want a group that is held by a unit which
// is running a backlog to its end. Such a command cannot wait for that unit, so it must begin after it.
func (c *Context) mustFollowBeneath() bool {
	for _, holder := range c.host.parking.holders {
		if holder.state == taskBeneath {
			return !c.isConfined()
		}
	}
	return false
}

// A backlog is what has been put off for one tenant.
type backlog struct {
	woken
	host   *Host
	tenant *tenant
}

func (h *Host) backlogOf(t *tenant) *backlog {
	b := h.waits.backlogs[t]
	if b == nil {
		if h.waits.backlogs == nil {
			h.waits.backlogs = map[*tenant]*backlog{}
		}
		b = &backlog{host: h, tenant: t}
		h.waits.backlogs[t] = b
		h.afterUnit(b.start)
	}
	return b
}

func (b *backlog) start() {
	t := &task{host: b.host, tenant: b.tenant, mayWrite: true}
	t.start(t.unit(func() { b.run(t) }))
}

// run works through the backlog, unless a parked command holds its group. Then it starts anew after that one.
func (b *backlog) run(t *task) {
	h := b.host
	deadline := h.monotonic()
	for b.takeWoken(t); !b.isEmpty(); b.takeWoken(t) {
		if holder := b.holder(); holder != nil {
			holder.onEnd(func() { h.afterUnit(b.start) })
			return
		}
		if h.isLate(deadline) {
			b.rest(t)
			deadline = h.monotonic().Add(taskTurn)
		}
		h.runFirst(&b.woken, deadline)
	}
	delete(h.waits.backlogs, b.tenant)
}

func (b *backlog) holder() *task {
	if b.tenant.group == nil {
		return nil
	}
	return b.host.parking.holders[b.tenant.group.Cache()]
}

// rest lets other groups go on.
func (b *backlog) rest(t *task) {
	h := b.host
	t.allowParking(true, 0)
	if g := b.tenant.group; g != nil && !g.Dropped() {
		private.Of[cache.Pool]().Enter(g.Cache())
	}
	if (scheduler{h}).CanPark() {
		t.schedule()
		t.park()
		h.setTime(h.monotonic())
	}
	t.mayPark = false
	h.commit()
}

// takeWoken deals with what the latest unit has woken, which the task would otherwise keep with it while it is parked.
func (b *backlog) takeWoken(t *task) {
	h := b.host
	for h.hasWoken() {
		ready, resumed := h.waits.ready, h.units.resumed
		h.waits.ready, h.units.resumed = nil, nil
		for _, q := range ready {
			h.putOffQueue(q)
		}
		var urgent woken
		for _, r := range resumed {
			switch {
			case h.putOffResumed(r):
			case r.c.tenant == b.tenant:
				b.resumed = append(b.resumed, r)
			default:
				urgent.resumed = append(urgent.resumed, r)
			}
		}
		if t.state == taskFinishing { // another unit is open beneath this task, and the rest must follow that one
			h.units.resumed = urgent.resumed
			return
		}
		for h.runQueued(); !urgent.isEmpty(); {
			h.runFirst(&urgent, 0)
		}
	}
}
