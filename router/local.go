package router

// This file runs the work of callers in this process.
//
// If the consumer is idle, the caller stands in for it. It then switches to no coroutine, since it
// may be locked to its thread, so nothing can be parked. Otherwise the work takes a turn in its
// group's share, as a client's command does.

import (
	"cmp"
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

func (e engine) SetBorrowed(on bool) { e.h.faults.shield.Off = on }

// RunNow runs work on a caller that has entered the executor, unless it would have to wait.
func (internalAPI) RunNow(h *Host, w *dispatch.Work) (ran bool, err error) {
	if len(h.parking.parked) > 0 || h.readOnly.loads|h.readOnly.pauses != 0 {
		return false, nil
	}
	h.beginJob(nil)
	h.setTime(h.monotonic())
	defer h.leaveInline()
	return true, h.doWork(w)
}

func (h *Host) leaveInline() {
	h.callCommits()
	h.endJob()
	if h.hasWoken() || private.Of[cache.Pool]().Owes(h.pool) {
		h.Post(func() { h.StartYielding(Write, func() {}) }) // it runs before any client's command
	}
}

// Queue has work run in its group's share, if claim then agrees. Done is called when a client would
// get its reply. Any goroutine may call it.
func (internalAPI) Queue(h *Host, w *dispatch.Work, claim func() bool, done func(error)) {
	q := &queuedWork{Work: w, claim: claim, done: done}
	q.host = h
	h.loop.Post(q.schedule)
}

type queuedWork struct {
	task
	*dispatch.Work
	claim func() bool
	done  func(error)
}

func (q *queuedWork) schedule() {
	h := q.host
	q.tenant = h.tenants[q.Group]
	if q.tenant == nil {
		q.tenant = h.tenants[groups.DefaultName]
	}
	h.loop.Schedule(&q.tenant.Tenant, q.takeTurn)
}

func (q *queuedWork) takeTurn() {
	h := q.host
	var holder *task
	if !q.tenant.group.Dropped() {
		holder = h.parking.holders[q.tenant.group.Cache()]
	}
	isReady := !h.Loading() && (!q.Write || !h.Paused())
	switch {
	case q.Impatient && (holder != nil || !isReady):
		q.done(dispatch.ErrDeclined)
	case !isReady:
		h.WhenReady(q.schedule)
	case holder != nil:
		holder.onEnd(q.schedule)
	case q.claim():
		h.beginJob(nil)
		h.setTime(h.monotonic())
		q.start(q.unit(q.run))
		h.wake()
		h.endJob()
	}
}

func (q *queuedWork) run() {
	h := q.host
	var err error = &fault{what: "runtime.Goexit was called"}
	defer h.afterUnit(func() { h.afterOutput(func(dropped error) { q.done(cmp.Or(dropped, err)) }) })
	q.mayWrite = q.Write
	q.allowParking(true, h.monotonic())
	err = h.doWork(q.Work)
}

// afterOutput calls fn when a reply made now would leave, or with an error if it never will.
func (h *Host) afterOutput(fn func(error)) {
	h.loop.AfterOutput(func(dropped bool) {
		if dropped {
			fn(dispatch.ErrNotStored)
		} else {
			fn(nil)
		}
	})
}

func (h *Host) doWork(w *dispatch.Work) (err error) {
	t, err := h.admitWork(w)
	if err != nil && w.Impatient {
		return dispatch.ErrDeclined
	}
	if err != nil {
		return err
	}
	defer func() {
		if v := recover(); v != nil {
			err = errorOfPanic(v)
		}
		if f, ok := errors.AsType[*fault](err); ok {
			h.logFault(f, "")
		}
	}()
	if err = w.Run(t.group); err == nil && h.readOnly.refusals > 0 && !w.Impatient {
		err = h.readOnly.inForce
	}
	return err
}

func (h *Host) admitWork(w *dispatch.Work) (*tenant, error) {
	switch {
	case !w.Write:
	case h.IsReplica():
		return nil, ErrReadOnly
	case h.storage != nil && h.storage.Err() != nil:
		return nil, Errorf("MISCONF", "changes cannot be stored: %v", h.storage.Err())
	}
	if t := h.tenants[w.Group]; t != nil {
		return t, nil
	}
	g, err := h.groups.Find(w.Group)
	if err != nil {
		return nil, err
	}
	return h.tenants[g.Name()], nil
}
