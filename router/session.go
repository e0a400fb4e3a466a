package router

import "github.com/respmux/respmux/internal/dispatch"

// A session is a Conn as the executor sees it.
type session struct{ *Conn }

func (s session) Tenant(req *request) *dispatch.Tenant {
	return &s.payer(s.host.table.forms[req.Route], req).Tenant
}

func (s session) Run(reqs []request, turn dispatch.Turn) dispatch.Result {
	cn, h := s.Conn, s.host
	result := dispatch.Result{Now: turn.Now}
	payer := cn.payer(h.table.forms[reqs[0].Route], &reqs[0])
	cn.inTurn, cn.maxReply, cn.active = true, turn.MaxReply, turn.Now
	h.beginJob(h.table.forms[reqs[0].Route].route)
	for i := range reqs {
		req := &reqs[i]
		f := h.table.forms[req.Route]
		if i > 0 && (result.Now >= turn.Deadline || len(*cn.out) >= turn.MaxOutput || cn.closing ||
			req.Class != reqs[0].Class || cn.payer(f, req) != payer) {
			break
		}
		if h.busy == nil {
			h.setTime(result.Now)
			if i%prefetchWindow == 0 && len(reqs)-i > 2 {
				h.prefetch(payer, reqs[i:min(i+prefetchWindow, len(reqs))])
			}
		}
		c := h.newContext(cn, f, req)
		cn.running, cn.last = c, f.route
		result.Now = c.drive(nil, result.Now)
		h.settle()
		if cn.running != nil {
			// A client that gave up during a pause may send its write again elsewhere.
			held := h.Paused() && !c.admitted
			result.Suspended, result.Abandon = true, held || f.route.Is(Blocking) || c.suspension.waiter != nil
			break
		}
		result.Done++
	}
	cn.inTurn = false
	h.endTurn(payer, turn.Waited)
	return result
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
	h.settle()
}

// tenantFor returns the group of a request if it exists and is quick to find.
func (cn *Conn) tenantFor(f *form, req *request) *tenant {
	if f.groupAt < 0 || f.groupAt >= len(req.Words) {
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
	word := req.Words[f.groupAt]
	if t := cn.named; t == nil || t.group.Name() != string(word) || t.group.Dropped() {
		if cn.named = cn.host.tenants[string(word)]; cn.named == nil {
			name, _ := cn.host.groups.Name(string(clip(word, echoLimit+1)))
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
