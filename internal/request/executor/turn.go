package executor

import (
	"strings"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// receive applies a message about one connection.
func (k *consumer) receive(m *message) {
	c, l := m.conn, &m.conn.link
	switch m.kind {
	case msgOpen:
		k.conns[c] = struct{}{}
		l.running = true
		l.session = k.engine.Open(l)
		l.running = false
		c.restricted.Store(l.restricted)
		l.news = true // a reader may have been waiting to learn that
	case msgExcess:
		l.excess = m.err
	case msgRequests:
		if l.closed || l.garbled {
			c.recycle(m.batch)
			return
		}
		l.push(m.batch)
		l.excess = nil
		if !l.queued {
			k.settle(c)
			l.since = m.at // its time in the mail is part of the wait
			return
		}
	case msgLast:
		l.complete, l.failure = true, m.err
	case msgEnd:
		l.complete, l.ended = true, true
	case msgCut:
		if !l.closing {
			l.parting = m.err
		}
		l.closing, l.killed = true, true
	}
	k.settle(c)
}

// turn runs requests of a connection that has just left the queue.
func (k *consumer) turn(c *Conn) {
	l := &c.link
	l.queued = false
	if !l.closing && k.prepare(c) {
		return
	}
	if l.restricted && !l.closing {
		l.refuse(excessOf(l.head.reqs[l.next].Words))
	}
	if l.closing || c.backedUp() { // since it joined the queue
		k.settle(c)
		return
	}
	if len(l.out) == 0 {
		l.borrowed = k.lendSlate()
		l.out = l.borrowed.data
	}
	start, reqs := k.now, l.head.reqs[l.next:]
	if l.restricted {
		reqs = reqs[:1] // the next is judged by what this one does
	}
	l.running = true
	res := l.session.Run(reqs, dispatch.Turn{
		Now:       start,
		Deadline:  start.Add(turnLength),
		MaxOutput: c.budget.turnOutput,
		MaxReply:  c.budget.limits.Output,
		Waited:    max(start.Sub(l.since), 0),
	})
	l.running = false
	k.now = res.Now
	cost := res.Now.Sub(start)
	k.queue.charge(l.share, cost)
	l.slow = cost > sliceLength

	if res.Suspended {
		l.suspended = true
		c.blocked.Store(res.Abandon)
	}
	if l.next == 0 {
		l.notifyBy = start.Add(replyDelay)
	}
	if res.Done == len(reqs) || res.Suspended || len(l.out) >= c.budget.turnOutput || k.now >= l.notifyBy {
		l.notifyBy, l.news = k.now.Add(replyDelay), true
	}
	k.collect(c) // first, so that the connection never looks idle too early
	l.advance(res.Done)
	k.settle(c)
	k.settleTouched()
}

// prepare spends a turn on parsing a backlog, or on skipping reads that nobody
// waits for, and reports whether there was any of that to do.
func (k *consumer) prepare(c *Conn) bool {
	l, start := &c.link, k.now
	if l.head.raw() {
		l.parseBacklog()
	} else if !l.skipReads() {
		return false
	}
	k.now = k.clock()
	k.queue.charge(l.share, k.now.Sub(start))
	k.settle(c)
	return true
}

func (k *consumer) settleTouched() {
	for i := 0; i < len(k.touched); i++ { //nolint:intrange // settling calls the engine, which may add more
		c := k.touched[i]
		c.link.touched = false
		k.settle(c)
	}
	clear(k.touched)
	k.touched = k.touched[:0]
}

// settle acts on whatever has changed about a connection: it takes its output,
// and queues, stalls or closes it.
func (k *consumer) settle(c *Conn) {
	l := &c.link
	if l.running {
		return // it is settled when its turn ends
	}
	if l.closed {
		if l.killed {
			c.hurry()
		}
		return
	}
	k.collect(c)
	if l.resumed && l.suspended {
		l.suspended = false
		c.blocked.Store(false)
		l.advance(1)
	}
	l.resumed = false
	if l.flushed {
		l.flushed = false
		c.enforceOutputLimit()
	}

	switch {
	case l.closing:
	case l.suspended:
		l.closing = l.ended && c.blocked.Load()
	case l.head == nil && l.restricted && l.excess != nil:
		l.refuse(l.excess)
	case l.head == nil:
		l.closing, l.parting = l.complete, l.failure
	case l.queued:
	case c.stall():
		l.news = true
	default:
		var class dispatch.Class
		if !l.head.raw() { // a backlog always follows a request
			req := &l.head.reqs[l.next]
			class, l.tenant = req.Class, l.session.Tenant(req)
		}
		l.queued, l.since = true, k.now
		k.queue.push(c, class, l.tenant)
	}

	if l.closing && !l.leaving {
		l.leaving = true
		k.leaving = append(k.leaving, c)
	}
	if l.news {
		l.news = false
		c.wire.Notify()
	}
}

// closeSession ends the engine's side of a connection.
func (k *consumer) closeSession(c *Conn) {
	l := &c.link
	c.refusing.Store(true)
	l.session.Close()
	if l.parting != nil {
		l.out = appendError(l.out, l.parting)
	}
	k.collect(c)
	l.closed, l.session = true, nil
	l.discard()
	k.finishIfDone(c)
}

// finishIfDone tells the wire that no more output will come, if that is so.
func (k *consumer) finishIfDone(c *Conn) bool {
	l := &c.link
	if !l.closed || l.held > 0 {
		return false
	}
	delete(k.conns, c)
	if l.killed {
		c.finish(Killed)
	} else {
		c.finish(Closed)
	}
	return true
}

// appendError encodes an error of the executor's own. The text may quote the
// client's bytes, so it is kept to one line.
func appendError(dst []byte, err error) []byte {
	dst = append(dst, "-ERR "...)
	dst = append(dst, strings.ReplaceAll(strings.ReplaceAll(err.Error(), "\r", " "), "\n", " ")...)
	return append(dst, "\r\n"...)
}
