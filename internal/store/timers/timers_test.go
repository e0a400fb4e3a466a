package timers

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
)

func TestSetKnowsItsSoonestAndMeanTimes(t *testing.T) {
	var a arena.Arena
	defer a.Close()
	var s Set
	s.Init(&a)
	r := rand.New(rand.NewPCG(1, 1))
	var times []int64
	for _, target := range []int{9, 0, 70, 7, 4200, 60, 600, 0} {
		for len(times) != target {
			time, last := r.Int64N(3000), len(times)-1
			if (len(times) < target) == (r.IntN(4) > 0) || last < 0 {
				s.Add(0, time)
				times = append(times, time)
			} else {
				i := []int{s.Soonest(), r.IntN(len(times))}[r.IntN(2)]
				s.Exchange(i, last)
				s.Pop()
				times[i], times = times[last], times[:last]
			}
			a.EndEpoch()
			if len(times) == 0 {
				continue
			}
			i := r.IntN(len(times))
			times[i] = r.Int64N(3000)
			s.SetTime(i, times[i])
			var sum int64
			for _, time := range times {
				sum += time
			}
			if least := slices.Min(times); s.Least() != least || times[s.Soonest()] != least || s.Mean() != sum/int64(len(times)) {
				t.Fatalf("among %d: least %d at %d, mean %d; want %d and a sum of %d", len(times), s.Least(), s.Soonest(), s.Mean(), least, sum)
			}
		}
	}
	if s.Least() != math.MaxInt64 || a.Live() != 0 {
		t.Errorf("when empty: least %d, %d bytes", s.Least(), a.Live())
	}
	for id := range 3 {
		s.Add(id, math.MaxInt64)
	}
	if s.Mean() != math.MaxInt64 {
		t.Errorf("the mean of huge times is %d", s.Mean())
	}
}
