// Package timers keeps deadlines in an arena and knows which is the soonest.
//
// Unlike a heap, it leaves each deadline where it was put, so that a caller can
// hold its position: the deadlines are a dense array, under a tree in which
// every node is the least of eight below it.
package timers

import (
	"math"
	"math/bits"
	"slices"

	"github.com/respmux/respmux/internal/store/arena"
)

// Cost is the memory that one timer takes, rounded up.
const Cost = 14

const fanOut = 8

// A Set is n timers, at positions 0 to n-1. Each has a time, which is not
// negative, and an id of the caller's. Call Init first, and do not copy it
// afterwards. An empty Set holds no memory of the arena's.
type Set struct {
	arena           *arena.Arena
	ids             arena.Vec[uint32]
	levels          []*arena.Vec[int64] // the times, then the tree; the top has at most fanOut nodes
	least           int64
	sumHigh, sumLow uint64
}

// Init says where the timers will live.
func (s *Set) Init(a *arena.Arena) {
	s.arena, s.least = a, math.MaxInt64
	s.ids.Init(a)
}

// Len is the number of timers.
func (s *Set) Len() int { return s.ids.Len() }

// Least is the soonest time, or math.MaxInt64 if there is no timer.
func (s *Set) Least() int64 { return s.least }

// Mean is the average time. There must be a timer.
func (s *Set) Mean() int64 {
	mean, _ := bits.Div64(s.sumHigh, s.sumLow, uint64(s.Len()))
	return int64(mean)
}

// Time returns the time at a position.
func (s *Set) Time(pos int) int64 { return *s.levels[0].At(pos) }

// ID returns the id at a position.
func (s *Set) ID(pos int) int { return int(*s.ids.At(pos)) }

// SetID changes the id at a position.
func (s *Set) SetID(pos, id int) { *s.ids.At(pos) = uint32(id) }

// Add adds a timer at the end, and returns its position.
func (s *Set) Add(id int, time int64) (pos int) {
	pos = s.Len()
	s.ids.Push(uint32(id))
	if len(s.levels) == 0 {
		s.addLevel()
	}
	for level := 0; ; level++ {
		v := s.levels[level]
		v.Push(math.MaxInt64)
		if v.Len() == fanOut+1 && level == len(s.levels)-1 {
			s.addLevel().Push(s.least)
		}
		if v.Len()%fanOut != 1 || v.Len() == 1 {
			break
		}
	}
	s.updateSum(0, math.MaxInt64)
	s.SetTime(pos, time)
	return pos
}

func (s *Set) addLevel() *arena.Vec[int64] {
	v := new(arena.Vec[int64])
	v.Init(s.arena)
	s.levels = append(s.levels, v)
	return v
}

// updateSum replaces one term of the sum of times.
func (s *Set) updateSum(old, time int64) {
	low, carry := bits.Add64(s.sumLow, uint64(time), 0)
	low, borrow := bits.Sub64(low, uint64(old), 0)
	s.sumHigh, s.sumLow = s.sumHigh+carry-borrow, low
}

// SetTime changes the time at a position.
func (s *Set) SetTime(pos int, time int64) {
	s.updateSum(s.Time(pos), time)
	for _, v := range s.levels {
		node := v.At(pos)
		if *node == time {
			return
		}
		*node = time
		time = slices.Min(v.Eight(pos &^ (fanOut - 1)))
		pos /= fanOut
	}
	s.least = time
}

// Exchange swaps the timers at two positions.
func (s *Set) Exchange(i, j int) {
	id, time := s.ID(i), s.Time(i)
	s.SetID(i, s.ID(j))
	s.SetTime(i, s.Time(j))
	s.SetID(j, id)
	s.SetTime(j, time)
}

// Pop removes the last timer.
func (s *Set) Pop() {
	s.SetTime(s.Len()-1, math.MaxInt64)
	s.updateSum(math.MaxInt64, 0)
	s.ids.Pop()
	for level, v := range s.levels {
		v.Pop()
		if v.Len() == fanOut { // this level becomes the top
			s.levels[level+1].Release()
			s.levels = s.levels[:level+1]
			return
		}
		if v.Len()%fanOut != 0 {
			return
		}
	}
}

// Soonest returns the position of the soonest timer. There must be one. Among
// equals it is the last, which is the cheapest to remove.
func (s *Set) Soonest() (pos int) {
	for _, v := range slices.Backward(s.levels) {
		nodes := v.Eight(pos * fanOut)
		i := len(nodes) - 1
		for nodes[i] != s.least {
			i--
		}
		pos = pos*fanOut + i
	}
	return pos
}

// Release frees a bounded part of the set, and reports whether nothing is left.
// The set is of no further use.
func (s *Set) Release() (done bool) {
	for _, v := range s.levels {
		if !v.Release() {
			return false
		}
	}
	return s.ids.Release()
}
