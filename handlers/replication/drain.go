package replication

// This file has a server that is stopping wait for its replicas.

import (
	"errors"
	"slices"
	"time"

	"github.com/respmux/respmux/router"
)

var _ router.Drainer = (*plugin)(nil)

var (
	errStopping   = errors.New("the server is shutting down")
	errLeftBehind = errors.New("the server is shutting down, and the replica has not caught up")
)

// A drain is the wait for the replicas to have all of the stream.
type drain struct {
	done      func(error) // nil once the wait is over
	deadline  time.Time
	stopTimer func()
	torn      bool // the data has part of a unit, so nobody may copy it
}

// Drain implements [router.Drainer].
func (p *plugin) Drain(h *router.Host, s *router.Shutdown) {
	if s.Interrupted {
		p.stopRecording()
		p.published.Discard()
	}
	if len(p.replicas) == 0 && !s.Interrupted {
		return
	}
	d := &drain{deadline: h.Now().Add(s.Timeout()), torn: s.Interrupted}
	d.stopTimer = h.After(s.Timeout(), p.endDrain)
	d.done = s.Delay(func() {
		d.stopTimer()
		p.drain = nil
	})
	p.drain = d
	for _, r := range p.replicas {
		if d.torn && r.phase == queued {
			p.cut(r, errStopping)
		}
	}
	if slices.ContainsFunc(p.replicas, p.lags) {
		h.Logger().Info("waiting for replicas before shutting down")
		p.ask(getAck)
	}
	h.After(0, p.checkDrain) // since this unit may yet add to the stream
}

// lags reports whether a replica may lack some of the data.
func (p *plugin) lags(r *replica) bool {
	switch {
	case r.wantsSnapshotOnly:
		return false
	case r.phase != streaming || r.sent < p.history.end:
		return true
	case r.sentSync: // which never acknowledges
		return r.conn.Stats().PendingOut > 0
	case p.link != nil:
		return r.acked < p.history.end
	}
	return r.ackedAt.IsZero() || r.acked < p.written
}

func (p *plugin) checkDrain() {
	if p.drain != nil && !slices.ContainsFunc(p.replicas, p.lags) {
		p.endDrain()
	}
}

// endDrain releases whatever would delay the last snapshot or the closing of sockets.
func (p *plugin) endDrain() {
	d := p.drain
	if d.done == nil {
		return
	}
	d.stopTimer()
	d.done(nil)
	d.done = nil
	for _, r := range p.replicas {
		p.feed(r)
		if r.wantsSnapshotOnly || p.lags(r) {
			p.cut(r, errLeftBehind)
		}
	}
	if p.transfer != nil {
		p.transfer.end(errStopping)
	}
}

// tooLateToAttach reports whether it is too late for a replica to attach.
func (d *drain) tooLateToAttach() bool { return d != nil && (d.done == nil || d.torn) }

func (p *plugin) reportDrain(_ *router.Context, in *router.Info) {
	if d := p.drain; d != nil {
		in.Set("shutdown_in_milliseconds", max(d.deadline.Sub(p.host.Now()).Milliseconds(), 0))
	}
}
