package sandbox

import (
	"runtime"
	"sort"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

func (m *Machine) openBase() {
	next, step := m.function("next", baseNext), m.function("ipairs", ipairsStep)
	m.setGlobal("_VERSION", lua.LString(lua.LuaVersion))
	m.setGlobal("next", next)
	m.define(m.globals, Library{
		"assert": baseAssert, "error": baseError, "pcall": basePcall, "xpcall": baseXpcall,
		"select": baseSelect, "unpack": baseUnpack, "tonumber": baseToNumber, "tostring": baseToString,
		"setmetatable": baseSetMetatable, "collectgarbage": baseCollectGarbage,
		"getmetatable": func(c Call) int { return c.Return(c.L.GetMetatable(c.value(1))) },
		"type":         func(c Call) int { return c.returnString(c.value(1).Type().String()) },
		"rawequal":     func(c Call) int { return c.Return(lua.LBool(c.value(1) == c.value(2))) },
		"rawget":       func(c Call) int { return c.Return(c.table(1).RawGet(c.value(2))) },
		"rawset": func(c Call) int {
			m.Store(c.L, c.writableTable(1), c.value(2), c.value(3))
			return c.Return(c.L.Get(1))
		},
		"pairs": func(c Call) int {
			c.table(1) // only to check it: the contents of a view must not escape
			return c.Return(next, c.L.Get(1), lua.LNil)
		},
		"ipairs": func(c Call) int {
			c.table(1)
			return c.Return(step, c.L.Get(1), lua.LNumber(0))
		},
	})
}

func baseNext(c Call) int {
	t, after := c.table(1), c.L.Get(2)
	// Gopher-lua loses its place at an index that table.remove has cut off.
	if n, ok := after.(lua.LNumber); ok && n >= 1 && n < lua.LNumber(lua.MaxArrayIndex) && n == lua.LNumber(int(n)) && t.RawGet(after) == lua.LNil {
		if last := t.Len(); last == 0 {
			after = lua.LNil
		} else {
			after = min(n, lua.LNumber(last))
		}
	}
	key, v := t.Next(after)
	if key == lua.LNil {
		return c.Return(lua.LNil)
	}
	return c.Return(key, v)
}

func ipairsStep(c Call) int {
	i := c.integer(2) + 1
	if v := c.table(1).RawGetInt(i); v != lua.LNil {
		return c.Return(lua.LNumber(i), v)
	}
	return 0
}

func baseAssert(c Call) int {
	if lua.LVAsBool(c.value(1)) {
		return c.L.GetTop()
	}
	if c.has(2) {
		return c.Fail("%s", c.Str(2))
	}
	return c.Fail("assertion failed!")
}

func baseError(c Call) int {
	v, level := c.L.Get(1), c.integerOr(2, 1)
	if text, ok := Text(v); ok && level > 0 {
		c.m.reserve(len(text))
		v = lua.LString(position(lineAt(c.L, level)) + text)
	}
	Raise(c.L, v)
	return 0
}

// try calls the first argument with the n after it. It pushes true and the
// results, and counts them, unless the call fails.
func (c Call) try(n int) (results int, failure *Error) {
	c.value(1)
	if c.m.depth > maxProtected {
		c.Fail("stack overflow: too many nested protected calls")
	}
	failure = c.m.protect(func(l *lua.LState) {
		for i := range n + 1 {
			l.Push(c.L.Get(i + 1))
		}
		l.Call(n, lua.MultRet)
		results = c.Return(lua.LTrue) + l.GetTop()
		l.XMoveTo(c.L, l.GetTop())
	})
	return results, failure
}

func basePcall(c Call) int {
	results, failure := c.try(c.L.GetTop() - 1)
	if failure == nil {
		return results
	}
	// As in Redis, a caught error reply is its text.
	if t, ok := failure.Value.(*lua.LTable); ok {
		if text, ok := Text(t.RawGetString("err")); ok {
			return c.Return(lua.LFalse, lua.LString(text))
		}
	}
	return c.Return(lua.LFalse, failure.Value)
}

func baseXpcall(c Call) int {
	handler := c.value(2)
	results, failure := c.try(0)
	if failure == nil {
		return results
	}
	var handled lua.LValue = lua.LString("error in error handling")
	_ = c.m.protect(func(l *lua.LState) { handled = Call{L: l}.invoke(handler, failure.Value) }) // else that text stands
	return c.Return(lua.LFalse, handled)
}

func baseSelect(c Call) int {
	top := c.L.GetTop()
	if c.L.Get(1) == lua.LString("#") {
		return c.returnInt(top - 1)
	}
	i := c.integer(1)
	if i < 0 {
		i += top
	}
	c.require(i >= 1, 1, "index out of range")
	return max(top-i, 0)
}

func baseUnpack(c Call) int {
	t := c.table(1)
	first, last := c.integerOr(2, 1), c.integerOr(3, t.Len())
	n := max(last-first+1, 0)
	if n > maxValues {
		return c.Fail("too many results to unpack")
	}
	c.m.Spend(n)
	for i := range n {
		c.L.Push(t.RawGet(lua.LNumber(first + i)))
	}
	return n
}

func baseToNumber(c Call) int {
	if base := c.integerOr(2, 10); base != 10 {
		c.require(base >= 2 && base <= 36, 2, "base out of range")
		s := strings.Trim(c.Str(1), spaces)
		if base == 16 {
			s = strings.TrimPrefix(strings.TrimPrefix(s, "0x"), "0X")
		}
		if n, err := strconv.ParseUint(s, base, 64); err == nil {
			return c.Return(lua.LNumber(n))
		}
	} else if x, ok := toNumber(c.value(1)); ok {
		return c.Return(lua.LNumber(x))
	}
	return c.Return(lua.LNil)
}

func baseToString(c Call) int {
	if text, ok := Text(c.value(1)); ok {
		return c.returnString(text)
	}
	return c.Return(c.L.ToStringMeta(c.L.Get(1)))
}

func baseSetMetatable(c Call) int {
	t, meta := c.writableTable(1), c.L.Get(2)
	c.require(c.L.GetTop() > 1 && (meta == lua.LNil || meta.Type() == lua.LTTable), 2, "nil or table expected")
	if c.L.GetMetaField(t, "__metatable") != lua.LNil {
		return c.Fail("cannot change a protected metatable")
	}
	t.Metatable = meta
	return c.Return(t)
}

// baseCollectGarbage works on the process's heap, the only one there is.
func baseCollectGarbage(c Call) int {
	if c.L.Get(1) == lua.LString("count") {
		return c.Return(lua.LNumber(c.m.heapBytes()) / 1024)
	}
	c.require(!c.has(1) || c.Str(1) == "collect", 1, "invalid option")
	runtime.GC()
	c.m.Check()
	return c.returnInt(0)
}

// concat is the operator "..", over all the operands of a chain.
func concat(c Call) int {
	var room [8]string
	parts, size := room[:0], 0
	for i := range c.L.GetTop() {
		text, ok := Text(c.L.Get(i + 1))
		if !ok {
			return concatObjects(c)
		}
		parts, size = append(parts, text), size+len(text)
	}
	c.m.reserve(size)
	return c.returnString(strings.Join(parts, ""))
}

func concatObjects(c Call) int {
	right := c.L.Get(-1)
	for i := c.L.GetTop() - 1; i > 0; i-- {
		left := c.L.Get(i)
		a, leftIsText := Text(left)
		b, rightIsText := Text(right)
		switch method := c.metamethod("__concat", left, right); {
		case leftIsText && rightIsText:
			c.m.reserve(len(a) + len(b))
			right = lua.LString(a + b)
		case method != lua.LNil:
			right = c.invoke(method, left, right)
		case leftIsText:
			return c.Fail("attempt to concatenate a %s value", right.Type())
		default:
			return c.Fail("attempt to concatenate a %s value", left.Type())
		}
	}
	return c.Return(right)
}

// metamethod returns the method of the first operand that is a table with one.
func (c Call) metamethod(event string, operands ...lua.LValue) lua.LValue {
	for _, v := range operands {
		if method := c.L.GetMetaField(v, event); method != lua.LNil && v.Type() == lua.LTTable {
			return method
		}
	}
	return lua.LNil
}

func tableLibrary() Library {
	return Library{
		"concat": tableConcat, "insert": tableInsert, "remove": tableRemove, "sort": tableSort,
		"getn": func(c Call) int { return c.returnInt(c.table(1).Len()) },
		"maxn": func(c Call) int {
			var most lua.LNumber
			c.table(1).ForEach(func(key, _ lua.LValue) {
				c.m.Spend(1)
				if n, ok := key.(lua.LNumber); ok {
					most = max(most, n)
				}
			})
			return c.Return(most)
		},
	}
}

func tableConcat(c Call) int {
	t, separator := c.table(1), ""
	if c.has(2) {
		separator = c.Str(2)
	}
	var b []byte
	for i, last := c.integerOr(3, 1), c.integerOr(4, t.Len()); i <= last; i++ {
		v := t.RawGet(lua.LNumber(i))
		text, ok := Text(v)
		if !ok {
			return c.Fail("invalid value (%s) at index %d in table for 'concat'", v.Type(), i)
		}
		b = c.m.add(b, text)
		if i < last {
			b = c.m.add(b, separator)
		}
	}
	return c.returnString(string(b))
}

func tableInsert(c Call) int {
	t := c.writableTable(1)
	switch n := t.Len(); c.L.GetTop() {
	case 2:
		t.RawSetInt(n+1, c.L.Get(2))
	case 3:
		if i := c.integer(2); i < 1 || i > n {
			c.m.Store(c.L, t, lua.LNumber(i), c.L.Get(3))
		} else {
			c.m.Spend((n - i) / 8)
			t.Insert(i, c.L.Get(3))
		}
	default:
		return c.Fail("wrong number of arguments to 'insert'")
	}
	return 0
}

func tableRemove(c Call) int {
	t := c.writableTable(1)
	n := t.Len()
	i := c.integerOr(2, n)
	if i < 1 || i > n {
		return 0
	}
	c.m.Spend((n - i) / 8)
	return c.Return(t.Remove(i))
}

func tableSort(c Call) int {
	t, less := c.writableTable(1), c.L.Get(2)
	if less != lua.LNil && less.Type() != lua.LTFunction {
		c.wrongType(2, "function")
	}
	values := make([]lua.LValue, t.Len())
	for i := range values {
		values[i] = t.RawGetInt(i + 1)
	}
	sort.Slice(values, func(i, j int) bool {
		c.m.Spend(1)
		if less == lua.LNil {
			return c.L.LessThan(values[i], values[j])
		}
		return lua.LVAsBool(c.invoke(less, values[i], values[j]))
	})
	for i, v := range values {
		t.RawSetInt(i+1, v)
	}
	return 0
}
