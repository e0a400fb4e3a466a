package router

// This file runs a turn: some commands of one connection, one after another. It is where
// the executor enters the router. Each command goes on to execute.go.

import (
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

func (s session) Run(reqs []request, limits dispatch.Turn) dispatch.Result {
	cn, h := s.Conn, s.host
	t := h.scratch.turn
	h.scratch.turn = nil
	if t == nil {
		t = &turn{task: task{host: h}}
	}
	first := h.table.forms[reqs[0].Route]
	t.conn, t.reqs, t.limits, t.tenant = cn, reqs, limits, cn.chargedTenant(first, &reqs[0])
	t.result = dispatch.Result{Now: limits.Now}
	cn.inTurn, cn.behind, cn.maxReply, cn.active = true, false, limits.MaxReply, limits.Now
	cn.maxOutput = limits.MaxOutput
	h.beginJob(first.route)
	t.start(t)
	if t.wasParked() {
		t.leave()
	} else {
		t.conn, t.reqs, t.tenant, h.scratch.turn = nil, nil, nil, t
	}
	h.endJob()
	return t.result
}

// A turn is one call of [session.Run]. If a command is parked, the turn ends there for the
// executor, which takes the command for a suspended one.
type turn struct {
	task
	reqs   []request
	limits dispatch.Turn
	result dispatch.Result
}

func (t *turn) Run() {
	cn, h, reqs := t.conn, t.host, t.reqs
	for i := range reqs {
		req := &reqs[i]
		f := h.table.forms[req.Route]
		if i > 0 && (t.result.Now >= t.limits.Deadline || len(*cn.out) >= cn.maxOutput || cn.closing ||
			req.Class != reqs[0].Class || cn.chargedTenant(f, req) != t.tenant || cn.parked != nil) {
			break
		}
		if len(cn.overlap.slots) > 0 && cn.waitsForSlots(f.route) {
			t.result.Waiting = true
			break
		}
		c := h.newContext(cn, f, req)
		if len(h.parking.parked) > 0 && t.waitInQueue(c) {
			break
		}
		if h.busy == nil {
			h.setTime(t.result.Now)
			if i%prefetchWindow == 0 && len(reqs)-i > 2 {
				h.prefetch(t.tenant, reqs[i:min(i+prefetchWindow, len(reqs))])
			}
		}
		cn.running, cn.last = c, f.route
		if cn.overlaps(f.route) {
			cn.running = nil
			c.takeSlot()
		}
		t.result.Now = c.execute(nil, t.result.Now)
		if h.busy == nil {
			t.commit()
		}
		if t.wasParked() {
			t.resumeLink()
			return
		}
		if h.busy == nil && h.hasWoken() {
			h.wake()
		}
		if !t.count() {
			break
		}
	}
	cn.inTurn = false
	h.endTurn(t.tenant, t.limits.Waited)
}

// waitInQueue ends the turn if the command has to wait for a parked one.
func (t *turn) waitInQueue(c *Context) bool {
	blocker := c.blocker()
	if blocker == nil {
		return false
	}
	t.host.recycle(c)
	t.result.Waiting, t.conn.behind = true, true
	blocker.waitingConns = append(blocker.waitingConns, t.conn)
	return true
}

// leave ends a turn whose command has been parked.
func (t *turn) leave() {
	route := t.host.table.forms[t.reqs[t.result.Done].Route].route
	t.result.Now = max(t.result.Now, t.host.monotonic())
	t.result.Suspended, t.result.Abandon = true, route.Is(Blocking)
	t.host.safely(func() { t.host.endTurn(t.tenant, t.limits.Waited) }) // this is the consumer's own coroutine
}

// resumeLink tells the executor of the end of a command that was parked.
func (t *turn) resumeLink() {
	cn := t.conn
	cn.inTurn = false
	if cn.running == nil {
		cn.active = t.host.monotonic()
		cn.link.Resume()
	}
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
	t.result.Suspended = true
	t.result.Abandon = held || c.form.route.Is(Blocking) || c.suspension != nil && c.suspension.waiter != nil
	return false
}

func (t *turn) recover() {
	cn, h := t.conn, t.host
	if cn.writing {
		cn.running.abort()
	} else {
		h.logFault(&fault{what: "a hook called runtime.Goexit"}, "")
	}
	switch {
	case t.wasParked():
		h.commit()
		t.resumeLink()
	case cn.inTurn:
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

// ServeOthers is for a handler that has run for a very long time, such as a script; it
// calls this now and then. The clients that wait for it are answered with busy, except
// that routes flagged [WhileBusy] run. Those must not touch a cache, and may tell the long
// handler to give up. If the command can be parked, that is the clients of the groups that it
// holds, and otherwise every client.
func (c *Context) ServeOthers(busy error) {
	h := c.host
	switch {
	case busy == nil || h.busy != nil:
	case scheduler{h}.CanPark():
		t := h.parking.task
		t.busy = busy
		t.retryConns()
		t.schedule()
		t.park()
	default:
		h.busy = busy
		defer func() { h.busy = nil }()
		h.loop.ServeOthers()
	}
}
