package replication

import (
	"errors"

	"github.com/respmux/respmux/router"
)

// waiters are the clients in WAIT and WAITAOF.
type waiters struct {
	waiting map[*waiter]struct{}
	written int64 // the offset after the latest change or message
	asked   int64 // the offset after the latest request for acknowledgements

	// The local syncs that WAITAOF has asked for, one at a time.
	syncsBegun, syncsEnded int64
	watchingLog            bool
}

type waiter struct {
	offset, wanted int64
	resume         func(router.Handler)

	// For WAITAOF.
	onDisk             bool
	wantsLocal, synced bool
	sync               int64 // the number of the local sync that covers its writes
}

func checkTimeout(timeout int64) error {
	switch {
	case timeout < 0:
		return errors.New("timeout is negative")
	case timeout > maxMilliseconds:
		return errors.New("timeout is out of range")
	}
	return nil
}

func (p *plugin) wait(c *router.Context) error {
	if p.link != nil {
		return errors.New("WAIT cannot be used with replica instances.")
	}
	if err := checkTimeout(c.Int("timeout")); err != nil {
		return err
	}
	return p.await(c, &waiter{offset: p.written, wanted: c.Int("numreplicas")})
}

// await replies once the waiter is satisfied, or the command's timeout has passed.
func (p *plugin) await(c *router.Context, w *waiter) error {
	if p.satisfies(w) || !c.CanWait() {
		return p.outcome(w)(c)
	}
	stopTimer := func() {}
	leave := func() {
		stopTimer()
		delete(p.waiting, w)
	}
	s, err := c.Suspend(leave)
	if err != nil {
		return err
	}
	w.resume = func(next router.Handler) {
		leave()
		s.Resume(next)
	}
	if timeout := c.Int("timeout"); timeout > 0 {
		stopTimer = p.host.After(milliseconds(timeout), func() { p.answer(w) })
	}
	if p.waiting == nil {
		p.waiting = map[*waiter]struct{}{}
	}
	p.waiting[w] = struct{}{}
	switch {
	case p.countAcknowledged(w) >= w.wanted:
	case w.onDisk:
		p.ask(getSyncedAck)
	case p.asked < w.offset:
		p.ask(getAck)
	}
	return nil
}

// ask has the replicas acknowledge now, and not within the second. It cannot in a
// pause, since the request is part of the stream.
func (p *plugin) ask(request string) {
	if p.recording && !p.host.Paused() {
		p.extend([]byte(request))
		p.asked = p.history.end
	}
}

// countAcknowledged counts the replicas that have said they hold what a waiter waits for.
func (p *plugin) countAcknowledged(w *waiter) (n int64) {
	for _, r := range p.replicas {
		holds := !r.ackedAt.IsZero() && r.acked >= w.offset
		if holds && (!w.onDisk || r.hasLog && r.synced >= w.offset) {
			n++
		}
	}
	return n
}

func (p *plugin) satisfies(w *waiter) bool {
	return (w.synced || !w.wantsLocal) && p.countAcknowledged(w) >= w.wanted
}

// outcome returns the handler that replies with the counts as they are now.
func (p *plugin) outcome(w *waiter) router.Handler {
	var local int64
	if w.synced {
		local = 1
	}
	replicas := p.countAcknowledged(w)
	return func(c *router.Context) error {
		if w.onDisk {
			c.Reply().Array(2)
			c.Reply().Int(local)
		}
		return c.ReplyInt(replicas)
	}
}

func (p *plugin) answer(w *waiter) { w.resume(p.outcome(w)) }

func (p *plugin) releaseWaiters() {
	for w := range p.waiting {
		if p.satisfies(w) {
			p.answer(w)
		}
	}
}
