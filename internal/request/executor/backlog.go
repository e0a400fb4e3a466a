package executor

import (
	"errors"
	"slices"
)

// A client that is stuck or blocked has to be read far ahead of the consumer.
// Parsed, a short command takes ten times its length, in arrays that the
// collector must scan, and parsing a flood would keep a processor busy outside
// the queue's control. So input beyond the window is queued raw, and the consumer
// parses it piece by piece, in the connection's own turns.
//
// The parser and the unfinished command belong to the consumer while there is
// such a backlog, and to the reader otherwise. Only the reader starts one.

// maxRaw keeps the parsing of one raw batch to about a turn.
const maxRaw = 4 << 10

var errTooMuchInput = errors.New("the command does not fit the limits on clients' memory")

func (b *batch) raw() bool { return len(b.reqs) == 0 }

// pastWindow reports that new input is not to be parsed yet.
func (c *Conn) pastWindow() bool {
	return c.backlog.Load() > 0 || int(c.queued.Load()) >= c.budget.inputWindow
}

// queueRaw queues p raw.
func (c *Conn) queueRaw(p []byte) {
	for piece := range slices.Chunk(p, maxRaw) {
		b, size := c.exec.rawBatches.get(len(piece))
		if b == nil {
			b = &batch{data: make([]byte, 0, size)}
		}
		b.data = append(b.data, piece...)
		c.backlog.Add(1)
		c.submit(b)
	}
	c.checkInput()
}

// parseBacklog replaces the link's first batch, which is raw, by the commands
// that it finishes.
func (l *link) parseBacklog() {
	c := l.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.released {
		l.abort()
		return
	}
	raw := l.pop()
	defer c.recycle(raw) // last, since that may give the parser back to the reader
	b := c.extend(raw.data)
	if b == nil {
		l.endInput(inputInvalid)
		l.discard()
		l.inputErr = errTooMuchInput
		return
	}
	whole, err := c.split(b)
	if err != nil {
		l.endInput(inputInvalid)
		l.inputErr = c.fail(err)
		l.discard()
	}
	if whole == nil {
		if err == nil && c.login.isRestricted() {
			l.refuse(c.checkRestrictedPartial())
		}
		l.events.add(eventNotify) // the reader may now be able to go on
		return
	}
	c.count(whole)
	whole.next, l.head = l.head, whole
	if l.tail == nil {
		l.tail = whole
	}
}
