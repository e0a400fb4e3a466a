package hyperloglog

// This file hashes elements, and estimates their number from the registers.

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// rankBits is how many bits of a hash are left for a register's value.
const rankBits = 64 - indexBits

// locate returns the register that an element raises.
func locate(element []byte, yield func()) register {
	hash := murmur(element, yield)
	return register{int(hash % registerCount), byte(bits.TrailingZeros64(hash>>indexBits|1<<rankBits) + 1)}
}

// murmur is MurmurHash64A, with the seed that the format fixes.
func murmur(data []byte, yield func()) uint64 {
	const seed, factor, shift = 0xadc83b19, 0xc6a4a7935bd1e995, 47
	hash := seed ^ uint64(len(data))*factor
	for ; len(data) >= 8; data = data[8:] {
		k := binary.LittleEndian.Uint64(data) * factor
		hash = (hash ^ (k^k>>shift)*factor) * factor
		if len(data)%(64<<10) < 8 {
			yield()
		}
	}
	if len(data) > 0 {
		var tail [8]byte
		copy(tail[:], data)
		hash = (hash ^ binary.LittleEndian.Uint64(tail[:])) * factor
	}
	hash = (hash ^ hash>>shift) * factor
	return hash ^ hash>>shift
}

// estimate is Otmar Ertl's improved estimator, which needs no correction for small or large counts.
func (all *registers) estimate() int64 {
	const m = float64(registerCount)
	var histogram [64]int
	for _, value := range all {
		histogram[value]++
	}
	z := m * tau(1-float64(histogram[rankBits+1])/m)
	for value := rankBits; value > 0; value-- {
		z = (z + float64(histogram[value])) / 2
	}
	z += m * sigma(float64(histogram[0])/m)
	return int64(min(math.Round(m*m/(2*math.Ln2)/z), 1<<62))
}

func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	for sum, weight := x, 1.0; ; weight *= 2 {
		x *= x
		if sum+x*weight == sum {
			return sum
		}
		sum += x * weight
	}
}

func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	for sum, weight := 1-x, 0.5; ; weight /= 2 {
		x = math.Sqrt(x)
		term := (1 - x) * (1 - x) * weight
		if sum-term == sum {
			return sum / 3
		}
		sum -= term
	}
}
