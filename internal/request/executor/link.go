package executor

import (
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// link is the consumer's side of a [Conn], and the engine's [dispatch.Link].
// What the engine asks for is only noted here; consumer.update acts on it once
// the engine's call has returned.
type link struct {
	conn    *Conn
	session dispatch.Session

	head, tail *batch
	next       int // index in head of the first unfinished request

	tenant *dispatch.Tenant // of the latest request to be queued
	ticket ticket
	since  dispatch.Time // when its next request could have run

	out      []byte
	splices  splices
	borrowed *chunk        // the source of out's memory, during a turn
	counted  int           // how much of out is in consumer.flushed
	held     int           // chunks on hold
	notifyBy dispatch.Time // when replies are sent even if its batch has not finished

	// See state.go.
	run        runState
	input      inputState
	life       lifeState
	finalState State // Closed, or Killed if the client is not to be waited for

	events   events
	owes     bool          // see dispatch.Link.Owe
	corked   int           // how much of out is in conn.held
	corks    int           // see dispatch.Link.Cork
	lastTurn time.Duration // how long it took

	inputErr     error // sent once the queued requests have run
	closeErr     error // sent as the session closes
	oversizedErr error // why the unfinished command is too large before login
}

// events is the set of things that the consumer has yet to act on for a link.
type events uint8

const (
	eventChanged events = 1 << iota // the link is in consumer.changed
	eventFlushed                    // output was appended outside its turn
	eventResumed                    // its suspended command has finished
	eventRetry                      // the command that it was waiting for has ended
	eventNotify                     // its Notifier is to be called
)

func (e *events) add(event events) { *e |= event }

// take removes an event, and reports whether it was there.
func (e *events) take(event events) bool {
	found := *e&event != 0
	*e &^= event
	return found
}

func (l *link) push(b *batch) {
	if l.head == nil {
		l.head = b
	} else {
		l.tail.next = b
	}
	l.tail = b
}

// advance drops n finished requests of the first batch.
func (l *link) advance(n int) {
	l.next += n
	if l.next == len(l.head.reqs) {
		l.conn.recycle(l.pop())
	}
}

// discard drops all batches.
func (l *link) discard() {
	for l.head != nil {
		l.conn.recycle(l.pop())
	}
}

func (l *link) pop() *batch {
	b := l.head
	l.head, l.next = b.next, 0
	if l.head == nil {
		l.tail = nil
	}
	return b
}

// markChanged has the consumer update the connection after the engine's call.
func (l *link) markChanged() {
	if l.events&eventChanged == 0 {
		k := &l.conn.exec.consumer
		k.changed = append(k.changed, l.conn)
	}
	l.events.add(eventChanged | eventNotify)
}

func (l *link) Peer() dispatch.Peer {
	peer := l.conn.peer
	peer.FD = int(l.conn.fd.Load())
	return peer
}

func (l *link) Output() *[]byte { return &l.out }

func (l *link) Flush() {
	uncounted := len(l.out) - l.corked + l.splices.fresh
	l.conn.exec.consumer.flushed += uncounted - l.counted
	l.counted = uncounted
	l.events.add(eventFlushed)
	l.markChanged()
}

func (l *link) Resume() {
	l.events.add(eventResumed)
	l.markChanged()
}

func (l *link) Retry() {
	l.events.add(eventRetry)
	l.markChanged()
}

func (l *link) Cork() {
	l.corks++
	l.markChanged()
}

func (l *link) Uncork() {
	l.corks--
	l.markChanged()
}

func (l *link) Close() {
	l.beginClose()
	l.markChanged()
}

func (l *link) Kill() {
	l.closeErr = nil // it could be taken for the reply to a command that has run
	l.abort()
	l.markChanged()
}

// dropOutput frees the output of a corked link that has been cut, which would otherwise be held
// for as long as the command that has corked it runs.
func (l *link) dropOutput() {
	l.Unsplice(-1)
	l.out, l.borrowed, l.closeErr = nil, nil, nil
}

func (l *link) Restrict(on bool) {
	l.conn.login.restrict(on)
	l.markChanged()
}

func (l *link) Owe(on bool) {
	l.owes = on
	if on {
		l.conn.owed.Store(true) // it is cleared once the replies have been collected
	}
	l.markChanged()
}

func (l *link) WasCut() bool { return l.conn.WasCut() }

func (l *link) Unread() bool { return l.conn.outputIgnored.Load() }

func (l *link) Gone() bool { return l.conn.intake.isDisconnected() }

func (l *link) Pending() (in, out int) {
	in, out = l.conn.Pending()
	return in, out + len(l.out) + l.splices.length
}

// Reserve gives an empty output pooled memory for n bytes, as a turn does. It does
// nothing to any other.
func (l *link) Reserve(n int) {
	if l.out == nil && l.life != sessionClosed {
		l.borrowed = l.conn.exec.newChunk(n)
		l.out = l.borrowed.data
		l.markChanged() // so that it is given back even if it is not used
	}
}
