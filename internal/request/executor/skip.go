package executor

import "github.com/respmux/respmux/internal/request/dispatch"

// A skipper is a [dispatch.Session] that can tell which requests have no effect
// but their reply.
type skipper interface {
	OnlyReplies(*dispatch.Request) bool
}

// SkipReads says that nobody will read the connection's output. Its commands
// still run, except for those that would only reply.
func (c *Conn) SkipReads() { c.outputIgnored.Store(true) }

// skipReads drops the next requests if they need not run, and reports whether it
// dropped any.
func (l *link) skipReads() bool {
	if !l.conn.outputIgnored.Load() {
		return false
	}
	s, ok := l.session.(skipper)
	reqs, n := l.head.reqs[l.next:], 0
	for ok && n < len(reqs) && s.OnlyReplies(&reqs[n]) {
		n++
	}
	if n > 0 {
		l.advance(n)
		l.events.add(eventNotify) // the reader may now be able to go on
	}
	return n > 0
}
