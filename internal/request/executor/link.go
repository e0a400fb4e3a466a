package executor

import "github.com/respmux/respmux/internal/request/dispatch"

// link is the consumer's side of a [Conn], and the engine's [dispatch.Link].
// What the engine asks for is only noted here; consumer.settle acts on it once
// the engine's call has returned.
type link struct {
	conn    *Conn
	session dispatch.Session

	head, tail *batch
	next       int // index in head of the first unfinished request

	tenant  *dispatch.Tenant // of the latest request to be queued
	share   *share           // whom the coming turn is charged to; nil if it is urgent
	behind  *Conn            // the next in its line of the queue
	arrival uint64
	since   dispatch.Time // when its next request could have run

	out      []byte
	borrowed *chunk // the source of out's memory, during a turn
	counted  int    // how much of out is in consumer.flushed
	held     int    // chunks on hold
	notifyBy dispatch.Time

	failure error // follows the queued requests
	parting error // the last thing sent
	excess  error // what the unfinished command is, to a restricted client

	queued, running, suspended bool
	touched, flushed, resumed  bool
	restricted                 bool // it has not logged in
	slow                       bool // its last turn outlasted a slice
	news                       bool // the wire is owed a Notify
	complete                   bool // no more requests will come
	garbled                    bool // because the backlog held a protocol error
	ended                      bool // because the input has ended
	closing, killed            bool // no more requests will run
	leaving, closed            bool // Session.Close is due; is done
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

func (l *link) touch() {
	l.news = true
	if !l.touched {
		l.touched = true
		k := &l.conn.exec.consumer
		k.touched = append(k.touched, l.conn)
	}
}

func (l *link) Peer() dispatch.Peer {
	peer := l.conn.peer
	peer.FD = int(l.conn.fd.Load())
	return peer
}

func (l *link) Output() *[]byte { return &l.out }

func (l *link) Flush() {
	l.conn.exec.consumer.flushed += len(l.out) - l.counted
	l.flushed, l.counted = true, len(l.out)
	l.touch()
}

func (l *link) Resume() {
	l.resumed = true
	l.touch()
}

func (l *link) Close() {
	l.closing = true
	l.touch()
}

func (l *link) Kill() {
	l.killed = true
	l.Close()
}

func (l *link) Restrict(on bool) {
	l.restricted = on
	l.conn.restricted.Store(on)
	l.touch()
}

func (l *link) Gone() bool { return l.conn.gone.Load() }

func (l *link) Pending() (in, out int) {
	in, out = l.conn.Pending()
	return in, out + len(l.out)
}

// Reserve gives an empty output pooled memory for n bytes, as a turn does. It does
// nothing to any other.
func (l *link) Reserve(n int) {
	if l.out == nil && !l.closed {
		l.borrowed = l.conn.exec.newChunk(n)
		l.out = l.borrowed.data
		l.touch() // so that it is given back even if it is not used
	}
}
