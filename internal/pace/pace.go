// Package pace counts the work of a command, so that a long one can be parked now and then.
//
// Each call that spends steps is a safe point: other groups' commands may run before it
// returns. So it belongs only where all that groups share is in order. What the running
// unit has to itself, such as its group's values, may be half changed.
package pace

import (
	"slices"
	"unsafe"
)

const (
	// period is the number of steps between two checks. A step is the work on one
	// element, or about 100 ns.
	period = 128
	// bytesPerStep allows for a page fault on every page.
	bytesPerStep = 256
	// Piece is how many bytes are handled between two safe points.
	Piece = period * bytesPerStep
	// largeAllocation is the size from which allocating takes longer than a turn.
	largeAllocation = 512 << 10
)

// A Scheduler decides what happens at a safe point.
type Scheduler interface {
	// Checkpoint parks the running unit if it has had its turn.
	Checkpoint()
	// Offload runs work and returns when it has ended. It may park the running unit, and
	// run work on another goroutine. Allocates is the size of the large allocation that work makes, or 0.
	Offload(allocates int, work func())
	// Take is called before a large slice of size bytes is made, in place of a shorter one. It may
	// end the running command with a panic, unless that has begun to write.
	Take(size, inPlaceOf int)
}

// A Meter counts steps. The zero value has no scheduler, and never parks.
type Meter struct {
	Scheduler Scheduler
	// Always makes every safe point a check. It is for tests.
	Always bool

	left int
}

// Step counts the work on one element.
func (m *Meter) Step() { m.Spend(1) }

// Spend counts some steps.
func (m *Meter) Spend(steps int) {
	m.left -= steps
	if m.left < 0 {
		m.check()
	}
}

// StepBytes counts the work on one element of n bytes.
func (m *Meter) StepBytes(n int) { m.Spend(1 + n/bytesPerStep) }

//go:noinline
func (m *Meter) check() {
	m.left = period
	if m.Always {
		m.left = 0
	}
	if m.Scheduler != nil {
		m.Scheduler.Checkpoint()
	}
}

// Copy is the built-in copy, with safe points. Dst must not begin inside src: see [Meter.Shift].
func Copy[S ~string | ~[]byte](m *Meter, dst []byte, src S) {
	for len(src) > Piece && len(dst) > Piece {
		copy(dst, src[:Piece])
		dst, src = dst[Piece:], src[Piece:]
		m.Spend(period)
	}
	copy(dst, src)
}

// Shift moves n bytes within b, with safe points.
func (m *Meter) Shift(b []byte, to, from, n int) {
	if to < from {
		Copy(m, b[to:], b[from:from+n])
		return
	}
	for ; n > Piece; n -= Piece {
		copy(b[to+n-Piece:], b[from+n-Piece:from+n])
		m.Spend(period)
	}
	copy(b[to:], b[from:from+n])
}

// Clear is the built-in clear, with safe points.
func (m *Meter) Clear(b []byte) {
	for ; len(b) > Piece; b = b[Piece:] {
		clear(b[:Piece])
		m.Spend(period)
	}
	clear(b)
}

// Grow returns s with room for n more elements, as slices.Grow does, with safe points. A large
// slice counts as the running command's working memory.
func Grow[T any](m *Meter, s []T, n int) []T {
	if n <= cap(s)-len(s) {
		return s
	}
	return regrow(m, s, n, true)
}

// Enlarge is Grow for memory that the caller accounts for.
func Enlarge[T any](m *Meter, s []T, n int) []T {
	if n <= cap(s)-len(s) {
		return s
	}
	return regrow(m, s, n, false)
}

func regrow[T any](m *Meter, s []T, n int, counted bool) []T {
	var zero T
	size := max(int(unsafe.Sizeof(zero)), 1)
	if (len(s)+n)*size < largeAllocation || m.Scheduler == nil {
		return append(s[:cap(s)], make([]T, n-(cap(s)-len(s)))...)[:len(s)]
	}
	capacity := max(len(s)+n, len(s)+len(s)/2)
	if counted {
		m.Scheduler.Take(capacity*size, cap(s)*size)
	}
	grown := allocate[T](m, len(s), capacity)
	for at, step := 0, max(Piece/size, 1); at < len(s); at += step {
		copy(grown[at:], s[at:min(at+step, len(s))])
		m.Spend(period)
	}
	return grown
}

// allocate is make on another goroutine. The runtime clears a large block, and has the
// allocating goroutine help the collector, in one piece.
func allocate[T any](m *Meter, length, capacity int) (s []T) {
	var zero T
	m.Scheduler.Offload(capacity*int(unsafe.Sizeof(zero)), func() { s = make([]T, length, capacity) })
	return s
}

// Append is the built-in append for one element, with safe points.
func Append[T any](m *Meter, s []T, v T) []T {
	m.Step()
	return append(Grow(m, s, 1), v)
}

// AppendBytes is the built-in append for bytes, with safe points.
func AppendBytes[S ~string | ~[]byte](m *Meter, dst []byte, src S) []byte {
	dst = Grow(m, dst, len(src))
	Copy(m, dst[len(dst):len(dst)+len(src)], src)
	return dst[:len(dst)+len(src)]
}

// SortFunc is [slices.SortFunc], with safe points.
func SortFunc[T any](m *Meter, s []T, compare func(a, b T) int) {
	slices.SortFunc(s, func(a, b T) int {
		m.Step()
		return compare(a, b)
	})
}
