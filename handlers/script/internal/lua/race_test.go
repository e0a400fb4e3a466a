//go:build race

package lua

// raceDetector reports whether Go's stack frames are larger than those that the machine charges for.
const raceDetector = true
