//go:build !race

package sharded

const largeKey = 1_000_000
