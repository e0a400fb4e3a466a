package lua

import (
	"math"
	"math/rand/v2"
)

func (m *Machine) openMath() {
	functions := Library{
		"max": extreme(func(x, best float64) bool { return x > best }),
		"min": extreme(func(x, best float64) bool { return x < best }),
		"frexp": func(c Call) int {
			fraction, exponent := math.Frexp(c.Num(1))
			return c.Return(Number(fraction), Int(exponent))
		},
		"ldexp": func(c Call) int { return c.Return(Number(math.Ldexp(c.Num(1), c.integer(2)))) },
		"modf": func(c Call) int {
			whole, fraction := math.Modf(c.Num(1))
			if math.IsInf(whole, 0) {
				fraction = math.Copysign(0, whole)
			}
			return c.Return(Number(whole), Number(fraction))
		},
		"random": mathRandom,
		"randomseed": func(c Call) int {
			m.random.seed(uint32(Truncate(c.Num(1))))
			return 0
		},
	}
	const degree = math.Pi / 180
	for name, fn := range map[string]func(float64) float64{
		"abs": math.Abs, "ceil": math.Ceil, "floor": math.Floor, "sqrt": math.Sqrt, "exp": math.Exp, "log": math.Log, "log10": log10,
		"sin": math.Sin, "cos": math.Cos, "tan": math.Tan, "asin": math.Asin, "acos": math.Acos, "atan": math.Atan,
		"sinh": math.Sinh, "cosh": math.Cosh, "tanh": math.Tanh,
		"deg": func(x float64) float64 { return x / degree },
		"rad": func(x float64) float64 { return x * degree },
	} {
		functions[name] = func(c Call) int { return c.Return(Number(invalid(fn(c.Num(1))))) }
	}
	for name, fn := range map[string]func(x, y float64) float64{"atan2": math.Atan2, "fmod": math.Mod, "mod": math.Mod, "pow": power} {
		functions[name] = func(c Call) int { return c.Return(Number(invalid(fn(c.Num(1), c.Num(2))))) }
	}
	contents := m.AddLibrary("math", functions)
	m.Set(contents, String("huge"), Number(math.Inf(1)))
	m.Set(contents, String("pi"), Number(math.Pi))
}

// log10 is exact for powers of ten, as C's is and Go's is not.
func log10(x float64) float64 {
	y := math.Log10(x)
	if n := math.Round(y); math.Abs(n) < 400 && math.Pow10(int(n)) == x {
		return n
	}
	return y
}

func extreme(beats func(x, best float64) bool) func(Call) int {
	return func(c Call) int {
		best := c.Num(1)
		for i := 2; i <= c.count; i++ {
			if x := c.Num(i); beats(x, best) {
				best = x
			}
		}
		return c.Return(Number(best))
	}
}

// random is the generator of POSIX's lrand48, so that a seed gives the numbers that it
// does in Redis. A run that sets none has a random one.
type random struct {
	state  uint64
	seeded bool
}

func (r *random) seed(n uint32) { *r = random{uint64(n)<<16 | 0x330e, true} }

// next returns a number from 0 up to 1.
func (r *random) next() float64 {
	if !r.seeded {
		r.seed(rand.Uint32())
	}
	r.state = (r.state*0x5deece66d + 0xb) & (1<<48 - 1)
	return float64(r.state>>17%math.MaxInt32) / math.MaxInt32
}

func mathRandom(c Call) int {
	x := c.t.m.random.next()
	n := c.count
	if n == 0 {
		return c.Return(Number(x))
	} else if n > 2 {
		return c.Fail("wrong number of arguments")
	}
	low, high := 1.0, math.Trunc(c.Num(n))
	if n > 1 {
		low = math.Trunc(c.Num(1))
	}
	c.require(low <= high, n, "interval is empty")
	return c.Return(Number(low + math.Floor(x*(high-low+1))))
}
