package evict

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAdaptiveKeepsAHotSetThroughAScan(t *testing.T) {
	for _, capacity := range []int{10, 100, 2000} {
		for seed := range uint64(3) {
			s := newStore(NewAdaptive(newArena(t), seed), capacity)
			hot := span(-capacity, capacity/2)
			s.use(slices.Repeat(hot, 3)...)
			s.use(span(0, 20*capacity)...)
			if kept := s.use(hot...); kept < len(hot)*95/100 {
				t.Errorf("capacity %d, seed %d: kept %d of %d hot keys", capacity, seed, kept, len(hot))
			}
		}
	}
}

func TestAdaptiveKeepsTheNewestOfKeysThatNobodyReads(t *testing.T) {
	for _, capacity := range []int{10, 100, 2000} {
		s := newStore(NewAdaptive(newArena(t), 1), capacity)
		s.use(span(0, 10*capacity)...)
		newest := span(10*capacity-capacity/2, capacity/2)
		if kept := s.use(newest...); kept < len(newest)*95/100 {
			t.Errorf("capacity %d: kept %d of the newest %d keys", capacity, kept, len(newest))
		}
	}
}

func TestAdaptiveKeepsPartOfALoopLargerThanTheCache(t *testing.T) {
	const capacity = 1000
	for _, length := range []int{1100, 2000, 5000} {
		s := newStore(NewAdaptive(newArena(t), 1), capacity)
		s.use(slices.Repeat(span(0, length), 5)...)
		// No policy can average more than capacity hits a pass, and LRU gets none.
		if hits := s.use(slices.Repeat(span(0, length), 10)...) / 10; hits < capacity*85/100 {
			t.Errorf("loop of %d: %d hits a pass with room for %d keys", length, hits, capacity)
		}
	}
}

func TestAdaptiveFollowsAShiftingHotSet(t *testing.T) {
	const capacity, hot, shifts = 1000, 800, 10
	r := rand.New(rand.NewPCG(1, 1))
	adaptive, lru := newStore(NewAdaptive(newArena(t), 1), capacity), newStore(NewLRU(newArena(t)), capacity)
	var got, want int
	for i := range shifts * 20_000 {
		key := i/20_000*hot + r.IntN(hot)
		got += adaptive.use(key)
		want += lru.use(key)
	}
	// LRU is the best possible here, and misses each key once.
	if extra := want - got; extra > shifts*hot*3/4 {
		t.Errorf("%d more misses than LRU over %d keys", extra, shifts*hot)
	}
}

func TestAdaptiveGivesBackMemoryOnceEvictionStops(t *testing.T) {
	const n = 10_000
	a := newArena(t)
	s := newStore(NewAdaptive(a, 1), n)
	s.use(span(0, 2*n)...)
	evicting := a.Live()
	for key := range 2 * n {
		s.drop(0, false)
		s.use(2*n + key)
	}
	if calm := a.Live(); evicting < 12*n || calm > 5*n {
		t.Errorf("%d keys took %d bytes while evicting and %d after", n, evicting, calm)
	}
}

func TestHistorySurvivesTheClockWrapping(t *testing.T) {
	for _, then := range []uint32{0, 1<<16 - 3, 1<<28 - 3, 1<<32 - 3} {
		h, now := newHistory(then, 7), then+10
		for _, got := range []history{h, fromNote(uint32(h)&noteMask, now)} {
			if got.age(now) != 10 || got.class() != 7 {
				t.Errorf("used at %d: age %d and class %d, want 10 and 7", then, got.age(now), got.class())
			}
		}
	}
}

func TestBandsCoverEveryAge(t *testing.T) {
	for age := range uint32(maxAge + 1) {
		if b := bandOf(age); b >= bands || age < bandStart(b) || age >= bandStart(b+1) {
			t.Fatalf("age %d is in band %d, which starts at %d", age, b, bandStart(b))
		}
	}
}
