package router

// This file takes one command from its guards to its reply.

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/request/dispatch"
)

func (h *Host) newContext(cn *Conn, f *form, req *request) *Context {
	var c *Context
	if n := len(h.contexts); n > 0 {
		c, h.contexts = h.contexts[n-1], h.contexts[:n-1]
	} else {
		c = &Context{host: h}
	}
	c.conn, c.form, c.req = cn, f, req
	return c
}

func (h *Host) recycle(c *Context) {
	const maxSpare, maxList, maxCaptured = 64, 1024, 64 << 10
	if len(h.contexts) == maxSpare || cap(c.lists) > maxList || cap(c.captured) > maxCaptured {
		return
	}
	if len(c.lists) > 0 {
		clear(c.lists)
		c.lists = c.lists[:0]
	}
	c.req, c.tenant, c.parent = nil, nil, nil
	c.depth, c.protocol, c.admitted, c.took, c.refused = 0, 0, false, 0, nil
	c.began, c.overdrew, c.firstWrite, c.roomChecked = nil, nil, nil, false
	h.contexts = append(h.contexts, c)
}

// drive runs a client's own command, from its start if next is nil, until it
// finishes or suspends. It returns the time then.
func (c *Context) drive(next Handler, start dispatch.Time) dispatch.Time {
	cn := c.conn
	c.w.begin(cn.out, cn.replyLimit(c.form.route), cn.resp3)
	cn.writing = true
	c.host.noteRoute(c.form.route)
	err := c.invoke(next)
	end := max(start, c.host.monotonic()) // start may be from the executor's clock
	c.took += end.Sub(start)
	c.conclude(err, end)
	return end
}

// conclude acts on what the handler of a client's own command has done.
func (c *Context) conclude(err error, end dispatch.Time) {
	cn := c.conn
	if c.suspension != nil && (err != nil || !c.w.isEmpty()) {
		c.suspension.cancel()
	}
	if c.suspension == nil {
		replyAt := c.w.start
		c.finish(err)
		cn.running = nil
		if cn.dropping != 0 {
			cn.dropReply(replyAt)
		}
	}
	cn.writing = false
	if cn.later != nil {
		*cn.out, cn.later = append(*cn.out, cn.later...), nil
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
		switch v := recover().(type) {
		case nil:
			if !returned {
				h.exitStack = debug.Stack()
			}
		case refusal:
			err = v.err
		default:
			if cause, ok := v.(error); ok && errors.Is(cause, cache.ErrOOM) { // see Cache.ExpireAt
				err = cause
			} else {
				err = newFault("the handler panicked", v)
			}
		}
	}()
	if next != nil {
		err = next(c)
	} else {
		err = c.start()
	}
	returned = true
	return err
}

// start takes the command through the guards to its handler.
func (c *Context) start() error {
	route := c.form.route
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
	}
	if route.flagsFrom != nil && c.parent == nil && c.Is(MayReplicate) {
		c.widenReplyLimit()
	}
	return route.chain(c)
}

// Retry is like Resume, but runs the command again from its start, guards and
// all. It lets a guard postpone a command: the guard suspends it and returns nil.
// If a later guard does so too, the earlier one's suspension is cancelled.
func (s *Suspension) Retry() { s.Resume(func(c *Context) error { return c.start() }) }

// admit returns the reason to refuse the command outright, if there is one.
func (c *Context) admit() error {
	if c.req.Err != nil {
		if err := refusalOf(c.req); err != nil && c.conn.restricted {
			return errors.Unwrap(err) // without the hint, which tells of the routes
		} else if err != nil {
			return err
		}
	}
	for _, guard := range c.host.hooks.guards {
		if err := guard(c); err != nil {
			return err
		}
	}
	if c.host.busy != nil && !c.form.route.Is(WhileBusy) {
		return c.host.busy
	}
	if r := &c.host.readOnly; r.loads|r.pauses != 0 {
		return c.admitReadOnly()
	}
	if c.form.route.Is(Write|Runner) && !c.isSmallSingleWrite() {
		return c.admitRoom()
	}
	return nil
}

// finish leaves exactly one reply in the output, accounts for the command, and
// gives up the context.
func (c *Context) finish(err error) {
	h := c.host
	if c.refused != nil {
		err = c.refused
	}
	if err == nil && (c.w.pending != 0 || c.w.state != 0) {
		err = c.replyError()
	}
	stats := &h.stats[c.form.route.index]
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
	for _, observe := range c.host.hooks.observers {
		observe(c, took, err)
	}
}

// replyError says what is wrong with a reply that is not one whole value.
func (c *Context) replyError() error {
	switch w := &c.w; {
	case w.Full():
		return fmt.Errorf("the reply is longer than the output limit of %d bytes", c.conn.maxReply)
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
	})
	c.w.discard()
	c.w.limit = len(*c.w.out) + len(text)
	c.w.line('-', text)
	code, _, _ := strings.Cut(text, " ")
	code = code[:min(len(code), 32)]
	if len(h.errorCodes) < maxCodes || h.errorCodes[code] > 0 {
		h.errorCodes[strings.Clone(code)]++
	}
}
