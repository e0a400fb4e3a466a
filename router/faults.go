package router

// This file keeps a plugin's panic, or its call of runtime.Goexit, from ending the
// consumer.

import (
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/shield"
)

// faults is what the host needs to survive a call of runtime.Goexit.
type faults struct {
	shield    shield.Shield
	exitStack []byte // of the handler that has just called it
}

// safely runs a hook, and logs a fault instead of passing it on.
func (h *Host) safely(fn func()) {
	if !h.faults.shield.Run(shield.Func(func() { h.withoutParking(func() { h.recovering(fn) }) })) {
		h.logFault(&fault{what: "a hook called runtime.Goexit"}, "")
	}
}

// recovering is safely for a panic alone. It is cheaper, and works on any goroutine.
func (h *Host) recovering(fn func()) {
	defer func() { h.logPanic(recover()) }()
	fn()
}

func (h *Host) logPanic(v any) {
	switch v.(type) {
	case nil, refusal:
	default:
		h.logFault(newFault("a hook panicked", v), "")
	}
}

// callAll calls each function, however the earlier ones end.
func (h *Host) callAll(fns []func()) {
	defer func() {
		h.logPanic(recover())
		if len(fns) > 0 {
			h.callAll(fns)
		}
	}()
	for len(fns) > 0 {
		fn := fns[0]
		fns = fns[1:]
		fn()
	}
}

// callPlugin turns a fault in Start or Stop into an error, so that the other
// plugins are still stopped, and can save what they hold.
func (h *Host) callPlugin(method func(*Host) error) error {
	err := errors.New("runtime.Goexit was called")
	h.faults.shield.Run(shield.Func(func() {
		defer func() {
			if v := recover(); v != nil {
				h.logFault(newFault("a plugin panicked", v), "")
				err = fmt.Errorf("panic: %v", v)
			}
		}()
		err = method(h)
	}))
	return err
}

// executeAlone runs a command that goes on outside its connection's turn, as a unit of its
// own. It may return with the command parked. Done, which may be nil, is called after next.
func (c *Context) executeAlone(next Handler, done func()) {
	h := c.host
	t := &task{host: h, conn: c.conn, tenant: c.conn.chargedTenant(c.form, c.req)}
	t.start(t.unit(func() {
		if done != nil {
			defer done()
		}
		c.execute(next, h.monotonic())
	}))
}

// abort answers a client's command that was cut short by Goexit.
func (c *Context) abort() {
	err := c.host.exitFault()
	if !c.host.faults.shield.Run(shield.Func(func() { c.afterHandler(err, c.host.monotonic()) })) {
		c.admitted = false // an observer did it, so they are not told
		c.afterHandler(err, c.host.monotonic())
	}
}

// invokeSafely is invoke for a command that is part of another, or for the copy in readmit.
func (c *Context) invokeSafely(next Handler) error {
	c.invocation = invocation{c: c, next: next}
	if !c.host.faults.shield.Run(&c.invocation) {
		return c.host.exitFault()
	}
	return c.invocation.err
}

type invocation struct {
	c    *Context
	next Handler
	err  error
}

func (i *invocation) Run() { i.err = i.c.invoke(i.next) }

func (h *Host) exitFault() *fault {
	f := &fault{what: "the handler called runtime.Goexit", stack: h.faults.exitStack}
	h.faults.exitStack = nil
	return f
}

func (h *Host) logFault(f *fault, pattern string) {
	var fields []zap.Field
	if pattern != "" {
		fields = append(fields, zap.String("route", pattern))
	}
	if f.value != "" {
		fields = append(fields, zap.String("panic", f.value))
	}
	if f.stack != nil {
		fields = append(fields, zap.ByteString("stack", f.stack))
	}
	h.Logger().Error(f.what, fields...)
}
