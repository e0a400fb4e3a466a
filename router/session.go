package router

import "github.com/respmux/respmux/internal/request/dispatch"

// A session is a Conn as the executor sees it.
type session struct{ *Conn }

func (s session) Tenant(req *request) *dispatch.Tenant {
	return &s.payer(s.host.table.forms[req.Route], req).Tenant
}

func (s session) Run(reqs []request, limits dispatch.Turn) dispatch.Result {
	cn, h := s.Conn, s.host
	t := &h.turns[0]
	if h.busy != nil {
		t = &h.turns[1]
	}
	first := h.table.forms[reqs[0].Route]
	t.conn, t.reqs, t.limits, t.payer = cn, reqs, limits, cn.payer(first, &reqs[0])
	t.result = dispatch.Result{Now: limits.Now}
	cn.inTurn, cn.maxReply, cn.active = true, limits.MaxReply, limits.Now
	h.beginJob(first.route)
	if !h.shield.Run(t) {
		t.recover()
	}
	h.endJob()
	t.conn, t.reqs, t.payer = nil, nil, nil
	return t.result
}

// A turn is one call of [session.Run].
type turn struct {
	conn   *Conn
	reqs   []request
	limits dispatch.Turn
	payer  *tenant
	result dispatch.Result
}

func (t *turn) Run() {
	cn, h, reqs := t.conn, t.conn.host, t.reqs
	for i := range reqs {
		req := &reqs[i]
		f := h.table.forms[req.Route]
		if i > 0 && (t.result.Now >= t.limits.Deadline || len(*cn.out) >= t.limits.MaxOutput || cn.closing ||
			req.Class != reqs[0].Class || cn.payer(f, req) != t.payer) {
			break
		}
		if h.busy == nil {
			h.setTime(t.result.Now)
			if i%prefetchWindow == 0 && len(reqs)-i > 2 {
				h.prefetch(t.payer, reqs[i:min(i+prefetchWindow, len(reqs))])
			}
		}
		c := h.newContext(cn, f, req)
		cn.running, cn.last = c, f.route
		t.result.Now = c.drive(nil, t.result.Now)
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
	h.endTurn(t.payer, t.limits.Waited)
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

// OnlyReplies reports that a request would do nothing but reply, so that the
// executor may skip it for a client that has gone. In a transaction even a read
// counts, since refusing it would abort the rest.
func (s session) OnlyReplies(req *request) bool {
	route := s.host.table.forms[req.Route].route
	return s.divert == nil && route.Is(ReadOnly) && !route.Is(Blocking)
}

func (s session) Close() {
	cn, h := s.Conn, s.host
	cn.closing, cn.closed = true, true
	h.setTime(h.monotonic())
	if c := cn.running; c != nil {
		c.suspension.cancel()
		cn.running = nil
	}
	h.notify(h.hooks.disconnect, cn)
	delete(h.conns, cn.id)
	h.endUnit()
}

// tenantFor returns the group of a request if it exists and is quick to find.
func (cn *Conn) tenantFor(f *form, req *request) *tenant {
	if f.GroupAt < 0 || f.GroupAt >= len(req.Words) {
		if cn.selected.group.Dropped() {
			// The selection is of a name: it follows a group that is made again.
			t := cn.host.tenants[cn.selected.group.Name()]
			if t == nil {
				return nil
			}
			cn.selected = t
		}
		return cn.selected
	}
	word := req.Words[f.GroupAt]
	if t := cn.named; t == nil || t.group.Name() != string(word) || t.group.Dropped() {
		cn.named = cn.host.tenants[string(word)]
		if cn.named == nil {
			name, _ := cn.host.groups.Name(string(word[:min(len(word), maxGroupName+1)]))
			return cn.host.tenants[name]
		}
	}
	return cn.named
}

// payer returns the tenant that a request is charged to.
func (cn *Conn) payer(f *form, req *request) *tenant {
	if t := cn.tenantFor(f, req); t != nil {
		return t
	}
	return cn.selected
}

// maxGroupName bounds what is copied of a word that should name a group.
const maxGroupName = 128
