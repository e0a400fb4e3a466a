package router

// This file takes one command from its turn (turn.go) to its reply. Execute calls invoke,
// which catches panics around admitAndHandle: the guards (guard.go), then the handler.
// Unless the command is suspended, endCommand then checks and counts its reply. The turn
// ends the unit (unit.go).

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"strings"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// execute runs a client's own command, from its start if next is nil, until it
// finishes or suspends. It returns the time then.
func (c *Context) execute(next Handler, start dispatch.Time) dispatch.Time {
	if c.slot != nil {
		return c.executeInSlot(next, start)
	}
	cn := c.conn
	c.w.begin(c.host.meter, cn.out, cn.replyLimit(c.form.route), cn.resp3)
	cn.writing = true
	c.host.noteRoute(c.form.route)
	if c.form.route.yields && c.host.parking.task != nil {
		c.allowParking(start)
	}
	if cn.noTouch {
		private.Of[cache.Pool]().SetTouching(c.host.pool, false)
	}
	err := c.invoke(next)
	if cn.noTouch {
		private.Of[cache.Pool]().SetTouching(c.host.pool, true)
	}
	if err == nil && c.form.route.Is(LogsIn|SelectsGroup|NoAuth) && cn.mustJoin() && c.joinsAtOnce() {
		err = cn.join()
	}
	end := max(start, c.host.monotonic()) // start may be from the executor's clock
	c.took += end.Sub(start)
	c.afterHandler(err, end)
	return end
}

// joinsAtOnce reports whether a command that may have changed the connection's group should
// have it counted there now. A client that has only logged in may yet select another group.
func (c *Context) joinsAtOnce() bool {
	return c.suspension == nil && (c.form.route.Is(SelectsGroup) || c.conn.home() != nil)
}

// afterHandler ends a client's own command unless it is suspended, and then sends the
// pushes that were kept out of its reply.
func (c *Context) afterHandler(err error, end dispatch.Time) {
	cn := c.conn
	if c.suspension != nil && (err != nil || !c.w.isEmpty()) {
		c.suspension.cancel()
	}
	if c.suspension == nil {
		replyAt := c.w.start
		c.endCommand(err)
		cn.running = nil
		if cn.dropping != 0 {
			cn.dropReply(replyAt)
		}
	}
	cn.writing = false
	if cn.pinned {
		cn.unpin()
	}
	if cn.later != nil && !cn.streaming {
		cn.sendLater()
		cn.link.Flush()
	}
	if cn.running == nil && !cn.inTurn {
		cn.active = end
		cn.link.Resume()
	}
}

// invoke calls next, or runs the command from its start, and survives a panic.
func (c *Context) invoke(next Handler) (err error) {
	h := c.host
	outer, returned := h.current, false
	h.current = c
	defer func() {
		h.current = outer
		if v := recover(); v != nil {
			err = errorOfPanic(v)
		} else if !returned {
			h.faults.exitStack = debug.Stack()
		}
	}()
	if c.form.route.checksKeys {
		c.watchKeys()
	}
	if next != nil {
		err = next(c)
	} else {
		err = c.admitAndHandle()
	}
	returned = true
	return err
}

func errorOfPanic(v any) error {
	if r, ok := v.(refusal); ok {
		return r.err
	}
	if cause, ok := v.(error); ok && errors.Is(cause, cache.ErrOOM) { // see Cache.ExpireAt
		return cause
	}
	return newFault("the handler panicked", v)
}

// admitAndHandle takes the command through the guards to its handler.
func (c *Context) admitAndHandle() error {
	route := c.form.route
	if c.conn.joinedAs != c.conn.selected && c.parent == nil && !route.Is(Urgent|SelectsGroup|NoAuth) && c.conn.mustJoin() {
		if err := c.conn.join(); err != nil {
			return err
		}
	}
	refused := c.admit()
	if refused == nil && c.suspension != nil {
		return nil // a guard has postponed it
	}
	if divert := c.conn.divert; divert != nil && c.parent == nil && (refused != nil || !route.Is(Immediate)) {
		return divert(c, refused)
	}
	if refused != nil {
		return refused
	}
	c.admitted = true
	if c.req.Err != nil {
		return c.req.Err
	}
	if route.grouped {
		if err := c.resolveGroup(); err != nil {
			return err
		}
		c.Hold(c.tenant.group)
	}
	if route.flagsFrom != nil && c.parent == nil && c.Is(MayReplicate) {
		c.widenReplyLimit()
	}
	return route.chain(c)
}

// endCommand leaves exactly one reply in the output, accounts for the command, and
// recycles the context.
func (c *Context) endCommand(err error) {
	h := c.host
	if c.refused != nil {
		err = c.refused
	}
	if err == nil && (c.w.pending != 0 || c.w.state != 0) {
		err = c.replyError()
	}
	stats := &h.counts.routes[c.form.route.index]
	if err != nil {
		c.fail(err)
	}
	if c.admitted {
		stats.Calls++
		stats.Time += c.took
		c.countInGroup()
		if err != nil {
			stats.Failed++
		}
		if len(h.hooks.observers) > 0 {
			c.tellObservers(c.took, err)
		}
	} else if err != nil {
		stats.Rejected++
	}
	h.recycle(c)
}

func (c *Context) tellObservers(took time.Duration, err error) {
	defer func() {
		if v := recover(); v != nil {
			c.host.logFault(newFault("an observer panicked", v), c.form.route.pattern)
		}
	}()
	if c.host.hooks.wholeObservers > 0 {
		private.Of[cache.Pool]().KeepWhole(c.host.pool)
	}
	for _, observe := range c.host.hooks.observers {
		observe(c, took, err)
	}
}

// replyError says what is wrong with a reply that is not one whole value.
func (c *Context) replyError() error {
	switch w := &c.w; {
	case w.Full():
		err := cmp.Or(w.refusal, fmt.Errorf("the reply is longer than the output limit of %d bytes", c.conn.maxReply))
		if c.hasWritten() && c.conn.running != nil {
			c.conn.leaveUnanswered(err)
		}
		return err
	case w.isEmpty():
		return &fault{what: "the handler did not reply"}
	case w.pending > 0 && w.state&wroteExtra == 0:
		return &fault{what: "the handler left its reply unfinished"}
	}
	return &fault{what: "the handler replied more than once"}
}

// fail replaces the reply with an error.
func (c *Context) fail(err error) {
	const maxCodes = 128 // scripts can invent codes
	h, text := c.host, "ERR internal error: the handler's error panicked"
	h.recovering(func() {
		if f, ok := errors.AsType[*fault](err); ok {
			h.logFault(f, c.form.route.pattern)
		}
		text = errorText(err)
		if errors.Is(err, cache.ErrOOM) {
			h.noteIncident(cmp.Or(c.tenant, c.conn.findTenant(c.form, c.req)), "budget", c.conn, 0)
		}
	})
	c.w.discard()
	c.w.limit, c.w.paceAt = len(*c.w.out)+len(text), math.MaxInt // so that no limit refuses the error
	c.w.line('-', text)
	code, _, _ := strings.Cut(text, " ")
	code = code[:min(len(code), 32)]
	if len(h.counts.errorCodes) < maxCodes || h.counts.errorCodes[code] > 0 {
		h.counts.errorCodes[strings.Clone(code)]++
	}
}
