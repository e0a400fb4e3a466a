//go:build race

package oracle

// The race detector makes a round several times as slow, and the plain run has the rest.
const defaultRounds = 12
