package router

import (
	"context"
	"errors"
)

var errNotStored = errors.New("the changes have been made, but could not be written to the log")

// Update runs fn as a unit of its own once the server is ready, unless ctx has ended.
// Done gets its error, or that of a write that was refused, when a client would get a
// reply. Any goroutine may call it.
func (wiring) Update(ctx context.Context, h *Host, fn func(*Host) error, done func(error)) {
	run := func() {
		if ctx.Err() != nil {
			return
		}
		err, drops := errors.New("the function given to Update did not return"), h.drops
		defer h.afterUnit(func() {
			h.BeforeReplies(func() {
				if err == nil && h.drops > drops {
					err = errNotStored
				}
				done(err)
			})
		})
		if err = fn(h); err == nil && h.readOnly.refusals > 0 {
			err = h.readOnly.inForce
		}
	}
	h.Post(func() { h.WhenReady(run) })
}
