// Package dispatch is the contract between the executor, which decides when a
// command runs, and the router, which knows how to run it. Keeping it here
// keeps it out of the router's public API.
//
// Unless a comment says otherwise, a method is for the consumer goroutine only.
package dispatch

import (
	"sync/atomic"
	"time"
)

// Dialect says whether commands name their group.
type Dialect uint8

// The dialects.
const (
	GroupDialect Dialect = iota // set users ann 1
	RedisDialect                // select users, then set ann 1
)

// Class is a route's place in the queue.
type Class uint8

// The classes.
const (
	Data   Class = iota
	Urgent       // health checks and administration
)

// A Request is one command. The reactor fills in Words and Marks, and
// [Engine.Match] the rest. Its memory stays as it is until the command has
// finished, which for a suspended command is [Link.Resume] or [Session.Close].
type Request struct {
	Words [][]byte // never empty
	Marks []byte   // as long as Words; Match notes here what each word matched
	Err   error    // why the command cannot run
	Route int32
	Class Class
}

// A Tenant is a group, as the executor sees it. Tenants share the consumer's time.
type Tenant struct {
	Weight int // 1 or more; may change between turns
	Share  any // the executor's own record for this tenant
}

// An Account counts the memory of a group's connections. Any goroutine may use it.
type Account struct {
	Used   atomic.Int64
	Pinned atomic.Int64 // how much of Used no disconnection would free; see Link.Pin
	Limit  atomic.Int64 // 0 for none
}

// An Engine runs commands.
type Engine interface {
	// Match finds the route of a request. Any goroutine may call it.
	Match(Dialect, *Request)
	// Start comes before any Open or Tick. If it fails, Stop is not called.
	Start(Loop) error
	// Open begins the session of a new connection.
	Open(Link) Session
	// Due is the time from which Tick has work, or Never. It is cheap, and any
	// other call on the consumer may change it.
	Due() Time
	// Tick runs the timers that are due and one bounded slice of upkeep.
	Tick(now Time)
	// SetBorrowed says whether the consumer is a caller's own goroutine, from which the engine must
	// switch to no coroutine.
	SetBorrowed(on bool)
	// FinishParked runs the parked commands to their ends, and parks no more. It comes
	// before the sessions are closed for a stop.
	FinishParked()
	// Stop comes after the last session has closed. Functions posted from now
	// on are dropped.
	Stop() error
}

// A Session is the engine's side of one connection.
type Session interface {
	// Tenant says whom the request would be charged to. It is never nil.
	Tenant(*Request) *Tenant
	// Run takes one turn. It runs requests from the front of reqs, at least
	// one unless that has to wait, and appends their replies to the link's output. It stops early when
	// the clock passes t.Deadline, when the output reaches t.MaxOutput, before
	// a request of another tenant or class, when a command suspends, and when
	// the link has been asked to close.
	Run(reqs []Request, t Turn) Result
	// Close ends the session, and cancels a suspended command.
	Close()
}

// A Turn bounds one [Session.Run].
type Turn struct {
	Now, Deadline Time
	MaxOutput     int // length of the link's output at which the turn ends
	MaxReply      int // a single reply longer than this is replaced by an error

	Waited time.Duration // since the first request could have run
}

// A Result says how a turn went.
type Result struct {
	Done int  // requests that have finished
	Now  Time // when the turn ended
	// Suspended reports that reqs[Done] has begun and is waiting. The
	// connection gets no turn until [Link.Resume].
	Suspended bool
	// Abandon, with Suspended, reports that the wait may never end by itself,
	// as with BLPOP. When such a client's input ends, or the server shuts down,
	// its session is closed at once. Other waits run to their end, so that a
	// client that only half-closed still gets its reply.
	Abandon bool
	// Waiting reports that reqs[Done] cannot begin yet, since a parked command holds its
	// group. The connection gets no turn until [Link.Retry].
	Waiting bool
}

// A Link is the executor's side of one connection.
type Link interface {
	Peer() Peer
	// Output is the buffer that replies are appended to. The pointer is the
	// same for the life of the link, but the executor takes the bytes, and
	// leaves an empty or nil slice, whenever no engine call is under way.
	Output() *[]byte
	// Flush says that output was appended outside the connection's own turn.
	// A connection that this takes past its limit is closed.
	Flush()
	// Overdrawn reports that what was flushed during this engine call, on all links,
	// has used up the clients' total limit. The link is then closed.
	Overdrawn() bool
	// Resume says that the suspended request has finished, and that its reply
	// is in the output.
	Resume()
	// Retry queues a connection whose turn ended with [Result].Waiting.
	Retry()
	// Cork has the executor leave the connection alone until as many calls of Uncork. It
	// takes no output, gives no turn, and does not close the session.
	Cork()
	Uncork()
	// Close runs no more requests, sends the output so far, and disconnects.
	// [Session.Close] follows, but never from inside an engine call.
	Close()
	// Kill is Close without waiting for the client to read its output.
	Kill()
	// Restrict turns on or off the small limits of a client that has not logged
	// in. They apply from the next request, however far input has been read.
	Restrict(on bool)
	// SetAccount has the connection's memory count toward an account, or none.
	SetAccount(*Account)
	// Charge counts n more bytes, or fewer, that the engine holds for the connection. A corked
	// link's output is counted anew too.
	Charge(n int)
	// Pin says whether a command that is under way holds memory for the connection. A pinned
	// connection is not cut for a limit that it shares with others.
	Pin(on bool)
	// Owe says whether commands that have left the queue are yet to be answered. The connection
	// then stays open after the end of its input.
	Owe(on bool)
	// Spare says whether the connection is the last to be cut for a limit that it shares.
	Spare(on bool)
	// WasCut reports whether the connection is closing for exceeding a limit.
	WasCut() bool
	// Unread reports whether it is known that nobody will read its output.
	Unread() bool
	// Gone reports whether the client's input is known to have ended.
	Gone() bool
	// Pending counts the bytes received and not yet run, and the bytes of
	// output that the socket has not yet taken.
	Pending() (in, out int)
}

// A Splicer is a link that can hold long output in pieces, outside its buffer. A piece is never
// copied again, and is held once however many of a group's connections have equal ones to send.
// Positions are offsets in [Link.Output].
type Splicer interface {
	// Splice has a copy of data sent at a position that is not before any earlier piece's. It
	// reports whether the copy takes memory, which is charged to the connection.
	Splice(at int, data []byte) (isNew bool)
	// Spliced returns the length of the pieces that the executor has yet to take, and the position of the last.
	Spliced() (length, last int)
	// Unsplice drops the pieces beyond a position.
	Unsplice(after int)
	// ShiftSplices moves the pieces beyond a position, for bytes that have been inserted there.
	ShiftSplices(after, by int)
}

// A Peer describes the other end of a link.
type Peer struct {
	Dialect       Dialect
	Network       string // "tcp" or "unix"; empty for a caller in this process
	Remote, Local string
	FD            int // -1 if there is none
}

// A Loop is the consumer, as the engine sees it.
type Loop interface {
	// Post has fn run on the consumer between turns, in the order posted. Any
	// goroutine may call it, and it never blocks.
	Post(fn func())
	// Withhold lowers the limit on all clients' memory by n bytes, in place of any earlier amount.
	Withhold(n int64)
	// Schedule has job run as one turn in a tenant's share. It is how a parked command goes on.
	Schedule(tenant *Tenant, job func())
	// ServeOthers is for a command that has held the consumer too long. It
	// gives the reactors their threads back, and gives each other connection
	// that has a request waiting one turn, from inside the current turn. It
	// runs no posted function, scheduled job, Tick or Session.Close.
	ServeOthers()
	// Hold keeps back all output that has not yet left the consumer, on every
	// connection, and all that follows, until release is called. Output made
	// before a later Hold does not wait for that one. Holds are released in the
	// order taken, on the consumer. An append log uses this to sync a write
	// before any client learns of it.
	Hold() (release func())
	// BeforeOutput has fn called on the consumer once the present round of turns is
	// over, and keeps back all output until then. A round ends when the consumer gives
	// up its thread. Fn may call DropHeld, and must not run a command.
	BeforeOutput(fn func())
	// AfterOutput has fn called when output made now would leave, or is dropped. Fn must not
	// call the engine.
	AfterOutput(fn func(dropped bool))
	// DropHeld discards the output that is on hold, and kills its connections.
	DropHeld()
}

// Time is a reading of the monotonic clock, in nanoseconds.
type Time int64

// Never is later than any reading.
const Never Time = 1<<63 - 1

var epoch = time.Now()

// Now reads the monotonic clock. Any goroutine may call it.
func Now() Time { return Time(time.Since(epoch)) }

// Add returns t+d, or Never if that overflows.
func (t Time) Add(d time.Duration) Time {
	if d > 0 && t > Never-Time(d) {
		return Never
	}
	return t + Time(d)
}

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }
