package lua

import (
	"math"
	"math/bits"
	"strconv"
	"strings"
)

// word returns an argument modulo 2^32, as the bit library sees it.
func (c Call) word(i int) uint32 { return uint32(Truncate(math.RoundToEven(c.Num(i)))) }

func bitLibrary() Library {
	unary := func(op func(uint32) uint32) func(Call) int {
		return func(c Call) int { return c.returnInt(int(int32(op(c.word(1))))) }
	}
	shift := func(op func(x uint32, by int) uint32) func(Call) int {
		return func(c Call) int { return c.returnInt(int(int32(op(c.word(1), int(c.word(2)&31))))) }
	}
	fold := func(op func(x, y uint32) uint32) func(Call) int {
		return func(c Call) int {
			x := c.word(1)
			for i := 2; i <= c.count; i++ {
				x = op(x, c.word(i))
			}
			return c.returnInt(int(int32(x)))
		}
	}
	return Library{
		"tobit":   unary(func(x uint32) uint32 { return x }),
		"bnot":    unary(func(x uint32) uint32 { return ^x }),
		"bswap":   unary(bits.ReverseBytes32),
		"band":    fold(func(x, y uint32) uint32 { return x & y }),
		"bor":     fold(func(x, y uint32) uint32 { return x | y }),
		"bxor":    fold(func(x, y uint32) uint32 { return x ^ y }),
		"lshift":  shift(func(x uint32, by int) uint32 { return x << by }),
		"rshift":  shift(func(x uint32, by int) uint32 { return x >> by }),
		"arshift": shift(func(x uint32, by int) uint32 { return uint32(int32(x) >> by) }),
		"rol":     shift(bits.RotateLeft32),
		"ror":     shift(func(x uint32, by int) uint32 { return bits.RotateLeft32(x, -by) }),
		"tohex":   bitToHex,
	}
}

func bitToHex(c Call) int {
	digits, n := strconv.FormatUint(1<<32|uint64(c.word(1)), 16), c.integerOr(2, 8)
	if n < 0 {
		digits, n = strings.ToUpper(digits), -n
	}
	return c.returnString(digits[len(digits)-min(n, 8):])
}
