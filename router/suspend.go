package router

import (
	"context"
	"time"
)

// CanWait reports whether the command may be suspended. It may not inside a
// transaction, a script or [Context.Call], since nothing may come between the
// commands of those.
func (c *Context) CanWait() bool { return c.parent == nil && c.host.busy == nil }

// Defer runs slow work, such as a network call, on another goroutine. Only this
// client waits, and its later commands keep their order; but see [Overlaps]. The handler that work
// returns then runs on the consumer and replies:
//
//	url := c.String("url")
//	return c.Defer(func(ctx context.Context) router.Handler {
//		body, err := fetch(ctx, url)
//		return func(c *router.Context) error {
//			if err != nil {
//				return err
//			}
//			return c.ReplyBulk(body)
//		}
//	})
//
// Work must not touch the Context, or any slice borrowed from it or a cache.
// Its ctx ends if the connection or the server closes, and then its handler is
// not run; nor is it if the guards now refuse the command (see [Suspension.Resume]).
// Other commands run meanwhile, so the two halves are each atomic but the whole is
// not. Middleware wraps the first half only.
//
// Where the command cannot wait, Defer returns [ErrCannotWait].
func (c *Context) Defer(work func(ctx context.Context) Handler) error {
	h := c.host
	ctx, cancel := context.WithCancel(h.background.ctx)
	s, err := c.Suspend(cancel)
	if err != nil {
		cancel()
		return err
	}
	c.noteDeferred()
	var next Handler
	h.work(func() error {
		defer cancel()
		next = work(ctx)
		return nil
	}, func(err error) {
		if err != nil {
			next = failWith(err)
		}
		s.Resume(next)
	})
	return nil
}

// work runs fn on another goroutine, and gives done its error, or its fault, on the consumer.
func (h *Host) work(fn func() error, done func(error)) {
	h.background.workers.Go(func() {
		var err error = &fault{what: "deferred work called runtime.Goexit"}
		defer func() {
			if v := recover(); v != nil {
				err = newFault("deferred work panicked", v)
			}
			h.Post(func() { done(err) })
		}()
		err = fn()
	})
}

func failWith(err error) Handler { return func(*Context) error { return err } }

// awaitWorkers waits for deferred work, whose context has ended. Work that
// ignores its context must not be able to keep the server from stopping.
func (h *Host) awaitWorkers() {
	const timeout = 5 * time.Second
	done := make(chan struct{})
	go func() {
		h.background.workers.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(timeout):
		h.Logger().Warn("deferred work is still running after its context ended")
	}
}

// A Suspension is a command that has returned without replying, and will be
// resumed. Its methods are for the consumer goroutine.
type Suspension struct {
	c        *Context // nil once resumed or cancelled
	onCancel func()
	resuming bool
	waiter   *waiter // set by Wait
	again    func()  // set by readmit, on its copy of the command
}

// Suspend lets the handler return nil without replying. The client then waits
// until [Suspension.Resume]; its later commands keep their order. If the
// connection closes first, the handler replies or fails after all, or the command
// is refused on resuming, onCancel is called instead; it may be nil.
// [Context.Defer] and [Context.Wait] are built on this, and are easier where they fit.
//
// Where the command cannot wait, Suspend returns [ErrCannotWait].
func (c *Context) Suspend(onCancel func()) (*Suspension, error) {
	if !c.CanWait() {
		return nil, ErrCannotWait
	}
	if s := c.suspension; s != nil && s.waiter != nil && s.waiter.serving {
		s.end()
	} else if s != nil && !c.admitted {
		s.cancel() // an earlier guard's, which is asked again at the Retry
	}
	if c.suspension != nil {
		panic("router: the command is suspended already")
	}
	if !c.admitted {
		c.conn.dropIfStopping()
	}
	c.suspension = &Suspension{c: c, onCancel: onCancel}
	return c.suspension, nil
}

// Resume has next finish the command, as soon as the current unit of work has
// ended and before any other client's command; or, if many are resumed at once and the
// route [Yields], before any other command of its group. Next gets the original
// Context, and may suspend it again. Only the first Resume counts, and none does after a
// cancellation.
//
// A command that reads or writes data must pass the guards again first, since its
// user may have lost rights meanwhile, or the server have become a replica. They may
// postpone it too, as CLIENT PAUSE does.
func (s *Suspension) Resume(next Handler) {
	if s.c == nil || s.resuming {
		return
	}
	if next == nil {
		next = failWith(&fault{what: "the command was resumed with a nil handler"})
	}
	s.resuming = true
	s.c.host.units.resumed = append(s.c.host.units.resumed, resumption{s, next})
}

type resumption struct {
	*Suspension
	next Handler
}

func (r resumption) run() {
	if r.again != nil {
		r.end()
		r.again()
		return
	}
	c := r.c
	if r.waiter == nil && c.mustFollowBeneath() {
		c.host.afterUnit(func() { c.host.units.resumed = append(c.host.units.resumed, r) })
		return
	}
	blocker := c.conn.parked
	if blocker == nil && r.waiter == nil && len(c.host.parking.parked) > 0 {
		blocker = c.blocker()
	}
	if blocker != nil {
		blocker.onEnd(func() { c.host.units.resumed = append(c.host.units.resumed, r) })
		return
	}
	var postponed bool
	var err error
	// A waiter is resumed only to time out or fail, and a postponed command starts anew.
	if r.waiter == nil && c.admitted {
		postponed, err = c.readmit(func() { c.host.units.resumed = append(c.host.units.resumed, r) })
	}
	switch {
	case postponed:
		return
	case err != nil:
		r.cancel()
		r.next = failWith(err)
	default:
		r.end()
	}
	c.executeAlone(r.next, nil)
}

// end detaches the suspension from its command, which it returns.
func (s *Suspension) end() *Context {
	c := s.c
	s.c, c.suspension = nil, nil
	if s.waiter != nil {
		s.waiter.leave()
	}
	return c
}

func (s *Suspension) cancel() {
	if c := s.end(); s.onCancel != nil {
		c.host.safely(s.onCancel)
	}
}

// Retry is like Resume, but runs the command again from its start, guards and
// all. It lets a guard postpone a command: the guard suspends it and returns nil.
// If a later guard does so too, the earlier one's suspension is cancelled.
func (s *Suspension) Retry() { s.Resume(func(c *Context) error { return c.admitAndHandle() }) }
