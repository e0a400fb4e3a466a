package router

import (
	"bytes"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
)

type removalHook struct {
	prefix []byte
	fn     func(*Host, cache.Removal)
}

// OnRemove has fn called for each key with a prefix that is removed or replaced, in any group,
// and for each flush. It is the place to keep an index, since unlike an observer it may write.
//
// Fn runs as the command that caused it ends, one in a transaction, a script or [Context.Call]
// too, and its writes are part of the same unit of work. They are logged and replicated, so it
// does not run during a load or on a replica. What it removes is reported in turn.
//
// Each value with the prefix is copied as it goes, and that unit is no longer parked.
func (r *Router) OnRemove(prefix string, fn func(h *Host, removed cache.Removal)) {
	r.mustBeOpen()
	r.hooks.removal = append(r.hooks.removal, removalHook{[]byte(prefix), fn})
}

func (h *Host) watchRemovals() {
	for _, hook := range h.hooks.removal {
		private.Of[cache.Pool]().WatchRemovals(h.pool, hook.prefix)
	}
}

// reportRemovals runs the hooks, and reports whether there was anything to tell them.
func (h *Host) reportRemovals() (told bool) {
	const maxRounds = 1000
	defer func(c *Context) { h.current = c }(h.current)
	h.current = nil
	for round := 0; ; round++ {
		removals := private.Of[cache.Pool]().TakeRemovals(h.pool)
		if len(removals) == 0 {
			return round > 0
		}
		if round == maxRounds {
			h.logFault(&fault{what: "the functions given to OnRemove keep causing removals"}, "")
			return true
		}
		for _, removed := range removals {
			for _, hook := range h.hooks.removal {
				if removed.Cause == cache.Flushed || bytes.HasPrefix(removed.Key, hook.prefix) {
					h.safely(func() { hook.fn(h, removed) })
				}
			}
		}
	}
}

// settleWithRemovals runs the hooks for what the unit has removed, and for what that evicts.
func (h *Host) settleWithRemovals() {
	const maxRounds = 100 // of hooks that write, and so evict again
	h.reportRemovals()
	for range maxRounds {
		h.callBeforeCommit()
		h.pool.Settle()
		if !h.reportRemovals() {
			return
		}
	}
}
