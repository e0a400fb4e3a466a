package lua

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
)

func structLibrary() Library {
	return Library{"pack": structPack, "unpack": structUnpack, "size": structSize}
}

// A field is one item of a struct format.
type field struct {
	kind      byte // i, I, f, d, c, s or x
	size      int
	bigEndian bool
	align     int
}

// padding returns the bytes that come before the field, at an offset.
func (f field) padding(offset int) int {
	if f.size == 0 || f.kind == 'c' {
		return 0
	}
	return -offset & (min(f.size, f.align) - 1)
}

// fields parses the first argument. Sizes are those of a 64-bit C compiler.
func (c Call) fields() iter.Seq[field] {
	return func(yield func(field) bool) {
		format, f := c.Str(1), field{align: 1}
		number := func(fallback int) int {
			rest := c.t.m.trimLeft(format, "0123456789")
			digits := format[:len(format)-len(rest)]
			format = rest
			if digits == "" {
				return fallback
			}
			const tooMany = 11
			digits = c.t.m.trimLeft(digits, "0")
			n, err := strconv.ParseInt(cmp.Or(digits[:min(len(digits), tooMany)], "0"), 10, 32)
			if err != nil {
				c.Fail("integral size overflow")
			}
			return int(n)
		}
		for format != "" {
			c.t.m.Spend(8)
			f.kind, format = format[0], format[1:]
			switch f.kind {
			case ' ':
				continue
			case '<', '>', '=':
				f.bigEndian = f.kind == '>'
				continue
			case '!':
				f.align = number(8)
				if f.align == 0 || f.align&(f.align-1) != 0 {
					c.Fail("alignment %d is not a power of 2", f.align)
				}
				continue
			case 'b', 'h', 'l':
				f.kind, f.size = 'i', 1<<strings.IndexByte("bh-l", f.kind)
			case 'B', 'H', 'L':
				f.kind, f.size = 'I', 1<<strings.IndexByte("BH-L", f.kind)
			case 'T':
				f.kind, f.size = 'I', 8
			case 'i', 'I':
				f.size = number(4)
				if f.size > 32 {
					c.Fail("integral size %d is larger than limit of 32", f.size)
				}
			case 'x', 'f', 'd':
				f.size = 1 << strings.IndexByte("x-fd", f.kind)
			case 'c':
				f.size = number(1)
			case 's':
				f.size = 0
			default:
				c.require(false, 1, "invalid format option '"+string(rune(f.kind))+"'")
			}
			if !yield(f) {
				return
			}
		}
	}
}

func structPack(c Call) int {
	var b []byte
	arg := 1
	for f := range c.fields() {
		b = c.t.m.add(b, strings.Repeat("\x00", f.padding(len(b))))
		if f.kind != 'x' {
			arg++
		}
		switch f.kind {
		case 'x':
			b = append(b, 0)
		case 'f':
			b = appendUint(b, uint64(math.Float32bits(float32(c.Num(arg)))), f.size, f.bigEndian)
		case 'd':
			b = appendUint(b, math.Float64bits(c.Num(arg)), f.size, f.bigEndian)
		case 's':
			b = append(c.t.m.add(b, c.Str(arg)), 0)
		case 'c':
			s := c.Str(arg)
			c.require(len(s) >= f.size, arg, "string too short")
			if f.size > 0 {
				s = s[:f.size]
			}
			b = c.t.m.add(b, s)
		default:
			b = appendUint(b, unsigned(c.Num(arg)), f.size, f.bigEndian)
		}
	}
	return c.returnBuilt(b)
}

func structUnpack(c Call) int {
	data, offset := c.Str(2), c.integerOr(3, 1)-1
	c.require(offset >= 0, 3, "offset must be 1 or greater")
	var results []Value
	for f := range c.fields() {
		offset += f.padding(offset)
		if f.kind == 'c' && f.size == 0 {
			last := len(results) - 1
			if last < 0 || !results[last].isNumber() {
				c.Fail("format 'c0' needs a previous size")
			}
			f.size, results = int(Truncate(results[last].number())), results[:last]
		}
		c.require(f.size >= 0 && f.size <= len(data)-offset, 2, "data string too short")
		if f.kind == 's' {
			f.size = c.t.m.search(data[offset:], "\x00") + 1
			if f.size == 0 {
				c.Fail("unfinished string in data")
			}
		}
		if f.kind != 'x' {
			results = append(results, f.decode(c.t.m, data[offset:offset+f.size]))
		}
		offset += f.size
		c.require(len(results) < maxValues, 1, "too many results")
	}
	return c.Return(results...) + c.returnInt(offset+1)
}

func (f field) decode(m *Machine, raw string) Value {
	switch f.kind {
	case 'c':
		return m.Substring(raw)
	case 's':
		return m.Substring(raw[:len(raw)-1])
	case 'f':
		return Number(float64(math.Float32frombits(uint32(readUint(raw, f.bigEndian)))))
	case 'd':
		return Number(math.Float64frombits(readUint(raw, f.bigEndian)))
	case 'i':
		return Number(float64(signed(readUint(raw, f.bigEndian), f.size)))
	}
	return Number(float64(readUint(raw, f.bigEndian)))
}

func structSize(c Call) int {
	size := 0
	for f := range c.fields() {
		c.require(f.kind != 's', 1, "option 's' has no fixed size")
		c.require(f.kind != 'c' || f.size > 0, 1, "option 'c0' has no fixed size")
		size += f.padding(size) + f.size
	}
	return c.returnInt(size)
}

func appendUint(b []byte, n uint64, size int, bigEndian bool) []byte {
	for i := range size {
		b = append(b, byte(n>>(8*i)))
	}
	if bigEndian {
		slices.Reverse(b[len(b)-size:])
	}
	return b
}

func readUint(raw string, bigEndian bool) (n uint64) {
	for i := range len(raw) {
		if bigEndian {
			n = n<<8 | uint64(raw[i])
		} else {
			n |= uint64(raw[i]) << (8 * i)
		}
	}
	return n
}

// signed extends the sign of an integer of so many bytes.
func signed(n uint64, size int) int64 {
	spare := max(64-8*size, 0)
	return int64(n<<spare) >> spare
}
