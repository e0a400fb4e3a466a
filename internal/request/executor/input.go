package executor

import (
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/resp"
)

// readAhead is how much [Conn.Space] offers beyond the unfinished command.
const readAhead = 64 << 10

// maxCopy bounds one copy into fresh memory. A copy cannot be preempted, so the
// whole process would wait for it whenever the collector stops the world.
const maxCopy = 1 << 20

// A batch is the commands that one read completed, and owns their memory. One
// with no requests is raw: its data has yet to be parsed.
type batch struct {
	data  []byte
	words [][]byte
	marks []byte
	reqs  []dispatch.Request
	cost  int // what it counts for in pending input
	next  *batch
}

func (e *Executor) newBatch(size int) *batch {
	b, size := e.batches.get(size)
	if b == nil {
		b = &batch{data: make([]byte, 0, size)}
	}
	return b
}

// sampleSize is how many commands it takes to guess how many more a read holds.
const sampleSize = 128

// makeRoom grows the batch's arrays once, to a size estimated from the bytes parsed
// so far. Growing by steps would leave several times as much garbage.
func (b *batch) makeRoom(parsed int) {
	left := len(b.data) - parsed
	b.reqs = slices.Grow(b.reqs, len(b.reqs)*left/parsed+1)
	b.words = slices.Grow(b.words, len(b.words)*left/parsed+1)
}

// maxPooledWords keeps one huge command from leaving its arrays in the pool.
const maxPooledWords = 64 << 10

func (e *Executor) freeBatch(b *batch) {
	if cap(b.data) > window && e.withheld.Load() > window {
		return // memory is short, and a pool would keep this through a collection
	}
	if cap(b.words) > maxPooledWords {
		b.words, b.marks, b.reqs = nil, nil, nil
	}
	b.data, b.words, b.reqs, b.next = b.data[:0], b.words[:0], b.reqs[:0], nil
	e.batches.put(b, cap(b.data))
}

// Feed parses bytes from the client, and queues the commands that they finish
// for the next [Executor.Drive]. It does not keep p.
func (c *Conn) Feed(p []byte) {
	if c.intake.isDiscarding() {
		return
	}
	if c.pastWindow() {
		c.queueRaw(p)
	} else if b := c.extend(p); b != nil {
		c.parse(b)
	}
}

// extend returns a batch of the unfinished command, if there is one, and p; or nil, as reserve does.
func (c *Conn) extend(p []byte) *batch {
	b := c.reserve(len(p))
	if b != nil {
		b.data = append(b.data, p...)
	}
	return b
}

// Missing is how many more bytes the unfinished command is known to need. It
// is 0 while input is not being parsed.
func (c *Conn) Missing() int {
	if c.pastWindow() || c.partial == nil {
		return 0
	}
	return max(c.parser.Size()-len(c.partial.data), 1)
}

// Space offers room at the end of the unfinished command, so that a large one
// is read into place. Missing must not be 0. Follow it with [Conn.Filled].
func (c *Conn) Space() []byte {
	want, missing := readAhead/2, max(c.parser.Size()-len(c.partial.data), 1)
	if c.parser.Size() > 0 {
		want = min(want, missing)
	}
	b := c.reserve(want)
	if b == nil {
		return make([]byte, want) // which Filled throws away
	}
	c.setPartial(b)
	return b.data[len(b.data):min(cap(b.data), len(b.data)+missing+readAhead)]
}

// Filled is Feed for n bytes that were read into [Conn.Space].
func (c *Conn) Filled(n int) {
	if c.intake.isDiscarding() {
		c.setPartial(nil)
		return
	}
	b := c.partial
	b.data = b.data[:len(b.data)+n]
	c.parse(b)
}

// End says that no more input will be fed. The connection closes once it has
// answered what came before.
func (c *Conn) End() {
	c.intake.discard()
	if c.backlog.Load() == 0 {
		c.setPartial(nil)
	}
	if c.intake.disconnect() {
		c.exec.post(message{kind: msgEnd, conn: c})
	}
}

// reserve returns a batch that holds the unfinished command, if there is one,
// and has room for n more bytes. It grows in proportion to what has arrived. The
// length that the command declares only caps that, since a client can lie.
// It returns nil if the connection has been cut for what the batch would take.
func (c *Conn) reserve(n int) *batch {
	old := c.partial
	if old == nil {
		return c.exec.newBatch(n)
	}
	need := len(old.data) + n
	if need <= cap(old.data) {
		return old
	}
	size := 2 * len(old.data)
	if claimed := c.parser.Size(); claimed > 0 {
		size = min(claimed, 4*len(old.data)+n)
	}
	size = max(need, min(size, c.budget.limits.Input))
	if size > window {
		size = min(size, max(need+need/8, cap(old.data)+int(c.room()/2)))
		if !c.makeRoom(size - cap(old.data)) {
			c.setPartial(nil)
			return nil
		}
	}
	b := c.exec.newBatch(size)
	for piece := range slices.Chunk(old.data, maxCopy) {
		if len(b.data) > 0 {
			runtime.Gosched()
		}
		b.data = append(b.data, piece...)
	}
	c.setPartial(b)
	return b
}

// setPartial replaces the batch of the unfinished command, freeing the old one.
func (c *Conn) setPartial(b *batch) {
	if old := c.swapPartial(b); old != nil && old != b {
		c.exec.freeBatch(old)
	}
}

func (c *Conn) swapPartial(b *batch) (old *batch) {
	old, c.partial = c.partial, b
	if old != b {
		var size int64
		if b != nil {
			size = int64(cap(b.data))
		}
		c.addUsed(size - c.unparsed.Swap(size))
	}
	return old
}

// parse submits the whole commands in b, and keeps the rest for next time.
func (c *Conn) parse(b *batch) {
	whole, err := c.split(b)
	if whole != nil {
		c.submit(whole)
	}
	if err != nil {
		c.exec.send(message{kind: msgLast, conn: c, err: c.fail(err)})
		return
	}
	if c.login.isRestricted() {
		c.reportOversized()
	}
	c.checkInput()
}

// checkInput follows new input. A full input cuts a blocked client, and may let a
// stalled one run again.
func (c *Conn) checkInput() {
	if c.wait.isBlocked() && c.inputFull() {
		c.Cut(fmt.Errorf("client sent more than the limit of %d bytes of pending input while blocked", c.budget.limits.Input))
	} else {
		c.unstall()
	}
}

// split returns b with its whole commands matched, or nil if it has none. What
// follows them becomes the unfinished command.
func (c *Conn) split(b *batch) (whole *batch, err error) {
	rest := b.data
	for len(rest) > 0 {
		var n int
		first := len(b.words)
		if b.words, n, err = c.parser.Parse(b.words, rest); n == 0 {
			break
		}
		if len(b.words) > first {
			if isHTTP(b.words[first]) {
				err = errHTTP
				break
			}
			b.reqs = append(b.reqs, dispatch.Request{}) // filled in afterwards, which is faster than copying a literal
			b.reqs[len(b.reqs)-1].Words = b.words[first:]
		}
		rest = rest[n:]
		if len(b.reqs) == sampleSize {
			b.makeRoom(len(b.data) - len(rest))
		}
	}
	if len(rest) == len(b.data) && err == nil {
		c.setPartial(b)
		return nil, nil
	}
	var tail *batch
	if len(rest) > 0 && err == nil {
		tail = c.exec.newBatch(len(rest))
		tail.data = append(tail.data, rest...)
	}
	c.swapPartial(tail)
	if len(b.reqs) == 0 {
		c.exec.freeBatch(b)
		return nil, err
	}
	c.match(b)
	return b, err
}

// match finds the routes of a batch's requests.
func (c *Conn) match(b *batch) {
	c.intake.clearOversized() // the unfinished command is whole now
	b.marks = slices.Grow(b.marks[:0], len(b.words))[:len(b.words)]
	clear(b.marks)
	from := 0
	for i := range b.reqs {
		req := &b.reqs[i]
		to := from + len(req.Words) // b.words may have moved since
		req.Words, req.Marks = b.words[from:to:to], b.marks[from:to:to]
		c.exec.engine.Match(c.peer.Dialect, req)
		from = to
	}
}

// submit sends a batch to the consumer.
func (c *Conn) submit(b *batch) {
	c.count(b)
	if !c.exec.send(message{kind: msgRequests, conn: c, batch: b, at: c.exec.consumer.clock()}) {
		c.recycle(b)
	}
}

// count adds a batch to the pending input, until it is recycled.
func (c *Conn) count(b *batch) {
	b.cost = cap(b.data) + cap(b.marks) + sizeOf(b.words) + sizeOf(b.reqs)
	c.addQueued(b.cost)
}

func sizeOf[T any](s []T) int { return cap(s) * int(reflect.TypeFor[T]().Size()) }

func (c *Conn) recycle(b *batch) {
	c.addQueued(-b.cost)
	if !b.raw() {
		c.exec.freeBatch(b)
		return
	}
	b.data, b.next = b.data[:0], nil
	c.exec.rawBatches.put(b, cap(b.data))
	c.backlog.Add(-1)
}

func (c *Conn) addQueued(n int) {
	c.queued.Add(int64(n))
	c.addUsed(int64(n))
}

// fail refuses further input, and returns what to tell the client.
func (c *Conn) fail(err error) error {
	c.intake.discard()
	if errors.Is(err, errHTTP) {
		c.warnOfHTTP()
		err = nil // a browser is told nothing
	}
	if bad, ok := errors.AsType[*resp.ProtocolError](err); ok && bad.Limit != "" {
		c.reportLimit(zap.Error(err), zap.String("limit", bad.Limit))
	}
	return err
}
