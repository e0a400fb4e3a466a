//go:build !race

package respmux_test

const pipedCommands = 1_000_000

const raceDetector = false
