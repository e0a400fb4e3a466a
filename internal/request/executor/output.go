package executor

import "fmt"

const (
	maxReplyBuffer = 4 << 20
	smallOutput    = 4 << 10  // cheaper to copy than to send by itself
	gatherSize     = 32 << 10 // a chunk that small outputs are gathered in
)

// A chunk is a part of one connection's output.
type chunk struct {
	data []byte
	next *chunk
	// An unpooled chunk was allocated by the engine, outside a turn. Its size may never
	// be needed again, and in a pool it would count as live and delay the next collection.
	unpooled bool

	// These are set if data is a piece's.
	piece  *piece
	holder *Conn
}

func (e *Executor) newChunk(size int) *chunk {
	out, size := e.chunks.get(size)
	if out == nil {
		out = &chunk{data: make([]byte, 0, size)}
	}
	return out
}

func (e *Executor) freeChunk(out *chunk) {
	switch {
	case out.piece != nil:
		e.pieces.release(out)
	case !out.unpooled:
		out.data, out.next = out.data[:0], nil
		e.chunks.put(out, cap(out.data))
	}
}

// lendReplyBuffer returns the buffer for a turn's replies. All connections share it, and
// it is as large as any turn has needed, so that a large reply allocates nothing
// even if it is the first of its connection.
func (k *consumer) lendReplyBuffer() *chunk {
	buf := k.replyBuffer
	k.replyBuffer = nil
	if buf == nil {
		buf = k.exec.newChunk(k.replyBufferSize)
	}
	return buf
}

// takeReplies returns a turn's replies: the buffer itself if they fill most of it,
// and otherwise a copy.
func (k *consumer) takeReplies(buf *chunk) *chunk {
	size := cap(buf.data)
	k.replyBufferSize = min(size, maxReplyBuffer)
	if size > maxReplyBuffer || 2*len(buf.data) > size {
		return buf
	}
	out := k.exec.newChunk(len(buf.data))
	out.data = append(out.data, buf.data...)
	buf.data, k.replyBuffer = buf.data[:0], buf
	return out
}

// moveChunk appends the bytes of src to dst, and frees src.
func (e *Executor) moveChunk(dst, src *chunk) *chunk {
	dst.data = append(dst.data, src.data...)
	e.freeChunk(src)
	return dst
}

// shrink keeps output that has to wait from holding much more memory than it
// counts for.
func (e *Executor) shrink(out *chunk) *chunk {
	if cap(out.data) <= max(2*len(out.data), minPooled) {
		return out
	}
	return e.moveChunk(e.newChunk(len(out.data)), out)
}

// publish makes output available to the writer.
func (c *Conn) publish(out *chunk) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := len(out.data)
	switch {
	case c.released:
		c.addOutput(out, -n)
		c.exec.freeChunk(out)
	case c.last == nil:
		c.first, c.last = out, out
	case out.piece != nil:
		c.last.next, c.last = out, out
	case n <= cap(c.last.data)-len(c.last.data):
		c.exec.moveChunk(c.last, out)
	default:
		if n <= smallOutput && c.last.piece == nil {
			out = c.exec.moveChunk(c.exec.newChunk(gatherSize), out)
		}
		c.last.next, c.last = out, out
	}
}

// Output returns the next bytes to send, if there are any. They are valid until
// [Conn.Sent].
func (c *Conn) Output() []byte {
	if c.sending == nil {
		if c.unsent.Load() == 0 {
			return nil
		}
		c.mu.Lock()
		c.sending = c.first
		if c.first == c.last {
			c.first, c.last = nil, nil
		} else {
			c.first = c.first.next
		}
		c.mu.Unlock()
		if c.sending == nil {
			return nil
		}
	}
	return c.sending.data[c.sent:]
}

// Sent drops the first n bytes of [Conn.Output].
func (c *Conn) Sent(n int) {
	c.sent += n
	c.addOutput(c.sending, -n)
	if c.sent == len(c.sending.data) {
		c.exec.freeChunk(c.sending)
		c.sending, c.sent = nil, 0
	}
	c.unstall()
}

// addOutput counts n more bytes of a chunk, or fewer, as unsent.
func (c *Conn) addOutput(of *chunk, n int) {
	c.unsent.Add(int64(n))
	if of.piece != nil {
		c.unsentPieces.Add(int64(n))
		n = 0 // its payer is charged for it
	}
	c.addUsed(int64(n))
}

// enforceOutputLimit cuts a client that has too many pushed messages unread.
// Stalling it would not help, since other clients cause them.
func (c *Conn) enforceOutputLimit() {
	limit := c.budget.limits.Output
	if c.unsent.Load() <= int64(limit) {
		return
	}
	c.link.cut(fmt.Errorf("client left more than the limit of %d bytes of output unread", limit))
}

// Overdrawn implements [dispatch.Link]. It acts only once the pushed messages take
// over half of the total limit. Below that, [Budget.Exceeded] has the largest clients cut.
func (l *link) Overdrawn() bool {
	budget, flushed := l.conn.budget, l.conn.exec.consumer.flushed
	total := int(budget.total())
	if l.WasCut() {
		return true
	}
	if flushed <= total/2 || flushed <= total-budget.Used() {
		return false
	}
	l.cut(fmt.Errorf("clients together have more than the limit of %d bytes pending, and a message to this one would add to that", total))
	l.markChanged()
	return true
}

func (l *link) cut(reason error) {
	if l.conn.noteCut(reason) {
		l.closeWith(reason)
		l.abort()
	}
}
