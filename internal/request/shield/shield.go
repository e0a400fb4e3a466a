// Package shield runs code so that its caller outlives a call of [runtime.Goexit],
// such as testing's Fatal makes. Unlike a panic, that cannot be recovered from. So the
// code runs on a coroutine, which is all that it can end.
package shield

import "iter"

// A Job is the code to run. It is an interface so that a hot path needs no closure.
type Job interface{ Run() }

// Func makes a job of a function.
type Func func()

// Run calls f.
func (f Func) Run() { f() }

// A Shield keeps its coroutines for the next job. The zero value works. It is for one
// goroutine and the jobs that this runs, which may use it in turn.
type Shield struct {
	// Off has jobs run on the caller's own goroutine, unshielded. They must not park.
	Off  bool
	idle []*worker
}

type worker struct {
	job    Job
	resume func() (Outcome, bool)
	yield  func(Outcome) bool
	stop   func()
}

// An Outcome says why a job has stopped running.
type Outcome uint8

// The outcomes.
const (
	Returned Outcome = iota
	Exited           // it called Goexit, and its deferred functions have run
	Parked           // it called [Coroutine.Park]
)

// A Coroutine is a job that has begun and not ended.
type Coroutine struct{ worker *worker }

// Park has Start or Resume return, and returns at the next Resume. It may be called from the
// job, or from one that the job runs.
func (c *Coroutine) Park() { c.worker.yield(Parked) }

// Run runs a job on the caller's thread, and reports whether it returned. If it called
// Goexit instead, its deferred functions have run. A panic is passed on.
func (s *Shield) Run(job Job) (returned bool) { return s.Start(new(Coroutine), job) == Returned }

// Start is Run for a job that may park c.
func (s *Shield) Start(c *Coroutine, job Job) Outcome {
	if s.Off {
		job.Run()
		return Returned
	}
	if last := len(s.idle) - 1; last >= 0 {
		c.worker, s.idle = s.idle[last], s.idle[:last]
	} else {
		c.worker = new(worker)
		c.worker.resume, c.worker.stop = iter.Pull(c.worker.work)
	}
	c.worker.job = job
	return s.Resume(c)
}

// maxIdle bounds the coroutines that are kept after many jobs were parked at once.
const maxIdle = 64

// Resume goes on with a job that has parked.
func (s *Shield) Resume(c *Coroutine) Outcome {
	w := c.worker
	outcome, _ := w.resume()
	switch {
	case outcome == Parked:
	case outcome == Exited:
		go w.resume() // iter.Pull passes the Goexit on to whoever lets it finish
	case len(s.idle) < maxIdle:
		w.job, s.idle = nil, append(s.idle, w)
	default:
		w.stop()
	}
	return outcome
}

func (w *worker) work(yield func(Outcome) bool) {
	w.yield = yield
	stopped := false
	defer func() {
		if v := recover(); v != nil {
			panic(v)
		}
		if !stopped {
			yield(Exited)
		}
	}()
	for !stopped {
		w.job.Run()
		stopped = !yield(Returned)
	}
}

// Close ends the coroutines. It must not be called from a job.
func (s *Shield) Close() {
	for _, w := range s.idle {
		w.stop()
	}
	s.idle = nil
}
