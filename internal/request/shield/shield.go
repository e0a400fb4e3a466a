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
type Shield struct{ idle []*worker }

type worker struct {
	job    Job
	resume func() (returned, alive bool)
	stop   func()
}

// Run runs a job on the caller's thread, and reports whether it returned. If it called
// Goexit instead, its deferred functions have run. A panic is passed on.
func (s *Shield) Run(job Job) (returned bool) {
	var w *worker
	if last := len(s.idle) - 1; last >= 0 {
		w, s.idle = s.idle[last], s.idle[:last]
	} else {
		w = new(worker)
		w.resume, w.stop = iter.Pull(w.work)
	}
	w.job = job
	returned, _ = w.resume()
	w.job = nil
	if returned {
		s.idle = append(s.idle, w)
	} else {
		go w.resume() // iter.Pull passes the Goexit on to whoever lets it finish
	}
	return returned
}

func (w *worker) work(yield func(returned bool) bool) {
	stopped := false
	defer func() {
		if v := recover(); v != nil {
			panic(v)
		}
		if !stopped {
			yield(false)
		}
	}()
	for !stopped {
		w.job.Run()
		stopped = !yield(true)
	}
}

// Close ends the coroutines. It must not be called from a job.
func (s *Shield) Close() {
	for _, w := range s.idle {
		w.stop()
	}
	s.idle = nil
}
