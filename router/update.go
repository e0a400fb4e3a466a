package router

import (
	"context"
	"errors"
	"fmt"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
)

// Update runs fn as a unit of its own once the server is ready, unless ctx has ended.
// Done gets its error, or that of a write that was refused or not stored, when a client
// would get a reply. Any goroutine may call it.
func (internalAPI) Update(ctx context.Context, h *Host, fn func(*Host) error, done func(error)) {
	run := func() {
		if ctx.Err() != nil {
			return
		}
		err, changed := errors.New("the function given to Update did not return"), false
		defer h.afterUnit(func() {
			h.BeforeReplies(func() {
				if storage, ok := FindPlugin[Storage](h); ok && changed && err == nil && storage.Err() != nil {
					err = fmt.Errorf("the changes have been made, but could not be written: %w", storage.Err())
				}
				done(err)
			})
		})
		if err = fn(h); err == nil && h.readOnly.refusals > 0 {
			err = h.readOnly.inForce
		}
		changed = private.Of[cache.Pool]().Changed(h.pool)
	}
	h.Post(func() { h.WhenReady(run) })
}
