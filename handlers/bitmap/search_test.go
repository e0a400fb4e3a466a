package bitmap

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestSearchesAgreeWithLookingAtEachBit(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		bit := byte(rng.IntN(2))
		value := bytes.Repeat([]byte{bit - 1}, 1+rng.IntN(100))
		for range rng.IntN(4) {
			value[rng.IntN(len(value))] = byte(rng.Uint32())
		}
		end := rng.Int64N(8*int64(len(value)) + 1)
		start := rng.Int64N(end + 1)
		count, first := int64(0), end
		for i := start; i < end; i++ {
			b := value[i/8] >> (7 - i%8) & 1
			count += int64(b)
			if b == bit {
				first = min(first, i)
			}
		}
		if n, at := countOnes(value, start, end), findBit(value, bit, start, end); n != count || at != first {
			t.Fatalf("%x from %d to %d: %d ones and a %d at %d; want %d and %d", value, start, end, n, bit, at, count, first)
		}
	}
}
