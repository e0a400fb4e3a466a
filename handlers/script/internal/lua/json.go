package lua

import (
	"fmt"
	"math"
	"strings"
)

// The bytes that JSON escapes with a letter, and those letters. Package
// encoding/json does not serve here: cjson keeps bytes that are not UTF-8.
const (
	jsonEscaped = "\"\\/\b\f\n\r\t"
	jsonLetters = `"\/bfnrt`
)

// maxJSONDepth bounds Go's stack, whatever the settings are.
const maxJSONDepth = 10_000

// jsonLevelsPerCall is how many levels of nesting take as much of that stack as a call through Go.
const jsonLevelsPerCall = 2

func (m *Machine) openJSON() {
	m.null = object(KindUserdata, new(userdata))
	m.SetGlobal("cjson", m.newJSONLibrary(jsonFunctions()))
}

func (m *Machine) newJSONLibrary(functions Library) Value {
	library := m.NewLibrary(functions)
	m.Set(library, String("null"), m.null)
	m.Set(library, String("_NAME"), String("cjson"))
	m.Set(library, String("_VERSION"), String("2.1.0"))
	return library.Value()
}

func jsonFunctions() Library {
	functions := jsonSettingFunctions()
	functions["encode"], functions["decode"], functions["new"] = jsonEncode, jsonDecode, jsonNew
	return functions
}

// jsonNew returns a copy of the library with settings of its own.
func jsonNew(c Call) int {
	m, own, functions := c.t.m, defaultJSONSettings(), jsonFunctions()
	for name, function := range functions {
		functions[name] = func(c Call) int {
			swap := func() { m.json, own = own, m.json }
			swap()
			defer swap()
			return function(c)
		}
	}
	return c.Return(m.newJSONLibrary(functions))
}

func jsonEncode(c Call) int {
	c.require(c.count == 1, 1, "expected 1 argument")
	return c.returnBuilt(c.appendJSON(nil, c.Arg(1), 1))
}

func jsonDecode(c Call) int {
	c.require(c.count == 1, 1, "expected 1 argument")
	d := jsonDecoder{Call: c, text: c.Str(1)}
	d.advance()
	v := d.value(1)
	d.expect(jsonEnd, "the end")
	return c.Return(v)
}

func (c Call) appendJSON(b []byte, v Value, depth int) []byte {
	m := c.t.m
	switch kind := v.Kind(); {
	case kind == KindString:
		return c.appendJSONString(b, v.str())
	case kind == KindNumber:
		return c.appendJSONNumber(b, v.number())
	case kind == KindTable:
		if depth > min(m.json.encodeDepth, maxJSONDepth) {
			c.Fail("Cannot serialise, excessive nesting (%d)", depth)
		}
		m.descend(m.goDepth + depth/jsonLevelsPerCall)
		return c.appendJSONTable(m.add(b, ""), v.table(), depth)
	case kind == KindNil || v == m.null:
		return m.add(b, "null")
	case kind == KindBool && v.Truthy():
		return m.add(b, "true")
	case kind == KindBool:
		return m.add(b, "false")
	}
	c.Fail("Cannot serialise %s: type not supported", v.Kind())
	return nil
}

func (c Call) appendJSONNumber(b []byte, x float64) []byte {
	m := c.t.m
	if math.IsInf(x, 0) || math.IsNaN(x) {
		switch {
		case m.json.encodeInvalid == "off":
			c.Fail("Cannot serialise number: must not be NaN or Inf")
		case m.json.encodeInvalid == "null":
			return m.add(b, "null")
		case math.IsNaN(x):
			return m.add(b, "nan")
		}
	}
	m.Spend(32)
	return AppendNumber(m.add(b, ""), x, m.json.precision)
}

func (c Call) appendJSONString(b []byte, s string) []byte {
	b = append(b, '"')
	for ; len(s) > piece; s = s[piece:] {
		b = c.appendEscaped(b, s[:piece])
		c.t.m.Spend(piece)
	}
	return append(c.appendEscaped(b, s), '"')
}

func (c Call) appendEscaped(b []byte, s string) []byte {
	copied := 0
	for i := range len(s) {
		x := s[i]
		if x >= ' ' && x != '"' && x != '\\' && x != '/' && x != 0x7f {
			continue
		}
		b, copied = c.t.m.add(b, s[copied:i]), i+1
		if n := strings.IndexByte(jsonEscaped, x); n >= 0 {
			b = append(b, '\\', jsonLetters[n])
		} else {
			b = fmt.Appendf(b, `\u%04x`, x)
		}
	}
	return c.t.m.add(b, s[copied:])
}

// shape counts a table's keys, if all are positive integers, and returns the greatest.
// Otherwise highest is -1.
func (c Call) shape(t *Table) (count int, highest float64) {
	for key := range c.t.m.All(t) {
		count++
		n, ok := key.AsNumber()
		if ok && highest >= 0 && n >= 1 && n == math.Floor(n) {
			highest = max(highest, n)
		} else {
			highest = -1
		}
	}
	return count, highest
}

func (c Call) appendJSONTable(b []byte, t *Table, depth int) []byte {
	settings := &c.t.m.json
	count, highest := c.shape(t)
	if settings.sparseRatio > 0 && highest > float64(max(settings.sparseRatio*count, settings.sparseSafe)) {
		if !settings.sparseConvert {
			c.Fail("Cannot serialise table: excessively sparse array")
		}
		highest = -1
	}
	if count == 0 {
		return append(b, "{}"...)
	}
	if highest > 0 {
		b = append(b, '[')
		for i := range int(min(highest, math.MaxInt32)) {
			b = append(c.appendJSON(b, t.At(i+1), depth+1), ',')
		}
		return append(b[:len(b)-1], ']')
	}
	b = append(b, '{')
	for key, v := range c.t.m.All(t) {
		switch key.Kind() {
		case KindString:
			b = c.appendJSONString(b, key.str())
		case KindNumber:
			b = append(c.appendJSONNumber(append(b, '"'), key.number()), '"')
		default:
			c.Fail("Cannot serialise %s: table key must be a number or string", key.Kind())
		}
		b = append(c.appendJSON(append(b, ':'), v, depth+1), ',')
	}
	return append(b[:len(b)-1], '}')
}
