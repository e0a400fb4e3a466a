//go:build !race

package oracle

const defaultRounds = 40
