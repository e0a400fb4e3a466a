package router

// This file decides who may change the data: only the loader during a load, only
// the primary on a replica, and nobody during a pause.

import (
	"container/list"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
)

var (
	// ErrLoading refuses a command or a write while the data is being loaded. See
	// [Router.OnLoaded].
	ErrLoading = Errorf("LOADING", "Redis is loading the dataset in memory")
	// ErrReadOnly refuses a write on a replica. See [Router.OnRoleChange].
	ErrReadOnly = Errorf("READONLY", "You can't write against a read only replica.")
	// ErrPaused refuses a write that cannot wait for the end of a pause. See
	// [Host.WhenReady].
	ErrPaused = Errorf("TRYAGAIN", "writes are paused")
)

// readOnly is the host's record of the reasons why the data may not change.
type readOnly struct {
	loads, pauses int // that have not ended
	replica       bool
	inForce       error // what the caches refuse writes with, or nil

	postponed list.List // of *Suspension, in order of arrival
	whenReady []func()

	refusals int // in this unit
	logged   map[refusedWriter]bool
}

// A refusedWriter is logged once. Its route is nil for code outside a command.
type refusedWriter struct {
	route  *Route
	reason error
}

// BeforeStart has fn called before the first plugin starts. It is where a plugin
// calls [Host.BeginLoad] or [Host.SetReplica] for the state that the server
// starts in, so that the order of installation does not matter.
func (r *Router) BeforeStart(fn func(*Host)) {
	r.mustBeOpen()
	r.hooks.beforeStart = append(r.hooks.beforeStart, fn)
}

// OnLoaded has fn called when the data is complete, before any client's command
// sees it: once all plugins have started and any stored data has been read, and
// again whenever a replica has taken a full copy. It is the place to seed keys or
// to build an index. On a replica it can only read.
func (r *Router) OnLoaded(fn func(*Host)) {
	r.mustBeOpen()
	r.hooks.loaded = append(r.hooks.loaded, fn)
}

// OnRoleChange has fn called when a primary has become a replica, or a replica a
// primary, before the next client's command. It is not called for the role that the
// server starts in: ask [Host.IsReplica].
func (r *Router) OnRoleChange(fn func(h *Host, replica bool)) {
	r.mustBeOpen()
	r.hooks.roleChange = append(r.hooks.roleChange, fn)
}

// Loading reports whether stored data or a primary's copy is being read.
func (h *Host) Loading() bool { return h.readOnly.loads > 0 }

// IsReplica reports whether the server follows a primary.
func (h *Host) IsReplica() bool { return h.readOnly.replica }

// Paused reports whether writes are paused, as by CLIENT PAUSE, a failover or a
// shutdown.
func (h *Host) Paused() bool { return h.readOnly.pauses > 0 }

// WhenReady calls fn at once, unless the server is loading or paused. Then it runs
// fn afterwards, as a unit of its own; or never, if the server stops first.
func (h *Host) WhenReady(fn func()) {
	if h.Loading() || h.Paused() {
		h.readOnly.whenReady = append(h.readOnly.whenReady, fn)
	} else {
		fn()
	}
}

// BeginLoad is for a plugin that loads data, which it writes in the mode
// [cache.Replay]. Until it calls end, all other writes fail with [ErrLoading], as do
// the routes that are not flagged [WhileLoading], and no key expires or is evicted.
func (h *Host) BeginLoad() (end func()) {
	h.AwaitWriters()
	h.readOnly.loads++
	h.enforceReadOnly()
	return once(func() {
		h.readOnly.loads--
		h.enforceReadOnly()
		if !h.Loading() && h.lifecycle.serving {
			h.announceLoaded()
			h.releaseReady()
		}
	})
}

func (h *Host) announceLoaded() {
	h.warnOfIdleLoaders()
	for _, fn := range h.hooks.loaded {
		h.afterUnit(func() { h.WhenReady(func() { fn(h) }) })
	}
}

// SetReplica is for a plugin that follows a primary, whose changes it writes in
// the mode [cache.Replay]. On a replica all other writes fail with [ErrReadOnly],
// and no key expires or is evicted.
func (h *Host) SetReplica(replica bool) {
	if replica == h.readOnly.replica {
		return
	}
	h.AwaitWriters()
	h.readOnly.replica = replica
	if replica && h.current != nil {
		h.afterUnit(h.enforceReadOnly) // so that a transaction can finish
	} else {
		h.enforceReadOnly()
	}
	if !h.lifecycle.serving {
		return
	}
	for _, fn := range h.hooks.roleChange {
		h.afterUnit(func() { fn(h, replica) })
	}
}

// PauseWrites keeps the data as it is from the end of the current unit of work
// until resume is called. Commands that are flagged [MayReplicate] wait, and are
// then judged again. No key expires or is evicted, and Go code that writes gets
// [ErrPaused]. Pauses may overlap. All end when the plugins begin to stop.
func (h *Host) PauseWrites() (resume func()) {
	h.AwaitWriters()
	h.readOnly.pauses++
	h.afterUnit(h.enforceReadOnly)
	return once(func() {
		h.readOnly.pauses = max(h.readOnly.pauses-1, 0)
		if h.Paused() {
			return
		}
		h.enforceReadOnly()
		h.releaseReady()
		for e := h.readOnly.postponed.Front(); e != nil; e = h.readOnly.postponed.Front() {
			s, _ := h.readOnly.postponed.Remove(e).(*Suspension)
			s.Retry()
		}
	})
}

func once(fn func()) func() {
	done := false
	return func() {
		if !done {
			done = true
			fn()
		}
	}
}

func (h *Host) releaseReady() {
	for _, fn := range h.readOnly.whenReady {
		h.afterUnit(func() { h.WhenReady(fn) })
	}
	h.readOnly.whenReady = nil
}

// enforceReadOnly brings the caches into line with the reasons.
func (h *Host) enforceReadOnly() {
	r, mode, refuse := &h.readOnly, cache.Passive, h.refuseWrite
	switch {
	case r.replica:
		r.inForce = ErrReadOnly
	case r.loads > 0:
		r.inForce = ErrLoading
	case r.pauses > 0:
		r.inForce = ErrPaused
	default:
		r.inForce, mode, refuse = nil, cache.Active, nil
	}
	h.pool.SetMode(mode)
	private.Of[cache.Pool]().SetReadOnly(h.pool, refuse)
}

// admitReadOnly refuses or postpones a command that is not for the present state.
func (c *Context) admitReadOnly() error {
	r := &c.host.readOnly
	switch {
	case r.loads > 0 && !c.form.route.Is(WhileLoading):
		return ErrLoading
	case r.pauses == 0 || !c.Is(MayReplicate):
		return nil
	case !c.CanWait():
		return nil // it is part of a unit that has begun, or the caches will refuse it
	}
	var place *list.Element
	s, err := c.Suspend(func() { r.postponed.Remove(place) })
	if err == nil {
		place = r.postponed.PushBack(s)
	}
	return err
}

// refuseWrite is called by a cache for each write that it may not make. Not every
// method has an error to return, so the command fails whatever its handler does.
func (h *Host) refuseWrite() error {
	// A loop such as "pop until two are left" would otherwise never end.
	const maxRefusals = 1 << 16
	r := &h.readOnly
	writer := refusedWriter{reason: r.inForce}
	if h.current != nil {
		h.current.refused, writer.route = r.inForce, h.current.form.route
	}
	if !r.logged[writer] {
		r.logged[writer] = true
		h.logRefusal(writer)
	}
	r.refusals++
	if r.refusals > maxRefusals {
		panic(refusal{r.inForce})
	}
	return r.inForce
}

func (h *Host) logRefusal(w refusedWriter) {
	if w.route != nil {
		h.Logger().Warn("refused a route's write; declare the route with router.Writes()",
			zap.String("route", w.route.pattern), zap.Error(w.reason))
		return
	}
	h.Logger().Warn("refused a write from outside a command; see Router.OnLoaded, Host.IsReplica and Host.WhenReady",
		zap.Error(w.reason), zap.Stack("stack"))
}
