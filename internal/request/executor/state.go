package executor

import "sync/atomic"

// The states of a connection. Each type here is one state machine, and only the
// methods beside it change its value. The first three belong to the consumer. The
// rest are atomic, since the reader and the writer act on them too.

// runState says where a connection is in the consumer's schedule.
//
//	idle → queued → running → idle
//	                running → suspended → idle
//	                running → waiting → idle
//	       queued → idle     (a turn that runs no command)
//	idle → running → idle    (Engine.Open)
type runState uint8

const (
	idle      runState = iota // it has no request, or is stalled or closing
	queued                    // it is waiting for a turn
	running                   // the engine is running its commands
	suspended                 // a command has begun, and waits for Link.Resume
	waiting                   // its next command cannot begin until Link.Retry
)

func (l *link) markQueued()   { l.run = queued }
func (l *link) markDequeued() { l.run = idle }
func (l *link) beginRun()     { l.run = running }
func (l *link) endRun()       { l.run = idle }
func (l *link) beginWait()    { l.run = waiting }
func (l *link) endWait()      { l.run = idle }

// suspend follows endRun. A command that may wait for ever blocks the connection.
func (l *link) suspend(mayWaitForever bool) {
	l.run = suspended
	if mayWaitForever {
		l.conn.wait.block()
	}
}

// endSuspension drops the suspended request, which has finished.
func (l *link) endSuspension() {
	l.run = idle
	l.conn.wait.unblock()
	l.advance(1)
}

// inputState says whether more requests will reach the consumer. It only moves
// down the list, and may skip states.
type inputState uint8

const (
	inputOpen     inputState = iota // more may come
	inputComplete                   // the last one has been queued
	inputInvalid                    // the backlog held a protocol error; later batches are dropped
	inputEnded                      // the client has stopped sending; a blocked command is cancelled
)

// endInput records that no more requests will come.
func (l *link) endInput(how inputState) { l.input = max(l.input, how) }

// lifeState says how far a connection is in closing. It only moves down the list.
// After the last state, and once no output is on hold, [Conn.State] becomes the
// link's finalState.
type lifeState uint8

const (
	active         lifeState = iota // its requests run
	closing                         // no more will run
	closeScheduled                  // it is in consumer.toClose
	sessionClosed                   // Session.Close has returned
)

// beginClose runs no more requests. The output so far is still sent.
func (l *link) beginClose() { l.life = max(l.life, closing) }

// closeWith is beginClose, with an error as the last reply unless err is nil.
func (l *link) closeWith(err error) {
	l.closeErr = err
	l.beginClose()
}

// abort is beginClose without waiting for the client to read its output.
func (l *link) abort() {
	l.finalState = Killed
	l.beginClose()
}

// scheduleClose has the session closed once no engine call is under way.
func (k *consumer) scheduleClose(c *Conn) {
	c.link.life = closeScheduled
	k.toClose = append(k.toClose, c)
}

func (l *link) markSessionClosed() { l.life, l.session = sessionClosed, nil }

// intakeState says what becomes of the bytes that the reader feeds.
//
//	accepting ⇄ oversized, and either → discarding → disconnected
type intakeState int32

const (
	accepting    intakeState = iota // they are parsed
	oversized                       // the unfinished command is too large for a client that has not logged in
	discarding                      // they are thrown away, since the connection is going to close
	disconnected                    // there will be no more
)

type atomicIntake struct{ v atomicEnum[intakeState] }

func (s *atomicIntake) isOversized() bool    { return s.v.Load() == oversized }
func (s *atomicIntake) isDiscarding() bool   { return s.v.Load() >= discarding }
func (s *atomicIntake) isDisconnected() bool { return s.v.Load() == disconnected }

func (s *atomicIntake) markOversized() { s.v.CompareAndSwap(accepting, oversized) }

func (s *atomicIntake) clearOversized() {
	if s.isOversized() { // a load is cheaper, and this runs for each batch
		s.v.CompareAndSwap(oversized, accepting)
	}
}

func (s *atomicIntake) discard() {
	for old := s.v.Load(); old < discarding; old = s.v.Load() {
		s.v.CompareAndSwap(old, discarding)
	}
}

// disconnect reports whether this call made the change.
func (s *atomicIntake) disconnect() bool { return s.v.Swap(disconnected) != disconnected }

// waitState says what a connection is waiting for, other than a turn. It decides
// how far ahead the reader reads.
//
//	notWaiting ⇄ stalled
//	notWaiting or stalled → blocked → notWaiting
type waitState int32

const (
	notWaiting waitState = iota
	stalled              // for the client to read its output
	blocked              // for a suspended command that may never finish, such as BLPOP
)

type atomicWait struct{ v atomicEnum[waitState] }

func (s *atomicWait) isStalled() bool { return s.v.Load() == stalled }
func (s *atomicWait) isBlocked() bool { return s.v.Load() == blocked }

func (s *atomicWait) stall()   { s.v.Store(stalled) }
func (s *atomicWait) block()   { s.v.Store(blocked) }
func (s *atomicWait) unblock() { s.v.CompareAndSwap(blocked, notWaiting) }

// unstall reports whether this call made the change. It is the only transition that
// goroutines other than the consumer make.
func (s *atomicWait) unstall() bool { return s.v.CompareAndSwap(stalled, notWaiting) }

// loginState says whether the small limits of a client that has not logged in
// apply. Only the consumer changes it.
//
//	loginUnknown → restricted or unrestricted
//	restricted ⇄ unrestricted
type loginState int32

const (
	loginUnknown loginState = iota // the session is not open yet, so the limits apply
	restricted                     // the engine has turned them on
	unrestricted
)

type atomicLogin struct{ v atomicEnum[loginState] }

func (s *atomicLogin) isRestricted() bool { return s.v.Load() != unrestricted }

func (s *atomicLogin) restrict(on bool) {
	if on {
		s.v.Store(restricted)
	} else {
		s.v.Store(unrestricted)
	}
}

// opened lifts the limits, unless the engine asked for them as it opened the session.
func (s *atomicLogin) opened() { s.v.CompareAndSwap(loginUnknown, unrestricted) }

// State says whether a connection has more to send. It is what the writer goes by.
//
//	Open → Closed → Killed
//	Open → Killed
type State int32

// The states.
const (
	Open   State = iota
	Closed       // send the output that is left, then disconnect
	Killed       // likewise, but do not wait for the client
)

// State is the connection's state. Once it is not Open, [Conn.Output] has all
// the output that there will be.
func (c *Conn) State() State { return c.state.Load() }

// finish tells the writer that no more output will come.
func (c *Conn) finish(state State) {
	c.intake.discard()
	c.state.Store(state)
	c.notifier.Notify()
}

// stopWaiting stops a closed connection from waiting for its client to read.
func (c *Conn) stopWaiting() {
	if c.State() == Closed {
		c.finish(Killed)
	}
}

// An atomicEnum is an [atomic.Int32] that holds the values of one enum.
type atomicEnum[T ~int32] struct{ n atomic.Int32 }

func (e *atomicEnum[T]) Load() T     { return T(e.n.Load()) }
func (e *atomicEnum[T]) Store(to T)  { e.n.Store(int32(to)) }
func (e *atomicEnum[T]) Swap(to T) T { return T(e.n.Swap(int32(to))) }

func (e *atomicEnum[T]) CompareAndSwap(from, to T) bool {
	return e.n.CompareAndSwap(int32(from), int32(to))
}
