//go:build !amd64

package dispatch

// counter stands still, so a [Stopwatch] always reads the clock.
func counter() uint64 { return 0 }
