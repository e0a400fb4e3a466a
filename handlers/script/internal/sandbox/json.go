package sandbox

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"
)

// The bytes that JSON escapes with a letter, and those letters. Package
// encoding/json does not serve here: cjson keeps bytes that are not UTF-8.
const (
	jsonEscaped = "\"\\/\b\f\n\r\t"
	jsonLetters = `"\/bfnrt`
)

func (m *Machine) openJSON() {
	null := &lua.LUserData{Metatable: lua.LNil}
	m.AddLibrary("cjson", Library{
		"encode": func(c Call) int {
			c.require(c.L.GetTop() == 1, 1, "expected 1 argument")
			return c.returnString(string(c.appendJSON(nil, c.L.Get(1), 1)))
		},
		"decode": func(c Call) int {
			c.require(c.L.GetTop() == 1, 1, "expected 1 argument")
			d := jsonDecoder{Call: c, text: c.Str(1), null: null}
			d.advance()
			v := d.value(1)
			d.expect(tokenEnd, "the end")
			return c.Return(v)
		},
	}).RawSetString("null", null)
}

func (c Call) appendJSON(b []byte, v lua.LValue, depth int) []byte {
	switch v := v.(type) {
	case *lua.LNilType, *lua.LUserData:
		return c.m.add(b, "null")
	case lua.LBool:
		return c.m.add(b, v.String())
	case lua.LNumber:
		if x := float64(v); math.IsInf(x, 0) || math.IsNaN(x) {
			c.Fail("Cannot serialise number: must not be NaN or Inf")
		}
		return c.m.add(b, FormatNumber(float64(v), 14))
	case lua.LString:
		return c.appendJSONString(b, string(v))
	case *lua.LTable:
		if depth > maxNesting {
			c.Fail("Cannot serialise, excessive nesting (%d)", depth)
		}
		return c.appendJSONTable(b, v, depth)
	}
	c.Fail("Cannot serialise %s: type not supported", v.Type())
	return nil
}

func (c Call) appendJSONString(b []byte, s string) []byte {
	b = append(b, '"')
	copied := 0
	for i, x := range []byte(s) {
		if x >= ' ' && x != '"' && x != '\\' && x != '/' && x != 0x7f {
			continue
		}
		b, copied = c.m.add(b, s[copied:i]), i+1
		if n := strings.IndexByte(jsonEscaped, x); n >= 0 {
			b = append(b, '\\', jsonLetters[n])
		} else {
			b = fmt.Appendf(b, `\u%04x`, x)
		}
	}
	return append(c.m.add(b, s[copied:]), '"')
}

// shape counts a table's keys. If all are positive integers, highest is the
// greatest of them; otherwise it is -1.
func (c Call) shape(t *lua.LTable) (count int, highest float64) {
	c.m.Spend(usualStride / 8) // emptied slots take time too, and cannot be counted
	for key, _ := t.Next(lua.LNil); key != lua.LNil; key, _ = t.Next(key) {
		c.m.Spend(1)
		count++
		if n, _ := key.(lua.LNumber); highest >= 0 && n >= 1 && float64(n) == math.Floor(float64(n)) {
			highest = max(highest, float64(n))
		} else {
			highest = -1
		}
	}
	return count, highest
}

func (c Call) appendJSONTable(b []byte, t *lua.LTable, depth int) []byte {
	count, highest := c.shape(t)
	if highest > float64(max(2*count, 10)) {
		c.Fail("Cannot serialise table: excessively sparse array")
	}
	if count == 0 {
		return c.m.add(b, "{}")
	}
	if highest > 0 {
		b = append(b, '[')
		for i := range int(highest) {
			b = append(c.appendJSON(b, t.RawGetInt(i+1), depth+1), ',')
		}
		return append(b[:len(b)-1], ']')
	}
	b = append(b, '{')
	for key, v := t.Next(lua.LNil); key != lua.LNil; key, v = t.Next(key) {
		name, ok := Text(key)
		if !ok {
			c.Fail("Cannot serialise %s: table key must be a number or string", key.Type())
		}
		b = append(c.appendJSON(append(c.appendJSONString(b, name), ':'), v, depth+1), ',')
	}
	return append(b[:len(b)-1], '}')
}

// A token is named as in cjson's errors. Any other text describes bad input.
type token string

const (
	tokenObject    token = "T_OBJ_BEGIN"
	tokenObjectEnd token = "T_OBJ_END"
	tokenArray     token = "T_ARR_BEGIN"
	tokenArrayEnd  token = "T_ARR_END"
	tokenColon     token = "T_COLON"
	tokenComma     token = "T_COMMA"
	tokenString    token = "T_STRING"
	tokenNumber    token = "T_NUMBER"
	tokenBoolean   token = "T_BOOLEAN"
	tokenNull      token = "T_NULL"
	tokenEnd       token = "T_END"
)

type jsonDecoder struct {
	Call
	text string
	null lua.LValue

	token      token
	scalar     lua.LValue // the token's value, if it has one
	start, end int
}

func (d *jsonDecoder) advance() {
	d.m.Spend(2)
	rest := strings.TrimLeft(d.text[d.end:], " \t\r\n")
	d.start = len(d.text) - len(rest)
	d.scalar = nil
	n := 1
	switch {
	case rest == "":
		d.token, n = tokenEnd, 0
	case strings.IndexByte("{}[]:,", rest[0]) >= 0:
		marks := [...]token{tokenObject, tokenObjectEnd, tokenArray, tokenArrayEnd, tokenColon, tokenComma}
		d.token = marks[strings.IndexByte("{}[]:,", rest[0])]
	case rest[0] == '"':
		d.token, n = d.scanString(rest)
	case strings.HasPrefix(rest, "true"):
		d.token, d.scalar, n = tokenBoolean, lua.LTrue, len("true")
	case strings.HasPrefix(rest, "false"):
		d.token, d.scalar, n = tokenBoolean, lua.LFalse, len("false")
	case strings.HasPrefix(rest, "null"):
		d.token, d.scalar, n = tokenNull, d.null, len("null")
	default:
		n = len(rest) - len(strings.TrimLeft(rest, "+-.0123456789eE"))
		d.token = "invalid token"
		if x, ok := parseNumber(rest[:n]); ok {
			d.token, d.scalar = tokenNumber, lua.LNumber(x)
		}
	}
	d.end = d.start + n
}

func (d *jsonDecoder) scanString(s string) (t token, length int) {
	var b []byte
	for i := 1; ; {
		n := strings.IndexAny(s[i:], `"\`)
		if n < 0 {
			return "unexpected end of string", 0
		}
		b = d.m.add(b, s[i:i+n])
		i += n
		if s[i] == '"' {
			d.scalar = lua.LString(b)
			return tokenString, i + 1
		}
		if r, size := unicodeEscape(s[i:]); size > 0 {
			b, i = utf8.AppendRune(b, r), i+size
		} else if i+1 < len(s) && strings.IndexByte(jsonLetters, s[i+1]) >= 0 {
			b, i = append(b, jsonEscaped[strings.IndexByte(jsonLetters, s[i+1])]), i+2
		} else {
			d.start += i
			return "invalid escape code", 0
		}
	}
}

// unicodeEscape reads \uXXXX, or a surrogate pair of them. Size is 0 if it cannot.
func unicodeEscape(s string) (r rune, size int) {
	const width = len(`\uXXXX`)
	unit := func(s string) rune {
		if len(s) >= width && strings.HasPrefix(s, `\u`) {
			if n, err := strconv.ParseUint(s[2:width], 16, 16); err == nil {
				return rune(n)
			}
		}
		return -1
	}
	r = unit(s)
	if r < 0 {
		return 0, 0
	} else if !utf16.IsSurrogate(r) {
		return r, width
	}
	r = utf16.DecodeRune(r, unit(s[width:]))
	if r == utf8.RuneError {
		return 0, 0
	}
	return r, 2 * width
}

func (d *jsonDecoder) unexpected(want string) {
	d.Fail("Expected %s but found %s at character %d", want, d.token, d.start+1)
}

func (d *jsonDecoder) expect(t token, want string) {
	if d.token != t {
		d.unexpected(want)
	}
	d.advance()
}

func (d *jsonDecoder) value(depth int) lua.LValue {
	if v := d.scalar; v != nil {
		d.advance()
		return v
	}
	isObject, closer, want := d.token == tokenObject, tokenArrayEnd, "comma or array end"
	t := NewTable(4, 0)
	if isObject {
		t, closer, want = NewTable(0, 4), tokenObjectEnd, "comma or object end"
	} else if d.token != tokenArray {
		d.unexpected("value")
	}
	if depth > maxNesting {
		d.Fail("Found too many nested data structures (%d) at character %d", depth, d.end)
	}
	d.advance()
	for n := 1; d.token != closer; n++ {
		if n > 1 {
			d.expect(tokenComma, want)
		}
		if !isObject {
			t.RawSetInt(n, d.value(depth+1))
			continue
		}
		key := d.scalar
		d.expect(tokenString, "object key string")
		d.expect(tokenColon, "colon")
		t.RawSet(key, d.value(depth+1))
	}
	d.advance()
	return t
}
