package executor

import (
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/resp"
)

// A Notifier wakes the reader and the writer of one connection.
type Notifier interface {
	// Notify says that the connection's output, [State] or [ReadMode] may have
	// changed. It is called on any goroutine, and must not block. The owner of a
	// [Budget] calls its Enforce here.
	Notify()
}

// A Conn joins a client to the queue. It has one reader, who may call
// Feed, Space, Filled and End, and one writer, who may call Output and Sent.
// Any goroutine may call the other methods.
type Conn struct {
	exec     *Executor
	notifier Notifier
	budget   *Budget
	peer     dispatch.Peer
	link     link // for the consumer only

	// For the reader only, or for the consumer while there is a backlog.
	parser  resp.Parser
	partial *batch // holds the start of an unfinished command

	// For the writer only.
	sending *chunk
	sent    int

	mu          sync.Mutex
	first, last *chunk // output that the writer has yet to take
	released    bool   // Release has been called

	backlog                  atomic.Int32 // raw batches
	fd                       atomic.Int32
	unparsed, queued, unsent atomic.Int64 // bytes
	unsentPieces             atomic.Int64 // how much of unsent is in pieces

	owed   atomic.Bool  // see dispatch.Link.Owe
	held   atomic.Int64 // bytes that the engine holds for it, and of the pieces that it pays for
	charge charge

	// See state.go.
	intake atomicIntake
	wait   atomicWait
	login  atomicLogin
	state  atomicEnum[State]

	// Each of these is set once, in any state.
	cut           atomic.Bool // it has exceeded a limit
	outputIgnored atomic.Bool // nobody will read its output
}

// NewConn returns a connection that does nothing until [Conn.Open].
func (e *Executor) NewConn(notifier Notifier, peer dispatch.Peer, budget *Budget) *Conn {
	c := &Conn{exec: e, notifier: notifier, budget: budget, peer: peer}
	c.parser.Limits = budget.requestLimits()
	c.link.conn, c.link.ticket.conn, c.link.finalState = c, c, Closed
	c.SetFD(peer.FD)
	return c
}

// Open begins the session. The caller must [Conn.Release] it in the end.
func (c *Conn) Open() {
	if !c.exec.post(message{kind: msgOpen, conn: c}) {
		c.finish(Killed)
	}
}

// SetFD records the descriptor that the connection now has.
func (c *Conn) SetFD(fd int) { c.fd.Store(int32(fd)) }

// Pending counts the memory of requests that have not finished, and the bytes
// of output that the socket has not taken.
func (c *Conn) Pending() (in, out int) {
	return int(c.unparsed.Load() + c.queued.Load()), int(c.unsent.Load())
}

// Idle reports that every whole command so far has run, and its reply is sent.
func (c *Conn) Idle() bool { return c.queued.Load() == 0 && !c.owed.Load() && c.unsent.Load() == 0 }

// Blocked reports that the running command may wait for as long as its client likes.
func (c *Conn) Blocked() bool { return c.wait.isBlocked() }

// Ended reports that the connection takes no more input, and is going to close.
func (c *Conn) Ended() bool { return c.intake.isDiscarding() }

// Cut closes the connection for exceeding a limit. The client is sent the
// reason, if it will take it at once.
func (c *Conn) Cut(reason error) {
	if c.noteCut(reason) {
		c.exec.post(message{kind: msgCut, conn: c, err: reason})
	}
}

// WasCut reports whether the connection is closing for exceeding a limit.
func (c *Conn) WasCut() bool { return c.cut.Load() }

func (c *Conn) noteCut(reason error) (first bool) {
	if c.cut.Swap(true) {
		return false
	}
	c.intake.discard()
	c.updateAccount()
	c.exec.pieces.passOn(c)
	c.reportLimit(zap.Error(reason))
	return true
}

func (c *Conn) reportLimit(fields ...zap.Field) {
	c.budget.cuts.Add(1)
	c.exec.log.Warn("closing a client at a limit", append(fields, zap.String("client", c.peer.Remote))...)
}

// Release frees the connection's memory, and closes its session if that is
// still open. The reader and the writer must have stopped for good.
func (c *Conn) Release() {
	c.intake.disconnect()
	c.mu.Lock()
	c.setPartial(nil)
	c.released = true
	c.mu.Unlock()
	for out := c.Output(); len(out) > 0; out = c.Output() {
		c.Sent(len(out))
	}
	if c.State() == Open {
		c.exec.post(message{kind: msgCut, conn: c})
	}
}
