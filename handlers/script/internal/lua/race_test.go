//go:build race

package lua

// isRace reports whether Go's stack frames are larger than those that the machine charges for.
const isRace = true
