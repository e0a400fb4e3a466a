package diagnostics

import (
	"math"
	"math/bits"
	"time"
)

// A histogram counts durations. Each power of two is cut into steps, so a bucket
// is at most a sixteenth as wide as the values in it.
type histogram [steps * (maxBits - stepBits + 1)]int64

const (
	stepBits = 4
	steps    = 1 << stepBits
	maxBits  = 36 // of nanoseconds: what takes over a minute counts as about that
)

func (h *histogram) add(d time.Duration) {
	n := min(uint64(d), 1<<maxBits-1)
	shift := uint64(bits.Len64(n|steps)-stepBits-1) & 63 // the mask spares a check
	h[shift*steps+n>>shift]++
}

// ceiling returns the longest duration that bucket i counts.
func ceiling(i int) time.Duration {
	shift := max(i/steps-1, 0)
	return time.Duration(i-shift*steps+1)<<shift - 1
}

func (h *histogram) merge(other *histogram) {
	for i, n := range other {
		h[i] += n
	}
}

// below counts the durations that are less than a power of two.
func (h *histogram) below(limit time.Duration) (count int64) {
	for i := 0; i < len(h) && ceiling(i) < limit; i++ {
		count += h[i]
	}
	return count
}

func (h *histogram) count() int64 { return h.below(1 << maxBits) }

// percentile returns a duration that p percent of those counted do not exceed.
func (h *histogram) percentile(p float64) time.Duration {
	rank := max(int64(math.Ceil(p*float64(h.count())/100)), 1)
	for i, n := range h {
		rank -= n
		if rank <= 0 {
			return ceiling(i)
		}
	}
	return 0
}
