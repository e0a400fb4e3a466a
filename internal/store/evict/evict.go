// Package evict holds the built-in eviction policies: [Adaptive], [LRU], [LRUK],
// [LFU] and [Random].
//
// Each has the methods of cache.Policy. It knows n keys by the numbers 0 to n-1:
// Add gives the next number, and Remove hands the removed key's number to the
// last key. No policy is told a capacity; each scales itself by n.
//
// Every method does a bounded amount of work whatever n is. What a policy holds for
// each key is in an arena, so that it goes back to the system with the keys. A policy
// is for one goroutine, and its choices depend only on its seed and the calls made.
//
// Unless it is the only key, the one most recently added or touched is never the
// victim, so a caller that must keep a victim can touch it and ask again.
package evict

// A Releaser is a policy of this package's that has memory in an arena.
type Releaser interface {
	// Release frees a bounded part of it, and reports whether nothing is left.
	// No other method may be called afterwards.
	Release() (done bool)
	inArena()
}

// arenaUser marks a [Releaser], which a plugin's policy must not pass for.
type arenaUser struct{}

func (arenaUser) inArena() {}

// runLen is how many neighbours are read together, with [arena.Vec.Eight].
const runLen = 8

// noKey is a number that no key has.
const noKey = ^uint32(0)

// renumber returns what key is called once removed has gone and last has taken
// its number.
func renumber(key uint32, removed, last int) uint32 {
	switch key {
	case uint32(removed):
		return noKey
	case uint32(last):
		return uint32(removed)
	}
	return key
}
