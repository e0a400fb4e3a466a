//go:build race

package respmux_test

// pipedCommands is fewer than a million here, since the race detector makes each slow.
const pipedCommands = 50_000

const raceDetector = true
