package script

import (
	"syscall"
	"time"
)

// longStep is the longest time between two readings that a stopwatch takes on trust.
const longStep = 20 * time.Millisecond

// A stopwatch measures a script's own running time. That leaves out the time for which it was
// parked, and the time for which the whole process stood still, as under SIGSTOP.
type stopwatch struct {
	parked    time.Duration // its owner adds to this
	own       time.Duration
	unparked  time.Duration // the time that was not parked, at the last reading
	sampledAt time.Duration
	used      time.Duration // the processor time of the process then, or 0
}

// read returns the running time, given the time since the start. A long step counts for no
// more than the processor time that the process has used meanwhile.
func (s *stopwatch) read(elapsed time.Duration, processorTime func() time.Duration) time.Duration {
	step := elapsed - s.parked - s.unparked
	s.unparked += step
	if elapsed-s.sampledAt >= longStep {
		used, most := processorTime(), longStep
		if s.used > 0 {
			most = max(most, used-s.used)
		}
		step, s.sampledAt, s.used = min(step, most), elapsed, used
	}
	s.own += step
	return s.own
}

// processTime returns the processor time that the process has used.
func processTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
