package evict

import (
	"math"

	"github.com/respmux/respmux/internal/store/arena"
)

// sampleRuns is how many runs of neighbouring keys are compared for one victim.
// A run costs one cache miss, as a single key would.
const sampleRuns = 4

// A sampler holds a T for each key and finds a key of low worth among a few
// dozen. Keeping no order is what lets a hit write to one word only.
type sampler[T any] struct {
	keys  arena.Vec[T]
	dice  dice
	spare uint32 // the key last added or touched
	// recent holds the last keys added, which join every sample. A scan's keys
	// are then replaced by its next ones; were they left to be found by chance,
	// they would first have to fill a fifth of the cache.
	recent [4]uint32
	added  uint32
	// runnerUp came second in the last sample, and joins the next.
	runnerUp uint32
}

func (s *sampler[T]) init(a *arena.Arena, seed uint64) {
	s.keys.Init(a)
	s.dice, s.spare = newDice(seed), noKey
}

func (s *sampler[T]) add(v T) {
	s.spare = uint32(s.keys.Len())
	s.recent[s.added%uint32(len(s.recent))] = s.spare
	s.added++
	s.keys.Push(v)
}

// touch returns a key's state for the caller to update.
func (s *sampler[T]) touch(id int) *T {
	s.spare = uint32(id)
	return s.keys.At(id)
}

// remove returns the removed key's state.
func (s *sampler[T]) remove(id int) T {
	v := *s.keys.At(id)
	if last := s.keys.Pop(); id < s.keys.Len() {
		*s.keys.At(id) = last
	}
	s.spare = renumber(s.spare, id, s.keys.Len())
	s.runnerUp = renumber(s.runnerUp, id, s.keys.Len())
	for i, key := range s.recent {
		s.recent[i] = renumber(key, id, s.keys.Len())
	}
	return v
}

// victim returns the key of least worth in a sample, which is every key when
// there are few.
func (s *sampler[T]) victim(worth func(T) uint32) int {
	n := s.keys.Len()
	if n == 1 {
		return 0
	}
	// A candidate is its worth above its number, so that min compares worths.
	first, second := uint64(math.MaxUint64), uint64(math.MaxUint64)
	consider := func(key uint32, v T) {
		c := uint64(worth(v))<<32 | uint64(key)
		if c < second && c != first && key != s.spare {
			first, second = min(first, c), max(first, c)
		}
	}

	// Reading the runs before ranking any lets their cache misses overlap.
	var starts [sampleRuns]int
	var sample [sampleRuns][runLen]T
	var sizes [sampleRuns]int
	runs := (n + runLen - 1) / runLen
	for r := range min(runs, sampleRuns) {
		// One run from each quarter: keys loaded together are numbered
		// together, and may all be precious.
		starts[r] = r * runLen
		if runs > sampleRuns {
			from, to := r*runs/sampleRuns, (r+1)*runs/sampleRuns
			starts[r] = (from + s.dice.roll(to-from)) * runLen
		}
		sizes[r] = copy(sample[r][:], s.keys.Eight(starts[r]))
	}
	for r, start := range starts {
		for i, v := range sample[r][:sizes[r]] {
			consider(uint32(start+i), v)
		}
	}
	for _, key := range s.recent {
		if key < uint32(n) {
			consider(key, *s.keys.At(int(key)))
		}
	}
	if s.runnerUp < uint32(n) {
		consider(s.runnerUp, *s.keys.At(int(s.runnerUp)))
	}
	s.runnerUp = uint32(second)
	return int(uint32(first))
}
