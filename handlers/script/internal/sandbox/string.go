package sandbox

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

func (m *Machine) openString() {
	m.AddLibrary("string", Library{
		"byte": stringByte, "char": stringChar, "format": stringFormat, "rep": stringRep,
		"find": stringFind, "match": stringMatch, "gmatch": stringGmatch, "gfind": stringGmatch, "gsub": stringGsub,
		"len":     func(c Call) int { return c.returnInt(len(c.Str(1))) },
		"sub":     func(c Call) int { return c.returnString(substring(c.Str(1), c.integer(2), c.integerOr(3, -1))) },
		"reverse": edited(slices.Reverse[[]byte]),
		"lower":   edited(flipCase('A', 'Z')),
		"upper":   edited(flipCase('a', 'z')),
	})
	meta := Record("__index", m.globals.RawGetString("string"))
	meta.RawSetString("__metatable", m.freeze(Record("__index", m.globals.RawGetString("string"))))
	// Left to itself, gopher-lua would take "010" for eight.
	for event, op := range map[string]func(x, y float64) float64{
		"__add": func(x, y float64) float64 { return x + y },
		"__sub": func(x, y float64) float64 { return x - y },
		"__mul": func(x, y float64) float64 { return x * y },
		"__div": func(x, y float64) float64 { return x / y },
		"__unm": func(x, _ float64) float64 { return -x },
		"__pow": math.Pow,
	} {
		meta.RawSetString(event, m.function(event, arithmetic(event, op)))
	}
	m.root.SetMetatable(lua.LString(""), meta)
}

func arithmetic(event string, op func(x, y float64) float64) func(Call) int {
	return func(c Call) int {
		left, right := c.L.Get(1), c.L.Get(-1)
		x, leftOK := toNumber(left)
		y, rightOK := toNumber(right)
		if leftOK && rightOK {
			return c.Return(lua.LNumber(op(x, y)))
		}
		if method := c.metamethod(event, left, right); method != lua.LNil {
			return c.Return(c.invoke(method, left, right))
		}
		if leftOK {
			left = right
		}
		return c.Fail("attempt to perform arithmetic on a %s value", left.Type())
	}
}

func edited(edit func([]byte)) func(Call) int {
	return func(c Call) int {
		b := c.m.add(nil, c.Str(1))
		edit(b)
		return c.returnString(string(b))
	}
}

func flipCase(low, high byte) func([]byte) {
	return func(b []byte) {
		for i, x := range b {
			if low <= x && x <= high {
				b[i] ^= 'a' - 'A'
			}
		}
	}
}

// absolute turns a position that may count from the end into one from 1.
func absolute(i, length int) int {
	if i < 0 {
		return max(length+i+1, 0)
	}
	return i
}

func substring(s string, first, last int) string {
	first, last = max(absolute(first, len(s)), 1), min(absolute(last, len(s)), len(s))
	if first > last {
		return ""
	}
	return s[first-1 : last]
}

func stringByte(c Call) int {
	first := c.integerOr(2, 1)
	s := substring(c.Str(1), first, c.integerOr(3, first))
	if len(s) > maxValues {
		return c.Fail("string slice too long")
	}
	c.m.Spend(len(s))
	for i := range len(s) {
		c.L.Push(lua.LNumber(s[i]))
	}
	return len(s)
}

func stringChar(c Call) int {
	b := make([]byte, c.L.GetTop())
	for i := range b {
		n := c.integer(i + 1)
		c.require(n >= 0 && n <= math.MaxUint8, i+1, "invalid value")
		b[i] = byte(n)
	}
	return c.returnString(string(b))
}

func stringRep(c Call) int {
	s, n := c.Str(1), max(c.integer(2), 0)
	c.m.reserve(len(s) * n)
	return c.returnString(strings.Repeat(s, n))
}

func stringFormat(c Call) int {
	var b []byte
	format := c.Str(1)
	for arg := 2; ; {
		literal, rest, found := strings.Cut(format, "%")
		b = c.m.add(b, literal)
		if !found {
			return c.returnString(string(b))
		}
		if strings.HasPrefix(rest, "%") {
			b, format = c.m.add(b, "%"), rest[1:]
			continue
		}
		var d directive
		d, format = c.parseDirective(rest)
		b = c.m.add(b, c.format(d, arg))
		arg++
	}
}

// A directive is one conversion of a format, such as %-5.2f.
type directive struct {
	flags            string
	width, precision int // the precision is -1 if absent
	verb             byte
}

func (c Call) parseDirective(s string) (d directive, rest string) {
	take := func(set string, most int) string {
		n := len(s) - len(strings.TrimLeft(s, set))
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
	case 'q':
		escape := strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)
		c.m.reserve(len(c.Str(arg)))
		return `"` + escape.Replace(c.Str(arg)) + `"`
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
	padding := strings.Repeat(" ", max(d.width-len(s), 0))
	if strings.Contains(d.flags, "-") {
		return s + padding
	}
	return padding + s
}
