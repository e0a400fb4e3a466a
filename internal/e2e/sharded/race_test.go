//go:build race

package sharded

const largeKey = 50_000
