package cache

import (
	"math/rand/v2"
	"strconv"
	"testing"
	"time"
)

func TestIdleTimesStayRightAsTheClockWraps(t *testing.T) {
	for _, keys := range []int{10, 4 * stampBatch} {
		p, random := NewPool(), rand.New(rand.NewPCG(1, 1))
		defer p.Close()
		c, _ := p.New(Config{})
		used := make([]int64, keys)
		use := func(i int) {
			used[i] = p.Now()
			if err := c.Set([]byte(strconv.Itoa(i)), nil); err != nil {
				t.Fatal(err)
			}
			p.Maintain()
			for len(p.rounding) > 0 {
				p.Maintain()
			}
		}
		for i := range keys {
			use(i)
		}
		for range 300 {
			p.SetNow(p.Now() + 1000*random.Int64N(1<<random.IntN(16)))
			use(0) // after a long silence this one may be rounded
			use(random.IntN(keys))
			for i := 1; i < keys; i++ {
				it, _ := c.Peek([]byte(strconv.Itoa(i)))
				want := time.Duration(p.Now()-used[i]) * time.Millisecond
				if short := want - it.Idle(); short < 0 || short > 256*time.Second || short > 0 && want < time.Hour {
					t.Fatalf("key %d of %d is idle for %v, want %v", i, keys, it.Idle(), want)
				}
			}
		}
	}
}
