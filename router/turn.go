package router

// This file runs a turn: some commands of one connection, one after another. It is where
// the executor enters the router. Each command goes on to execute.go.

import (
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

func (s session) Run(reqs []request, limits dispatch.Turn) dispatch.Result {
	cn, h := s.Conn, s.host
	t := &h.scratch.turns[0]
	if h.busy != nil {
		t = &h.scratch.turns[1]
	}
	first := h.table.forms[reqs[0].Route]
	t.conn, t.reqs, t.limits, t.tenant = cn, reqs, limits, cn.chargedTenant(first, &reqs[0])
	t.result = dispatch.Result{Now: limits.Now}
	cn.inTurn, cn.maxReply, cn.active = true, limits.MaxReply, limits.Now
	h.beginJob(first.route)
	if !h.faults.shield.Run(t) {
		t.recover()
	}
	h.endJob()
	t.conn, t.reqs, t.tenant = nil, nil, nil
	return t.result
}

// A turn is one call of [session.Run].
type turn struct {
	conn   *Conn
	reqs   []request
	limits dispatch.Turn
	tenant *tenant // is charged for it
	result dispatch.Result
}

func (t *turn) Run() {
	cn, h, reqs := t.conn, t.conn.host, t.reqs
	for i := range reqs {
		req := &reqs[i]
		f := h.table.forms[req.Route]
		if i > 0 && (t.result.Now >= t.limits.Deadline || len(*cn.out) >= t.limits.MaxOutput || cn.closing ||
			req.Class != reqs[0].Class || cn.chargedTenant(f, req) != t.tenant) {
			break
		}
		if h.busy == nil {
			h.setTime(t.result.Now)
			if i%prefetchWindow == 0 && len(reqs)-i > 2 {
				h.prefetch(t.tenant, reqs[i:min(i+prefetchWindow, len(reqs))])
			}
		}
		c := h.newContext(cn, f, req)
		cn.running, cn.last = c, f.route
		t.result.Now = c.execute(nil, t.result.Now)
		if h.busy == nil { // this is endUnit, without a shield of its own
			h.callCommits()
			if h.hasWoken() {
				h.wake()
			}
		}
		if !t.count() {
			break
		}
	}
	cn.inTurn = false
	h.endTurn(t.tenant, t.limits.Waited)
}

// count adds the latest command to the result, and reports whether it has finished.
func (t *turn) count() bool {
	c := t.conn.running
	if c == nil {
		t.result.Done++
		return true
	}
	// A client that gave up during a pause may send its write again elsewhere.
	held := c.host.Paused() && !c.admitted
	t.result.Suspended, t.result.Abandon = true, held || c.form.route.Is(Blocking) || c.suspension.waiter != nil
	return false
}

// recover ends a turn that Goexit has cut short.
func (t *turn) recover() {
	cn, h := t.conn, t.conn.host
	if cn.writing {
		cn.running.abort()
	} else {
		h.logFault(&fault{what: "a hook called runtime.Goexit"}, "")
	}
	if cn.inTurn {
		h.endUnit()
		t.count()
		cn.inTurn = false
	}
}

func (h *Host) endTurn(charged *tenant, waited time.Duration) {
	charged.stats.Turns++
	charged.stats.Waited += waited
	for _, observe := range h.hooks.turns {
		h.recovering(func() { observe(waited) })
	}
}

// ServeOthers is for a handler that has held the consumer for a long time, such
// as a script; it calls this now and then. Other clients' commands are answered
// with busy, except that routes flagged [WhileBusy] run. Those must not touch a
// cache, and may tell the long handler to give up.
func (c *Context) ServeOthers(busy error) {
	if h := c.host; h.busy == nil && busy != nil {
		h.busy = busy
		defer func() { h.busy = nil }()
		h.loop.ServeOthers()
	}
}
