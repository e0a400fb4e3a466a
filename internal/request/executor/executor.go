// Package executor decides when commands run. It queues the requests of all
// connections, and has one goroutine, the consumer, run them on an engine.
//
// The consumer is a coroutine: it runs on the thread of whoever resumes it, and
// only one party may do so at a time. A reader that finds it idle resumes it
// for one short slice ([Executor.Drive]), so that a lone client does not wait
// for another thread to wake. Work that outlasts the slice, timers and posted
// functions run on a background goroutine, and readers then only enqueue.
//
// The states of a connection are in state.go.
package executor

import (
	"errors"
	"hash/maphash"
	"iter"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// ErrStopped reports that the executor has stopped, or has failed to start.
var ErrStopped = errors.New("the server has stopped")

// Options configure an [Executor]. The zero value works.
type Options struct {
	Logger *zap.Logger          // nil for silence
	Clock  func() dispatch.Time // nil for dispatch.Now
}

// An Executor owns the consumer and its queue. Any goroutine but the consumer
// may call its methods.
type Executor struct {
	engine     dispatch.Engine
	log        *zap.Logger
	consumer   consumer
	local      *Budget // of callers in this process
	batches    pool[batch]
	chunks     pool[chunk]
	rawBatches pool[batch] // a pool of their own, since they need no arrays of words
	pieces     pieces
	withheld   atomic.Int64 // see dispatch.Loop.Withhold

	resume  func() (busy, alive bool)
	handoff chan struct{} // passes the right to resume to the background goroutine
	done    chan struct{} // closed once stopErr is set and the consumer is gone

	ending          atomic.Bool  // sessions are being closed because the executor stops
	nextHTTPWarning atomic.Int64 // a dispatch.Time

	mu          sync.Mutex
	inbox       []message
	hasMessages atomic.Bool // len(inbox) > 0, for reading without the lock
	taken       bool        // someone has the right to resume the consumer
	started     bool
	stopped     bool // messages are refused
	stopErr     error
}

// A message tells the consumer of something that happened on another goroutine.
type message struct {
	kind  messageKind
	conn  *Conn
	batch *batch
	fn    func()
	err   error
	at    dispatch.Time // when batch was read
}

type messageKind uint8

const (
	msgRequests messageKind = iota // run batch
	msgOpen
	msgUnstall   // the client has made room for output
	msgOversized // the unfinished command is too large before login, as err says
	msgLast      // answer what came before, then send err, if any, and close
	msgEnd       // likewise, but the client will not wait for a blocked command
	msgCut       // send err, if any, and close at once
	msgPost      // run fn
	msgAlarm     // the engine may be due
	msgStop
)

// New returns an executor that runs nothing until [Executor.Start].
func New(engine dispatch.Engine, opts Options) *Executor {
	if opts.Logger == nil {
		opts.Logger = zap.NewNop()
	}
	if opts.Clock == nil {
		opts.Clock = dispatch.Now
	}
	e := &Executor{
		engine:  engine,
		log:     opts.Logger,
		pieces:  pieces{seed: maphash.MakeSeed(), latest: map[pieceKey]*piece{}, all: map[*piece]struct{}{}},
		handoff: make(chan struct{}, 1),
		done:    make(chan struct{}),
		taken:   true, // by Start
	}
	e.local = e.localBudget()
	e.consumer = consumer{exec: e, engine: engine, clock: opts.Clock, alarmAt: dispatch.Never, conns: map[*Conn]struct{}{}}
	return e
}

// Start starts the engine on the consumer, and returns the engine's error.
func (e *Executor) Start() error {
	if !e.launch() {
		return errors.New("the executor has already been started or stopped")
	}
	started := make(chan error, 1)
	go e.background(func() error {
		err := e.engine.Start(&e.consumer)
		started <- err
		return err
	})
	err := <-started
	if err != nil {
		<-e.done
	}
	return err
}

// Stop closes the remaining sessions, stops the engine, and returns the
// engine's error once the consumer has gone. It may be called more than once.
func (e *Executor) Stop() error {
	if e.launch() {
		go e.background(func() error { return ErrStopped })
	}
	e.ending.Store(true)
	e.post(message{kind: msgStop})
	<-e.done
	return e.stopErr
}

// launch reports whether the caller is the one to create the consumer.
func (e *Executor) launch() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	first := !e.started
	e.started = true
	return first
}

// background creates the consumer, and resumes it whenever that right is handed to it.
// The consumer always ends here, never under Drive.
func (e *Executor) background(start func() error) {
	defer close(e.done)
	e.resume, _ = iter.Pull(func(yield func(bool) bool) {
		e.consumer.yield = yield
		e.stopErr = e.consumer.run(start)
	})
	for yielded := dispatch.Now(); ; {
		busy, alive := e.resume()
		switch {
		case !alive:
			return
		case busy:
			// Readers may be waiting for this processor. If there are others, yielding wakes one of
			// their threads, which is too costly to do for each turn of a parked command.
			if now := dispatch.Now(); now.Sub(yielded) >= sliceLength || runtime.GOMAXPROCS(0) == 1 {
				yielded = now
				runtime.Gosched()
			}
		case e.release():
			<-e.handoff
		}
	}
}

// Drive has the requests fed so far run. If the consumer is idle it does so on
// the caller's thread, for one slice, and calls [Notifier.Notify] there. The
// caller must not be locked to its thread.
func (e *Executor) Drive() {
	if !e.hasMessages.Load() || !e.acquire() {
		return
	}
	if busy, _ := e.resume(); busy || !e.release() {
		e.handoff <- struct{}{}
	}
}

// acquire takes the right to resume the consumer, if nobody has it.
func (e *Executor) acquire() bool {
	e.mu.Lock()
	free := !e.taken
	e.taken = true
	e.mu.Unlock()
	return free
}

// release gives up the idle consumer, unless a message has come meanwhile.
func (e *Executor) release() bool {
	e.mu.Lock()
	idle := len(e.inbox) == 0
	e.taken = !idle
	e.mu.Unlock()
	return idle
}

// send queues a message, for the next Drive or post to deliver.
func (e *Executor) send(m message) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.stopped {
		return false
	}
	e.inbox = append(e.inbox, m)
	if len(e.inbox) == 1 {
		e.hasMessages.Store(true)
	}
	return true
}

// post queues a message, and sees that the consumer gets it.
func (e *Executor) post(m message) bool {
	ok := e.send(m)
	if ok && e.acquire() {
		e.handoff <- struct{}{}
	}
	return ok
}

// swapInbox takes the messages, and leaves spare to collect more.
func (e *Executor) swapInbox(spare []message) []message {
	e.mu.Lock()
	inbox := e.inbox
	e.inbox = spare
	e.hasMessages.Store(false)
	e.mu.Unlock()
	return inbox
}

func (e *Executor) closeInbox() {
	e.ending.Store(true)
	e.mu.Lock()
	e.stopped = true
	e.mu.Unlock()
}

// The bounds on consumer time.
const (
	turnLength = 100 * time.Microsecond // one connection's turn
	// A slice is how long the consumer keeps a thread. A reactor cannot read
	// while the consumer runs on its thread.
	sliceLength = time.Millisecond
	// Replies are sent when all the commands of one read have run, or after this long.
	replyDelay = 10 * time.Millisecond
)
