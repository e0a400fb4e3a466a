//go:build !race

package lua

const isRace = false
