package lua

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

func (m *Machine) openString() {
	library := m.AddLibrary("string", Library{
		"byte": stringByte, "char": stringChar, "format": stringFormat, "rep": stringRep,
		"find": stringFind, "match": stringMatch, "gmatch": stringGmatch, "gfind": stringGmatch, "gsub": stringGsub,
		"len":     func(c Call) int { return c.returnInt(len(c.Str(1))) },
		"sub":     func(c Call) int { return c.Return(m.Substring(slice(c.Str(1), c.integer(2), c.integerOr(3, -1)))) },
		"reverse": stringReverse,
		"lower":   flipCase('A', 'Z'),
		"upper":   flipCase('a', 'z'),
	})
	m.stringMeta = m.Record("__index", library.Value()).table()
	m.stringMeta.Freeze()
}

func stringReverse(c Call) int {
	m, s := c.t.m, c.Str(1)
	b := m.newBuffer(len(s))
	for end := len(s); end > 0; end -= piece {
		at := len(b)
		b = m.Append(b, s[max(end-piece, 0):end])
		slices.Reverse(b[at:])
		m.Spend(len(b) - at)
	}
	return c.Return(String(stringOf(b)))
}

func flipCase(low, high byte) func(Call) int {
	return func(c Call) int {
		m, s := c.t.m, c.Str(1)
		b := m.Append(m.newBuffer(len(s)), s)
		for rest := b; len(rest) > 0; rest = rest[min(len(rest), piece):] {
			some := rest[:min(len(rest), piece)]
			for i, x := range some {
				if low <= x && x <= high {
					some[i] ^= 'a' - 'A'
				}
			}
			m.Spend(len(some))
		}
		return c.Return(String(stringOf(b)))
	}
}

// absolute turns a position that may count from the end into one from 1.
func absolute(i, length int) int {
	if i < 0 {
		return max(length+i+1, 0)
	}
	return i
}

func slice(s string, first, last int) string {
	first, last = max(absolute(first, len(s)), 1), min(absolute(last, len(s)), len(s))
	if first > last {
		return ""
	}
	return s[first-1 : last]
}

func stringByte(c Call) int {
	first := c.integerOr(2, 1)
	s := slice(c.Str(1), first, c.integerOr(3, first))
	if len(s) > maxValues {
		return c.Fail("string slice too long")
	}
	c.t.m.Spend(len(s))
	for i := range len(s) {
		c.t.push(Int(int(s[i])))
	}
	return len(s)
}

func stringChar(c Call) int {
	b := c.t.m.newBuffer(c.count)[:c.count]
	for i := range b {
		c.t.m.pace(i)
		n := c.integer(i + 1)
		c.require(n >= 0 && n <= math.MaxUint8, i+1, "invalid value")
		b[i] = byte(n)
	}
	return c.returnBuilt(b)
}

func stringRep(c Call) int {
	m, s := c.t.m, c.Str(1)
	size := len(s) * max(c.integer(2), 0)
	if size <= piece {
		m.chargeString(size)
		return c.Return(String(strings.Repeat(s, size/max(len(s), 1))))
	}
	b := m.Append(m.newBuffer(size), s)
	for len(b) < size {
		b = m.Append(b, stringOf(b[:min(len(b), size-len(b))]))
	}
	return c.Return(String(stringOf(b)))
}

func stringFormat(c Call) int {
	format := c.Str(1)
	b := c.t.m.add(nil, "")
	for arg := 2; ; {
		literal, rest, found := c.t.m.cut(format, "%")
		b = c.t.m.add(b, literal)
		if !found {
			return c.returnBuilt(b)
		}
		if strings.HasPrefix(rest, "%") {
			b, format = c.t.m.add(b, "%"), rest[1:]
			continue
		}
		var d directive
		d, format = c.parseDirective(rest)
		if d.verb == 'q' {
			b = c.t.m.addQuoted(b, c.Str(arg))
		} else {
			b = c.t.m.add(b, c.format(d, arg))
		}
		c.t.m.Spend(32)
		arg++
	}
}

// addQuoted appends a string as Lua source would have it.
func (m *Machine) addQuoted(b []byte, s string) []byte {
	b, copied := m.add(b, `"`), 0
	for i := range len(s) {
		m.pace(i)
		if n := strings.IndexByte("\"\\\n\r\x00", s[i]); n >= 0 {
			escapes := [...]string{`\"`, `\\`, "\\\n", `\r`, `\000`}
			b, copied = m.add(m.add(b, s[copied:i]), escapes[n]), i+1
		}
	}
	return m.add(m.add(b, s[copied:]), `"`)
}

// A directive is one conversion of a format, such as %-5.2f.
type directive struct {
	flags            string
	width, precision int // the precision is -1 if absent
	verb             byte
}

func (c Call) parseDirective(s string) (d directive, rest string) {
	if s != "" && inClass(s[0], 'a') {
		return directive{precision: -1, verb: s[0]}, s[1:]
	}
	take := func(set string, most int) string {
		head := s[:min(len(s), most+1)]
		n := len(head) - len(strings.TrimLeft(head, set))
		if n > most {
			c.Fail("invalid format (width or precision too long)")
		}
		taken := s[:n]
		s = s[n:]
		return taken
	}
	number := func() int {
		n, _ := strconv.Atoi("0" + take("0123456789", 2))
		return n
	}
	d.flags, d.width, d.precision = take("-+ #0", 5), number(), -1
	if take(".", 1) != "" {
		d.precision = number()
	}
	if s == "" {
		c.Fail("invalid option '%%' to 'format'")
	}
	d.verb = s[0]
	return d, s[1:]
}

func (c Call) format(d directive, arg int) string {
	switch d.verb {
	case 'd', 'i':
		if d.flags == "" && d.width == 0 && d.precision < 0 {
			return strconv.FormatInt(Truncate(c.Num(arg)), 10)
		}
		return fmt.Sprintf(d.spelled('d'), Truncate(c.Num(arg)))
	case 'u':
		return fmt.Sprintf(d.spelled('d'), unsigned(c.Num(arg)))
	case 'o', 'x', 'X':
		return fmt.Sprintf(d.spelled(d.verb), unsigned(c.Num(arg)))
	case 'e', 'E', 'f', 'g', 'G':
		x := c.Num(arg)
		if math.IsInf(x, 0) || math.IsNaN(x) {
			return d.pad(FormatNumber(x, 14))
		}
		if d.precision < 0 {
			d.precision = 6
		}
		return fmt.Sprintf(d.spelled(d.verb), x)
	case 'c':
		return d.pad(string([]byte{byte(c.integer(arg))}))
	case 's':
		s := c.Str(arg)
		if d.precision >= 0 {
			s = s[:min(d.precision, len(s))]
		}
		return d.pad(s)
	}
	c.Fail("invalid option '%%%c' to 'format'", d.verb)
	return ""
}

// spelled returns the directive for package fmt.
func (d directive) spelled(verb byte) string {
	s := "%" + d.flags
	if d.width > 0 {
		s += strconv.Itoa(d.width)
	}
	if d.precision >= 0 {
		s += "." + strconv.Itoa(d.precision)
	}
	return s + string(rune(verb))
}

// pad counts bytes, where package fmt would count characters.
func (d directive) pad(s string) string {
	if len(s) >= d.width {
		return s
	}
	padding := strings.Repeat(" ", d.width-len(s))
	if strings.Contains(d.flags, "-") {
		return s + padding
	}
	return padding + s
}
