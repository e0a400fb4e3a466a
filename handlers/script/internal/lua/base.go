package lua

import (
	"fmt"
	"strconv"
	"strings"
)

func (m *Machine) openBase() {
	next, step := m.NewFunction(baseNext), m.NewFunction(ipairsStep)
	next.function().iterates, step.function().iterates = iteratesNext, iteratesIndexes
	m.SetGlobal("_VERSION", String("Lua 5.1"))
	m.SetGlobal("next", next)
	var kinds [KindNumber + 1]Value
	for kind := range kinds {
		kinds[kind] = String(Kind(kind).String())
	}
	m.define(m.globals, Library{
		"assert": baseAssert, "error": baseError, "pcall": basePcall, "xpcall": baseXpcall,
		"select": baseSelect, "unpack": baseUnpack, "tonumber": baseToNumber, "tostring": baseToString,
		"getmetatable": baseGetMetatable, "setmetatable": baseSetMetatable,
		"loadstring": baseLoadString, "load": baseLoad,
		"collectgarbage": baseCollectGarbage,
		"gcinfo":         func(c Call) int { return c.returnInt(int(m.allocated >> 10)) },
		"type":           func(c Call) int { return c.Return(kinds[c.value(1).Kind()]) },
		"rawequal":       func(c Call) int { return c.Return(Bool(m.rawEqual(c.value(1), c.value(2)))) },
		"pairs":          func(c Call) int { return c.Return(next, c.table(1).Value(), Value{}) },
		"ipairs":         func(c Call) int { return c.Return(step, c.table(1).Value(), Int(0)) },
		"rawget": func(c Call) int {
			t := c.table(1)
			return c.Return(t.get(m.keyFor(t, c.value(2))))
		},
		"rawset": func(c Call) int {
			m.Set(c.writableTable(1), c.value(2), c.value(3))
			return c.Return(c.Arg(1))
		},
	})
}

func baseNext(c Call) int {
	t := c.table(1)
	from := t.positionAfter(c.t.m.keyFor(t, c.Arg(2)))
	if from < 0 {
		c.t.fail("invalid key to 'next'")
	}
	key, v, _ := c.t.m.Next(t, from)
	if key.IsNil() {
		return c.Return(key)
	}
	return c.Return(key, v)
}

func ipairsStep(c Call) int {
	i := c.integer(2) + 1
	if v := c.table(1).At(i); !v.IsNil() {
		return c.Return(Int(i), v)
	}
	return 0
}

func baseAssert(c Call) int {
	switch {
	case c.value(1).Truthy():
		return c.count
	case c.has(2):
		return c.failWith(String(c.Str(2)))
	}
	return c.Fail("assertion failed!")
}

func baseError(c Call) int {
	v, level := c.Arg(1), c.integerOr(2, 1)
	if isText(v) && level > 0 {
		v = c.t.m.Join(String(c.t.position(level)), v)
	}
	return c.Raise(v)
}

// try calls the first argument with the n after it, and leaves true and the results.
func (c Call) try(n int) (results int, failure *Error) {
	t := c.t
	t.top = c.base + 1 + n
	t.push(Value{})
	copy(t.stack[c.base+1:], t.stack[c.base:c.base+1+n])
	t.stack[c.base] = Bool(true)
	failure = t.protect(func() { t.call(c.base+1, n, many) })
	return t.top - c.base, failure
}

func basePcall(c Call) int {
	c.value(1)
	results, failure := c.try(c.count - 1)
	if failure == nil {
		return results
	}
	// As in Redis, a caught error reply is its text.
	if t := failure.Value.AsTable(); t != nil && isText(t.Field("err")) {
		return c.Return(Bool(false), t.Field("err"))
	}
	return c.Return(Bool(false), failure.Value)
}

func baseXpcall(c Call) int {
	handler := c.value(2)
	results, failure := c.try(0)
	if failure == nil {
		return results
	}
	handled := String("error in error handling") // unless the handler returns
	if handler.isFunction() {
		_ = c.t.protect(func() { handled = c.t.invoke(handler, failure.Value) })
	}
	return c.Return(Bool(false), handled)
}

func baseSelect(c Call) int {
	if s, _ := c.Arg(1).AsString(); strings.HasPrefix(s, "#") {
		return c.returnInt(c.count - 1)
	}
	i := c.integer(1)
	if i < 0 {
		i += c.count
	}
	c.require(i >= 1, 1, "index out of range")
	return max(c.count-i, 0)
}

func baseUnpack(c Call) int {
	t := c.table(1)
	first, last := c.integerOr(2, 1), c.integerOr(3, t.Len())
	n := max(last-first+1, 0)
	if n > maxValues {
		return c.Fail("too many results to unpack")
	}
	c.t.m.Spend(n)
	for i := range n {
		c.t.push(t.At(first + i))
	}
	return n
}

func baseToNumber(c Call) int {
	var x float64
	var ok bool
	if base := c.integerOr(2, 10); base == 10 {
		x, ok = c.t.m.ToNumber(c.value(1))
	} else {
		x, ok = c.inBase(c.Str(1), base)
	}
	if !ok {
		return c.Return(Value{})
	}
	return c.Return(Number(x))
}

func (c Call) inBase(s string, base int) (x float64, ok bool) {
	c.require(base >= 2 && base <= 36, 2, "base out of range")
	if len(s) > piece {
		return c.t.m.parseAside(s, func(s string) (float64, bool) { return parseInBase(s, base) })
	}
	c.t.m.Spend(len(s))
	return parseInBase(s, base)
}

func parseInBase(s string, base int) (x float64, ok bool) {
	s, negative := strings.CutPrefix(strings.TrimPrefix(strings.Trim(s, spaces), "+"), "-")
	if base == 16 {
		s = strings.TrimPrefix(strings.TrimPrefix(s, "0x"), "0X")
	}
	n, err := strconv.ParseUint(s, base, 64)
	if negative && err == nil {
		n = -n // as C's strtoul does
	}
	return float64(n), err == nil || n != 0
}

func baseToString(c Call) int {
	v := c.value(1)
	if method := c.t.m.metamethod(v, eventToString); !method.IsNil() {
		return c.Return(c.t.invoke(method, v))
	}
	switch v.Kind() {
	case KindString:
		return c.Return(v)
	case KindNumber:
		return c.returnString(FormatNumber(v.number(), 14))
	case KindNil:
		return c.Return(String("nil"))
	case KindBool:
		return c.Return(String(strconv.FormatBool(v.Truthy())))
	}
	if rawEqual(v, c.t.m.null) {
		return c.Return(String("userdata: (nil)"))
	}
	return c.returnString(fmt.Sprintf("%s: %#x", v.Kind(), v.address()))
}

func baseGetMetatable(c Call) int {
	meta := c.t.m.metatable(c.value(1))
	if meta == nil {
		return c.Return(Value{})
	}
	if shown := c.t.m.metamethod(c.Arg(1), eventMetatable); !shown.IsNil() {
		return c.Return(shown)
	}
	return c.Return(meta.Value())
}

func baseSetMetatable(c Call) int {
	t, meta := c.table(1), c.Arg(2)
	c.require(c.count > 1 && (meta.IsNil() || meta.isTable()), 2, "nil or table expected")
	if !c.t.m.metamethod(t.Value(), eventMetatable).IsNil() {
		return c.Fail("cannot change a protected metatable")
	}
	c.writableTable(1).meta = meta.AsTable()
	return c.Return(t.Value())
}

func baseLoadString(c Call) int {
	source := c.Str(1)
	if c.has(2) {
		return c.load(c.Str(2), source)
	}
	return c.load(source, source)
}

func baseLoad(c Call) int {
	reader, name := c.function(1), "=(load)"
	if c.has(2) {
		name = c.Str(2)
	}
	var source []byte
	failure := c.t.protect(func() {
		for piece := c.t.invoke(reader); !piece.IsNil(); piece = c.t.invoke(reader) {
			text, ok := Text(piece)
			if !ok {
				c.Fail("reader function must return a string")
			}
			if text == "" {
				return
			}
			source = c.t.m.add(source, text)
		}
	})
	if failure != nil {
		return c.Return(Value{}, failure.Value)
	}
	return c.load(name, c.t.m.built(source).str())
}

func (c Call) load(name, source string) int {
	m := c.t.m
	program, err := m.Compile(strings.Clone(name[:min(len(name), 256)]), source)
	if err != nil {
		return c.Return(Value{}, m.NewString(err.Error()))
	}
	program.main.chunk.loaded = true
	return c.Return(m.Load(program, m.globals))
}

// baseCollectGarbage takes the options that tune a collector, but the machine has none to tune.
func baseCollectGarbage(c Call) int {
	m, option := c.t.m, "collect"
	if c.has(1) {
		option = c.Str(1)
	}
	switch option {
	case "count":
		return c.Return(Number(float64(m.allocated) / 1024))
	case "collect", "step":
		clear(c.t.stack[c.t.top:])
		m.collect(true)
		if option == "step" {
			return c.Return(Bool(true))
		}
	case "setpause", "setstepmul":
		return c.returnInt(200)
	case "stop", "restart":
	default:
		c.badArgument(1, fmt.Sprintf("invalid option '%.1024s'", option))
	}
	return c.returnInt(0)
}
