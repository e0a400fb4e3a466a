package executor

import (
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/resp"
)

// A Wire carries the bytes of one connection.
type Wire interface {
	// Notify says that the connection's output, state or appetite may have
	// changed. It is called on any goroutine, and must not block.
	Notify()
}

// State says whether a connection has more to send.
type State int32

// The states.
const (
	Open   State = iota
	Closed       // send the output that is left, then disconnect
	Killed       // likewise, but do not wait for the client
)

// A Conn joins a [Wire] to the queue. The wire has one reader, who may call
// Feed, Space, Filled and End, and one writer, who may call Output and Sent.
// Any goroutine may call the other methods.
type Conn struct {
	exec   *Executor
	wire   Wire
	budget *Budget
	peer   dispatch.Peer
	link   link // the consumer's

	// The reader's, unless there is a backlog.
	parser  resp.Parser
	partial *batch // holds the start of an unfinished command

	// The writer's.
	sending *chunk
	sent    int

	mu          sync.Mutex
	first, last *chunk // output that the writer has yet to take
	released    bool

	backlog                  atomic.Int32 // raw batches
	fd                       atomic.Int32
	state                    atomic.Int32
	unparsed, queued, unsent atomic.Int64 // bytes
	gone                     atomic.Bool  // the input has ended
	refusing                 atomic.Bool  // input is thrown away
	cut                      atomic.Bool  // for exceeding a limit
	unheard                  atomic.Bool  // output is thrown away
	stalled                  atomic.Bool  // it gets no turn until the client reads
	blocked                  atomic.Bool  // on a command that may wait for ever
	restricted               atomic.Bool  // it has not logged in, or not been opened yet
	oversized                atomic.Bool  // the unfinished command is too large for that
}

// NewConn returns a connection that does nothing until [Conn.Open].
func (e *Executor) NewConn(wire Wire, peer dispatch.Peer, budget *Budget) *Conn {
	c := &Conn{exec: e, wire: wire, budget: budget, peer: peer}
	c.parser.Limits = budget.requestLimits()
	c.link.conn = c
	c.restricted.Store(true)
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

// State is the connection's state. Once it is not Open, [Conn.Output] has all
// the output that there will be.
func (c *Conn) State() State { return State(c.state.Load()) }

// Pending counts the memory of requests that have not finished, and the bytes
// of output that the socket has not taken.
func (c *Conn) Pending() (in, out int) {
	return int(c.unparsed.Load() + c.queued.Load()), int(c.unsent.Load())
}

// Idle reports that every whole command so far has run, and its reply is sent.
func (c *Conn) Idle() bool { return c.queued.Load() == 0 && c.unsent.Load() == 0 }

// Ended reports that the connection takes no more input, and is going to close.
func (c *Conn) Ended() bool { return c.refusing.Load() }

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
	c.refusing.Store(true)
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
	c.gone.Store(true)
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

func (c *Conn) finish(state State) {
	c.refusing.Store(true)
	c.state.Store(int32(state))
	c.wire.Notify()
}

// hurry stops a closed connection from waiting for its client.
func (c *Conn) hurry() {
	if c.State() == Closed {
		c.finish(Killed)
	}
}
