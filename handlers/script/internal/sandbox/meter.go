package sandbox

import (
	"errors"
	"runtime"
	"runtime/metrics"
	"time"
)

// ErrMemory ends a run that needs more than [Limits].Memory.
var ErrMemory = errors.New("out of memory")

// Limits bound one run.
type Limits struct {
	// Memory is how far the Go heap may grow. One string may take a quarter of it.
	Memory int64
	// Poll is called about once a millisecond. An error ends the run.
	Poll func(elapsed time.Duration) error
}

const (
	pollEvery    = time.Millisecond
	usualStride  = 128 // steps between looks at the clock
	bytesPerStep = 64
	largeString  = 1 << 20
)

// A halt is panicked to end a run. Unlike a Lua error, it passes through pcall.
type halt struct{ cause error }

// A meter counts a run's steps, and now and then checks its limits.
//
// Gopher-lua has no instruction hook, but asks its context for Done before each
// instruction. The meter poses as that context, and so gets control on the
// script's own goroutine, without a timer.
type meter struct {
	limits       Limits
	fuel, stride int
	start        time.Time
	nextPoll     time.Duration

	sampled          bool
	ceiling, collect int64 // the heap sizes at which to give up, and to find out
	heap             [1]metrics.Sample
}

func (m *meter) Deadline() (time.Time, bool) { return time.Time{}, false }
func (m *meter) Err() error                  { return nil }
func (m *meter) Value(any) any               { return nil }

func (m *meter) Done() <-chan struct{} {
	m.Spend(1)
	return nil
}

func (m *meter) begin(limits Limits) {
	*m = meter{limits: limits, fuel: usualStride, stride: usualStride, start: time.Now(), nextPoll: pollEvery}
}

// Halt ends the run with cause. It does not return.
func (m *meter) Halt(cause error) { panic(halt{cause}) }

// Spend accounts for work worth so many instructions. It may end the run.
func (m *meter) Spend(steps int) {
	m.fuel -= steps
	if m.fuel < 0 {
		m.Check()
	}
}

// Holds tells the meter that the script has been given a string of n bytes. One
// instruction on a large string is slow, so from then on each is timed.
func (m *meter) Holds(n int) {
	if n >= largeString {
		m.fuel, m.stride = 0, 0
	}
}

// reserve accounts for a string of n bytes that is about to be made.
func (m *meter) reserve(n int) {
	if int64(n) > m.limits.Memory/4 {
		m.Halt(ErrMemory)
	}
	m.Spend(n / bytesPerStep)
	m.Holds(n)
}

// add appends to a string that is being built.
func (m *meter) add(b []byte, s string) []byte {
	if int64(len(b)+len(s)) > m.limits.Memory/4 {
		m.Halt(ErrMemory)
	}
	m.Spend(1 + len(s)/bytesPerStep)
	return append(b, s...)
}

// Check looks at the limits now, after work of unknown length. It may end the run.
func (m *meter) Check() {
	m.fuel = m.stride
	elapsed := time.Since(m.start)
	if elapsed < m.nextPoll {
		return
	}
	m.nextPoll = elapsed + pollEvery
	if err := m.limits.Poll(elapsed); err != nil {
		m.Halt(err)
	}
	switch heap := m.heapBytes(); {
	case !m.sampled:
		m.sampled, m.ceiling = true, heap+m.limits.Memory
		m.collect = m.ceiling
	case heap > m.collect:
		runtime.GC() // garbage does not count
		heap = m.heapBytes()
		if heap > m.ceiling {
			m.Halt(ErrMemory)
		}
		m.collect = max(m.ceiling, heap+m.limits.Memory/4)
	}
}

func (m *meter) heapBytes() int64 {
	m.heap[0].Name = "/memory/classes/heap/objects:bytes"
	metrics.Read(m.heap[:])
	return int64(m.heap[0].Value.Uint64())
}
