package lua

import (
	"math"
)

// MessagePack's type bytes. Each wider form of a type follows the one named.
const (
	packFixMap   = 0x80
	packFixArray = 0x90
	packFixStr   = 0xa0
	packNil      = 0xc0
	packFalse    = 0xc2
	packTrue     = 0xc3
	packFloat32  = 0xca
	packFloat64  = 0xcb
	packUint8    = 0xcc
	packInt8     = 0xd0
	packStr8     = 0xd9
	packArray16  = 0xdc
	packMap16    = 0xde
	packNegative = 0xe0
)

// maxPackDepth is where cmsgpack writes nil for a table, which ends a cycle.
const maxPackDepth = 16

func msgpackLibrary() Library {
	return Library{
		"pack": func(c Call) int {
			c.require(c.count > 0, 0, "MessagePack pack needs input.")
			var b []byte
			for i := range c.count {
				b = c.appendPacked(b, c.Arg(i+1), 0)
			}
			return c.returnBuilt(b)
		},
		"unpack":       func(c Call) int { return c.unpackFrom(0, math.MaxInt) - 1 },
		"unpack_one":   func(c Call) int { return c.unpackFrom(c.integerOr(2, 0), 1) },
		"unpack_limit": func(c Call) int { return c.unpackFrom(c.integerOr(3, 0), c.integer(2)) },
	}
}

func (c Call) appendPacked(b []byte, v Value, depth int) []byte {
	c.t.m.Spend(8)
	b = c.t.m.add(b, "")
	switch v.Kind() {
	case KindBool:
		if v.Truthy() {
			return append(b, packTrue)
		}
		return append(b, packFalse)
	case KindNumber:
		return appendPackedNumber(b, v.number())
	case KindString:
		s := v.str()
		if len(s) < 32 {
			return c.t.m.add(append(b, packFixStr|byte(len(s))), s)
		}
		return c.t.m.add(appendWidened(b, packStr8, 1, uint64(len(s)), uint64(len(s))), s)
	case KindTable:
		if depth < maxPackDepth {
			return c.appendPackedTable(b, v.table(), depth)
		}
	}
	return append(b, packNil)
}

func (c Call) appendPackedTable(b []byte, t *Table, depth int) []byte {
	count, highest := c.shape(t)
	isArray := highest == float64(count)
	short, long := byte(packFixMap), byte(packMap16)
	if isArray {
		short, long = packFixArray, packArray16
	}
	if count < 16 {
		b = append(b, short|byte(count))
	} else {
		b = appendWidened(b, long, 2, uint64(count), uint64(count))
	}
	if isArray {
		for i := range count {
			b = c.appendPacked(b, t.At(i+1), depth+1)
		}
		return b
	}
	for key, v := range c.t.m.All(t) {
		b = c.appendPacked(c.appendPacked(b, key, depth+1), v, depth+1)
	}
	return b
}

func appendPackedNumber(b []byte, x float64) []byte {
	switch n := Truncate(x); {
	case float64(n) != x && float64(float32(x)) == x:
		return appendUint(append(b, packFloat32), uint64(math.Float32bits(float32(x))), 4, true)
	case float64(n) != x:
		return appendUint(append(b, packFloat64), math.Float64bits(x), 8, true)
	case n >= -32 && n < 128:
		return append(b, byte(n))
	case n > 0:
		return appendWidened(b, packUint8, 1, uint64(n), uint64(n))
	default:
		return appendWidened(b, packInt8, 1, uint64(^n)<<1, uint64(n))
	}
}

// appendWidened appends n in the narrowest form of a type that holds magnitude.
func appendWidened(b []byte, kind byte, size int, magnitude, n uint64) []byte {
	for magnitude>>(8*size) != 0 {
		kind, size = kind+1, size*2
	}
	return appendUint(append(b, kind), n, size, true)
}

// unpackFrom pushes the offset that follows, or -1 at the end, and then at most
// so many values.
func (c Call) unpackFrom(offset, most int) int {
	data := c.Str(1)
	if offset < 0 || most < 0 {
		c.Fail("Invalid request to unpack with offset of %d and limit of %d.", offset, most)
	} else if offset > len(data) {
		c.Fail("Start offset %d greater than input length %d.", offset, len(data))
	}
	u := unpacker{Call: c, rest: data[offset:]}
	results := []Value{Int(-1)}
	for u.rest != "" && len(results) <= most {
		results = append(results, u.value(0))
		if len(results) > maxValues {
			c.Fail("too many return values at once; use unpack_one or unpack_limit instead.")
		}
	}
	if u.rest != "" {
		results[0] = Number(float64(len(data) - len(u.rest)))
	}
	return c.Return(results...)
}

type unpacker struct {
	Call
	rest string
}

func (u *unpacker) take(n int) string {
	if n > len(u.rest) {
		u.Fail("Missing bytes in input.")
	}
	taken := u.rest[:n]
	u.rest = u.rest[n:]
	return taken
}

func (u *unpacker) uint(size int) uint64 { return readUint(u.take(size), true) }

func (u *unpacker) value(depth int) Value {
	u.t.m.Spend(8)
	switch kind := u.take(1)[0]; {
	case kind < packFixMap || kind >= packNegative:
		return Number(float64(int8(kind)))
	case kind < packFixStr:
		return u.table(int(kind&15), kind < packFixArray, depth)
	case kind < packNil:
		return u.t.m.Substring(u.take(int(kind & 31)))
	case kind == packNil:
		return Value{}
	case kind == packFalse || kind == packTrue:
		return Bool(kind == packTrue)
	case kind == packFloat32:
		return Number(float64(math.Float32frombits(uint32(u.uint(4)))))
	case kind == packFloat64:
		return Number(math.Float64frombits(u.uint(8)))
	case kind >= packUint8 && kind < packInt8:
		return Number(float64(u.uint(1 << (kind - packUint8))))
	case kind >= packInt8 && kind < packInt8+4:
		size := 1 << (kind - packInt8)
		return Number(float64(signed(u.uint(size), size)))
	case kind >= packStr8 && kind < packArray16:
		return u.t.m.Substring(u.take(int(u.uint(1 << (kind - packStr8)))))
	case kind >= packArray16:
		return u.table(int(u.uint(2<<(kind&1))), kind >= packMap16, depth)
	}
	u.Fail("Bad data format in input.")
	return Value{}
}

func (u *unpacker) table(n int, isMap bool, depth int) Value {
	if depth >= maxNesting {
		u.Fail("Too many nested data structures in input.")
	}
	m := u.t.m
	t := m.NewTable(0, 0) // n is only a claim
	for i := range n {
		key := Int(i + 1)
		if isMap {
			key = u.value(depth + 1)
		}
		m.Set(t, key, u.value(depth+1))
	}
	return t.Value()
}
