package evict

import (
	"fmt"
	"testing"
)

// benchmark runs op against each policy, full and evicting, at two sizes.
func benchmark(b *testing.B, op func(p policy, n, i int)) {
	for _, n := range []int{100_000, 10_000_000} {
		for _, k := range kinds() {
			b.Run(fmt.Sprintf("%s/%d", k.name, n), func(b *testing.B) {
				a := newArena(b)
				p := k.build(a, 1)
				for key := range n {
					p.Add(hashOf(key))
				}
				for key := range n / 5 {
					replace(p, n+key)
				}
				for i := 0; b.Loop(); i++ {
					op(p, n, i)
				}
				b.ReportMetric(float64(a.Live())/float64(n), "B/key")
			})
		}
	}
}

func BenchmarkHit(b *testing.B) {
	benchmark(b, func(p policy, n, i int) { p.Touch(int(hashOf(i) >> 32 * uint64(n) >> 32)) })
}

func BenchmarkAddAndEvict(b *testing.B) {
	benchmark(b, func(p policy, n, i int) { replace(p, 2*n+i) })
}
