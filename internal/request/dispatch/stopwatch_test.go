package dispatch

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestAStopwatchKeepsCloseToTheClock(t *testing.T) {
	const steps = 400_000
	for name, tc := range map[string]struct {
		counter  func(now Time, r *rand.Rand) uint64
		within   time.Duration
		readings int // at most
	}{
		"a counter of 2.5 GHz": {func(now Time, _ *rand.Rand) uint64 { return uint64(now) * 5 / 2 }, 50, steps / 3},
		"one that is too slow": {func(now Time, _ *rand.Rand) uint64 { return uint64(now) / 40 }, 0, steps},
		"one that stands":      {func(Time, *rand.Rand) uint64 { return 0 }, 0, steps},
		"one that differs by core": {func(now Time, r *rand.Rand) uint64 {
			return uint64(now)*3 + r.Uint64N(2)*40_000
		}, 66 * time.Microsecond, steps},
		"one that starts again": {func(now Time, _ *rand.Rand) uint64 { return uint64(now) * 3 % 7e8 }, 66 * time.Microsecond, steps},
	} {
		t.Run(name, func(t *testing.T) {
			var s Stopwatch
			var now, last Time
			r, readings := rand.New(rand.NewPCG(1, 2)), 0
			for range steps {
				now += Time(r.IntN(4000))
				got := s.time(tc.counter(now, r), func() Time { readings++; return now })
				if got < last || got.Sub(now).Abs() > tc.within {
					t.Fatalf("at %d it says %d, after %d", now, got, last)
				}
				last = got
			}
			if readings > tc.readings {
				t.Errorf("it read the clock %d times in %d", readings, steps)
			}
		})
	}
}
