package replication

import (
	"errors"

	"github.com/respmux/respmux/router"
)

// waiters are the clients in WAIT.
type waiters struct {
	waiting map[*waiter]struct{}
	written int64 // the offset after the latest change or message
	asked   int64 // the offset after the latest request for acknowledgements
}

type waiter struct {
	offset, wanted int64
	resume         func(router.Handler)
}

func (p *plugin) wait(c *router.Context) error {
	timeout := c.Int("timeout")
	switch {
	case p.link != nil:
		return errors.New("WAIT cannot be used with replica instances.")
	case timeout < 0:
		return errors.New("timeout is negative")
	case timeout > maxMilliseconds:
		return errors.New("timeout is out of range")
	}
	w := &waiter{offset: p.written, wanted: c.Int("numreplicas")}
	if n := p.holders(w.offset); n >= w.wanted || !c.CanWait() {
		return c.ReplyInt(n)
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
	if timeout > 0 {
		stopTimer = p.host.After(milliseconds(timeout), func() { p.answer(w) })
	}
	if p.waiting == nil {
		p.waiting = map[*waiter]struct{}{}
	}
	p.waiting[w] = struct{}{}
	if p.asked < w.offset {
		p.askForAcks()
	}
	return nil
}

// askForAcks has the replicas answer now, and not within the second. It cannot in a
// pause, since the request is part of the stream.
func (p *plugin) askForAcks() {
	if p.recording && !p.host.Paused() {
		p.extend([]byte(getAck))
		p.asked = p.history.end
	}
}

// holders counts the replicas that have said they hold the stream up to an offset.
func (p *plugin) holders(offset int64) (n int64) {
	for _, r := range p.replicas {
		if !r.ackedAt.IsZero() && r.acked >= offset {
			n++
		}
	}
	return n
}

func (p *plugin) answer(w *waiter) {
	n := p.holders(w.offset)
	w.resume(func(c *router.Context) error { return c.ReplyInt(n) })
}

func (p *plugin) releaseWaiters() {
	for w := range p.waiting {
		if p.holders(w.offset) >= w.wanted {
			p.answer(w)
		}
	}
}
