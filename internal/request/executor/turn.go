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
		l.beginRun()
		l.session = k.engine.Open(l)
		l.endRun()
		c.login.opened()
		l.events.add(eventNotify) // the reader may have paused under the login limits
	case msgOversized:
		l.oversizedErr = m.err
	case msgRequests:
		if l.life == sessionClosed || l.input >= inputInvalid {
			c.recycle(m.batch)
			return
		}
		l.push(m.batch)
		l.oversizedErr = nil
		if l.run != queued {
			k.update(c)
			l.since = m.at // its time in the inbox is part of the wait
			return
		}
	case msgLast:
		l.endInput(inputComplete)
		l.inputErr = m.err
	case msgEnd:
		l.endInput(inputEnded)
	case msgCut:
		if l.life == active {
			l.closeWith(m.err)
		}
		l.abort()
	}
	k.update(c)
}

// runJob gives a parked command a turn.
func (k *consumer) runJob(t *ticket) {
	start := k.now
	t.job()
	k.updateChanged()
	k.now = k.clock()
	k.queue.charge(t.share, k.now.Sub(start))
}

// turn runs requests of a connection that has just left the queue.
func (k *consumer) turn(c *Conn) {
	l := &c.link
	l.markDequeued()
	if l.corks > 0 {
		return // it is queued again when it is uncorked
	}
	if l.life == active && k.prepare(c) {
		return
	}
	if l.life == active && c.login.isRestricted() {
		l.refuse(checkRestricted(l.head.reqs[l.next].Words))
	}
	if l.life != active || c.backedUp() { // either may have happened while it was queued
		k.update(c)
		return
	}
	if len(l.out) == 0 {
		l.borrowed = k.lendReplyBuffer()
		l.out = l.borrowed.data
	}
	start, reqs := k.now, l.head.reqs[l.next:]
	if c.login.isRestricted() {
		reqs = reqs[:1] // this one may log in, which lifts the limits for the next
	}
	l.beginRun()
	res := l.session.Run(reqs, dispatch.Turn{
		Now:       start,
		Deadline:  start.Add(turnLength),
		MaxOutput: c.budget.turnOutput,
		MaxReply:  c.budget.limits.Output,
		Waited:    max(start.Sub(l.since), 0),
	})
	l.endRun()
	k.now = res.Now
	cost := res.Now.Sub(start)
	k.queue.charge(l.ticket.share, cost)
	l.lastTurn = cost

	if res.Suspended {
		l.suspend(res.Abandon)
	} else if res.Waiting {
		l.beginWait()
	}
	if l.next == 0 {
		l.notifyBy = start.Add(replyDelay)
	}
	if res.Done == len(reqs) || res.Suspended || res.Waiting || len(l.out)+l.splices.length >= c.budget.turnOutput || k.now >= l.notifyBy {
		l.notifyBy = k.now.Add(replyDelay)
		l.events.add(eventNotify)
	}
	k.collect(c) // first, so that the connection never looks idle too early
	l.advance(res.Done)
	k.update(c)
	k.updateChanged()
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
	k.queue.charge(l.ticket.share, k.now.Sub(start))
	k.update(c)
	return true
}

// updateChanged updates the connections that the engine has changed.
func (k *consumer) updateChanged() {
	for i := 0; i < len(k.changed); i++ { //nolint:intrange // updating calls the engine, which may add more
		c := k.changed[i]
		c.link.events.take(eventChanged)
		k.update(c)
	}
	clear(k.changed)
	k.changed = k.changed[:0]
}

// update acts on whatever has changed about a connection: it takes its output,
// and queues, stalls or closes it.
func (k *consumer) update(c *Conn) {
	l := &c.link
	if l.run == running {
		return // it is updated when its turn ends
	}
	if l.life == sessionClosed {
		if l.finalState == Killed {
			c.stopWaiting()
		}
		return
	}
	if l.corks > 0 && l.finalState == Killed && c.WasCut() && !c.charge.pinned.Load() {
		l.dropOutput()
	}
	k.collect(c)
	if l.corks > 0 {
		if c.budget.needsEnforcing() {
			c.notifier.Notify()
		}
		return // the rest waits until it is uncorked
	}
	if !l.owes && c.owed.Load() {
		c.owed.Store(false)
	}
	if l.events.take(eventResumed) && l.run == suspended {
		l.endSuspension()
	}
	if l.events.take(eventRetry) && l.run == waiting {
		l.endWait()
	}
	if l.events.take(eventFlushed) {
		c.enforceOutputLimit()
	}

	switch {
	case l.life != active:
	case l.run == suspended:
		if l.input == inputEnded && c.wait.isBlocked() {
			l.beginClose()
		}
	case l.head == nil && l.oversizedErr != nil && c.login.isRestricted():
		l.refuse(l.oversizedErr)
	case l.head == nil:
		if l.input != inputOpen && !l.owes {
			l.closeWith(l.inputErr)
		}
	case l.run == queued || l.run == waiting:
	case c.stall():
		l.events.add(eventNotify)
	default:
		var class dispatch.Class
		if !l.head.raw() { // a backlog is charged to the tenant of the request before it
			req := &l.head.reqs[l.next]
			class, l.tenant = req.Class, l.session.Tenant(req)
		}
		l.markQueued()
		l.since = k.now
		k.queue.push(&l.ticket, class, l.tenant)
	}

	if l.life == closing {
		k.scheduleClose(c)
	}
	if l.events.take(eventNotify) {
		c.notifier.Notify()
	}
}

// closeSession ends the engine's side of a connection.
func (k *consumer) closeSession(c *Conn) {
	l := &c.link
	c.intake.discard()
	l.session.Close()
	if l.closeErr != nil {
		l.out = appendError(l.out, l.closeErr)
	}
	k.collect(c)
	l.markSessionClosed()
	l.discard()
	k.finishIfDone(c)
}

// finishIfDone tells the writer that no more output will come, if that is so.
func (k *consumer) finishIfDone(c *Conn) bool {
	l := &c.link
	if l.life != sessionClosed || l.held > 0 {
		return false
	}
	delete(k.conns, c)
	c.finish(l.finalState)
	return true
}

// appendError encodes an error of the executor's own. The text may quote the
// client's bytes, so it is kept to one line.
func appendError(dst []byte, err error) []byte {
	dst = append(dst, "-ERR "...)
	dst = append(dst, strings.ReplaceAll(strings.ReplaceAll(err.Error(), "\r", " "), "\n", " ")...)
	return append(dst, "\r\n"...)
}
