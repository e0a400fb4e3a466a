package persist

// This file queues the log's frames, and decides when they are written and synced.

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/spool"
)

const (
	frameSize   = 128 << 10 // at which a frame takes no more units
	spareFrames = 16
	syncPause   = time.Second
	retryPause  = 100 * time.Millisecond
)

// An appender writes the log. The consumer adds units, and writes them itself before
// their replies leave, since handing that to another thread costs more than the write.
// A goroutine does what is slow: it syncs, begins new files, and retries a write until
// it works. It gives up after a failed sync, since the system may then have dropped
// bytes that it can no longer name.
type appender struct {
	report  func(*appender, status) // called on the goroutine
	backlog atomic.Int64            // bytes not yet written
	failing atomic.Bool             // since the last write that worked

	// These are the consumer's.
	started  bool
	overflow journal.Buffer // the units before the start

	wake chan struct{}
	done chan struct{}
	err  error // set before done is closed

	mu sync.Mutex
	orders
	steps          []step
	frame          []byte // being filled
	spare          [][]byte
	rotationErrors chan error // tells whoever waits for a rotation of a failed try

	out logWriter
}

// orders are what the consumer has asked of an appender.
type orders struct {
	ticket  uint64 // the latest that is to be reported
	urgent  uint64 // the latest that cannot wait for the next regular sync
	mode    Fsync
	closing bool
}

// A step writes a frame or a spool or, if it has neither, goes on to the next file.
type step struct {
	frame   []byte
	spool   *spool.Spool
	next    segment
	reached chan struct{}
}

// A status says that all before a ticket is on disk, or why it is not.
type status struct {
	ticket uint64
	err    error
	fatal  bool
}

// newAppender returns an appender that only collects units until it is started.
func newAppender(d disk, dir string, mode Fsync, report func(*appender, status)) *appender {
	return &appender{
		report: report, orders: orders{mode: mode}, out: logWriter{disk: d}, overflow: journal.Buffer{Dir: dir},
		wake: make(chan struct{}, 1), done: make(chan struct{}),
	}
}

func (a *appender) start(first segment) {
	a.takeOverflow()
	a.started, a.steps = true, slices.Insert(a.steps, 0, step{next: first, reached: make(chan struct{})})
	go func() {
		defer close(a.done)
		a.err = errors.Join(a.run(), a.out.close())
		a.discard()
		if a.err != nil {
			a.report(a, status{err: a.err, fatal: true})
		}
	}()
}

func (a *appender) append(unit journal.Unit) {
	if !a.started && unit.Spool == nil {
		a.overflow.AppendEncoded(unit.Bytes) // a snapshot may take long
		return
	}
	a.takeOverflow()
	a.enqueue(unit)
}

func (a *appender) takeOverflow() {
	if a.overflow.Size() > 0 {
		a.enqueue(a.overflow.Take())
	}
}

func (a *appender) enqueue(unit journal.Unit) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if unit.Spool != nil || len(a.frame)+len(unit.Bytes) > frameSize {
		a.endFrame()
	}
	a.backlog.Add(unit.Size())
	if unit.Spool != nil {
		a.steps = append(a.steps, step{spool: unit.Spool})
		return
	}
	switch last := len(a.spare) - 1; {
	case a.frame != nil:
	case last >= 0:
		a.frame, a.spare = a.spare[last][:frameLineSize], a.spare[:last]
	default:
		a.frame = make([]byte, frameLineSize, max(frameSize, frameLineSize+len(unit.Bytes)))
	}
	a.frame = append(a.frame, unit.Bytes...)
}

func (a *appender) endFrame() {
	if a.frame != nil {
		a.steps, a.frame = append(a.steps, step{frame: a.frame}), nil
	}
}

// discard frees what will never be written.
func (a *appender) discard() {
	a.out.mu.Lock()
	defer a.out.mu.Unlock()
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.steps {
		if s.spool != nil {
			s.spool.Close()
		}
	}
	a.steps, a.frame = nil, nil
}

func offer[T any](ch chan T, value T) {
	select {
	case ch <- value:
	default:
	}
}

func (a *appender) order(change func()) {
	a.mu.Lock()
	change()
	a.mu.Unlock()
	offer(a.wake, struct{}{})
}

// awaitSync asks for a report, with this ticket or a later one, once all that has been
// appended is on disk. With hurry, that is as soon as it can be.
func (a *appender) awaitSync(ticket uint64, hurry bool) {
	a.order(func() {
		a.ticket = ticket
		if hurry {
			a.urgent = ticket
		}
	})
}

func (a *appender) setMode(mode Fsync) { a.order(func() { a.mode = mode }) }

// close has the appender write and sync what it has, with no more retries, and end.
func (a *appender) close() {
	if a.started {
		a.order(func() { a.closing = true })
	} else {
		a.overflow.Discard()
		a.discard()
	}
}

// rotate has later units go to a new file. Any goroutine may wait for that to exist.
func (a *appender) rotate(next segment) (wait func() error) {
	reached := make(chan struct{})
	rotationErrors := make(chan error, 1)
	a.order(func() {
		a.rotationErrors = rotationErrors
		a.endFrame()
		a.steps = append(a.steps, step{next: next, reached: reached})
	})
	return func() error {
		select {
		case <-reached:
			return nil
		case err := <-rotationErrors:
			return err
		case <-a.done:
			return a.err
		}
	}
}

// flush hands all that has been appended to the system. What fails stays in the queue,
// for the goroutine to retry.
func (a *appender) flush() error {
	a.out.mu.Lock()
	defer a.out.mu.Unlock()
	if a.out.broken != nil {
		return a.out.broken
	}
	a.mu.Lock()
	a.endFrame()
	steps := a.steps // to which others only append
	a.mu.Unlock()

	done, err := 0, error(nil)
	for done < len(steps) && err == nil {
		if err = a.do(steps[done]); err == nil {
			done++
		}
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range steps[:done] {
		if cap(s.frame) == frameSize && len(a.spare) < spareFrames {
			a.spare = append(a.spare, s.frame)
		}
	}
	a.steps = slices.Delete(a.steps, 0, done)
	if err != nil {
		a.failing.Store(true)
		offer(a.rotationErrors, err)
		offer(a.wake, struct{}{})
	}
	return err
}

func (a *appender) do(s step) (err error) {
	var size int64
	switch {
	case s.frame != nil:
		size, err = int64(len(s.frame)-frameLineSize), a.out.writeFrame(s.frame)
	case s.spool != nil:
		if size, err = s.spool.Size(), a.out.writeSpool(s.spool); err == nil {
			s.spool.Close()
		}
	default:
		if err = a.out.open(s.next); err == nil {
			close(s.reached)
		}
	}
	if err == nil {
		a.backlog.Add(-size)
	}
	return err
}

func (a *appender) run() error {
	clock := time.NewTicker(syncPause)
	defer clock.Stop()
	var reported uint64
	for regular := false; ; {
		a.mu.Lock()
		o := a.orders
		a.mu.Unlock()
		recovering := a.failing.Swap(false)
		if err := a.flush(); err != nil {
			if o.closing || a.out.isBroken() {
				return err
			}
			a.report(a, status{err: err})
			time.Sleep(retryPause)
			continue
		}
		if o.urgent > reported || o.closing || recovering || regular && o.mode != Never || !a.out.hasUnsynced() {
			if err := a.out.sync(); err != nil {
				return err
			}
			if o.ticket > reported || o.closing || recovering {
				reported = o.ticket
				a.report(a, status{ticket: reported})
			}
		}
		if o.closing {
			return nil
		}
		select {
		case <-a.wake:
			regular = false
		case <-clock.C:
			regular = true
		}
	}
}
