package router

import (
	"context"
	"math"
	"slices"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// maxLocalBytes bounds the words of a localCall, and so the time that it can take.
const maxLocalBytes = 4 << 10

// A localCall is the quick way of the server's Do. It runs one short command after another, on a
// connection that no hook is told of.
type localCall struct {
	nullLink
	host *Host
	conn *Conn // made on the consumer
	work dispatch.Work

	cmd  Command
	data []byte

	reply     Reply
	suspended bool
	resumed   chan error
}

// NewCall returns a call, which one goroutine at a time may use.
func (internalAPI) NewCall(h *Host) *localCall {
	l := &localCall{host: h, resumed: make(chan error, 1)}
	l.work = dispatch.Work{Run: l.run, Impatient: true}
	return l
}

// Match returns the work of running a command, or nil if that needs a connection of its own.
func (l *localCall) Match(words []string) *dispatch.Work {
	h, req, size := l.host, &l.cmd.req, 0
	for _, word := range words {
		size += len(word) + 64
	}
	if size > maxLocalBytes || h.hooks.countsCalls || h.hooks.wholeObservers > 0 {
		return nil
	}
	l.data, req.Words, req.Marks = slices.Grow(l.data[:0], size), req.Words[:0], req.Marks[:0]
	for _, word := range words {
		l.data = append(l.data, word...)
		req.Words, req.Marks = append(req.Words, slices.Clip(l.data[len(l.data)-len(word):])), append(req.Marks, 0)
	}
	h.table.Match(dispatch.GroupDialect, req)
	l.cmd.form = h.table.forms[req.Route]
	route := l.cmd.form.route
	if req.Err != nil || !route.yields || !route.grouped || route.Is(Admin|Blocking|Runner|Immediate|SelectsGroup|CrossesGroups) || route.flagsFrom != nil {
		return nil
	}
	l.work.Group, l.work.Write, l.work.Long = words[l.cmd.form.GroupAt], route.Is(Write), !route.Is(Fast)
	return &l.work
}

func (l *localCall) run(*groups.Group) error {
	h := l.host
	if l.conn == nil {
		h.lastID++
		l.conn = &Conn{
			host: h, link: l, out: &l.out, id: h.lastID, user: "default", dialect: GroupDialect, resp3: true,
			selected: h.tenants[groups.DefaultName], maxReply: math.MaxInt / 2,
		}
	}
	cn := l.conn
	c := h.newContext(cn, l.cmd.form, &l.cmd.req)
	cn.running, cn.inTurn = c, true
	c.execute(nil, h.now)
	cn.inTurn, l.suspended = false, cn.running != nil
	if !l.suspended {
		l.takeReply()
	}
	h.endTurn(cn.chargedTenant(l.cmd.form, &l.cmd.req), 0)
	return nil
}

func (l *localCall) takeReply() {
	l.reply, l.out = l.host.decode(l.out), l.out[:0]
	if cap(l.out) > 4*maxLocalBytes {
		l.out = nil
	}
}

// Reply comes after the work has run. If it fails, the call cannot be used again.
func (l *localCall) Reply(ctx context.Context, stopped <-chan struct{}, errStopped error) (reply Reply, err error) {
	if l.suspended {
		select {
		case err = <-l.resumed:
		case <-stopped:
			return reply, errStopped
		case <-ctx.Done():
			l.host.Post(l.cancel)
			return reply, ctx.Err()
		}
	}
	reply, l.reply = l.reply, Reply{}
	return reply, err
}

func (l *localCall) cancel() {
	if c := l.conn.running; c != nil && c.suspension != nil {
		c.suspension.cancel()
	}
}

func (*localCall) Peer() dispatch.Peer { return dispatch.Peer{Dialect: dispatch.GroupDialect, FD: -1} }
func (*localCall) Flush()              {}
func (*localCall) Close()              {}
func (*localCall) Kill()               {}

func (l *localCall) Resume() {
	l.takeReply()
	l.host.afterUnit(func() { l.host.afterOutput(func(err error) { l.resumed <- err }) })
}
