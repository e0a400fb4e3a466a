package lua

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// A jsonToken is named as in cjson's errors. Any other text describes bad input.
type jsonToken string

const (
	jsonObject    jsonToken = "T_OBJ_BEGIN"
	jsonObjectEnd jsonToken = "T_OBJ_END"
	jsonArray     jsonToken = "T_ARR_BEGIN"
	jsonArrayEnd  jsonToken = "T_ARR_END"
	jsonColon     jsonToken = "T_COLON"
	jsonComma     jsonToken = "T_COMMA"
	jsonString    jsonToken = "T_STRING"
	jsonNumber    jsonToken = "T_NUMBER"
	jsonBoolean   jsonToken = "T_BOOLEAN"
	jsonNull      jsonToken = "T_NULL"
	jsonEnd       jsonToken = "T_END"
)

type jsonDecoder struct {
	Call
	text string

	token      jsonToken
	scalar     Value // the token's value, or nil
	start, end int
}

func (d *jsonDecoder) advance() {
	d.t.m.Spend(8)
	rest := d.text[d.end:]
	if rest != "" && rest[0] <= ' ' {
		rest = d.t.m.trimLeft(rest, " \t\r\n")
	}
	d.start = len(d.text) - len(rest)
	d.scalar = Value{}
	n := 1
	switch {
	case rest == "":
		d.token, n = jsonEnd, 0
	case strings.IndexByte("{}[]:,", rest[0]) >= 0:
		marks := [...]jsonToken{jsonObject, jsonObjectEnd, jsonArray, jsonArrayEnd, jsonColon, jsonComma}
		d.token = marks[strings.IndexByte("{}[]:,", rest[0])]
	case rest[0] == '"':
		d.token, n = d.scanString(rest)
	case rest[0] == '-' || isDigit(rest[0]):
		d.token, n = d.scanNumber(rest)
	case strings.HasPrefix(rest, "true"):
		d.token, d.scalar, n = jsonBoolean, Bool(true), len("true")
	case strings.HasPrefix(rest, "false"):
		d.token, d.scalar, n = jsonBoolean, Bool(false), len("false")
	case strings.HasPrefix(rest, "null"):
		d.token, d.scalar, n = jsonNull, d.t.m.null, len("null")
	default:
		d.token = "invalid token"
		if d.t.m.json.decodeInvalid && (rest[0] == '+' || spellsNonFinite(rest)) {
			d.token, n = d.scanNumber(rest)
		}
	}
	d.end = d.start + n
}

func spellsNonFinite(s string) bool {
	return len(s) >= 3 && (strings.EqualFold(s[:3], "inf") || strings.EqualFold(s[:3], "nan"))
}

// scanNumber reads the longest number at the start of s, as C's strtod does.
func (d *jsonDecoder) scanNumber(s string) (t jsonToken, length int) {
	const longest = 4096
	n := 1
	for n < min(len(s), longest) && (inClass(s[n], 'w') || s[n] == '.' || s[n] == '+' || s[n] == '-') {
		n++
	}
	digits := strings.TrimPrefix(s[:n], "-")
	odd := spellsNonFinite(digits) || len(digits) > 1 && digits[0] == '0' && (isDigit(digits[1]) || digits[1]|0x20 == 'x')
	if odd && !d.t.m.json.decodeInvalid {
		return "invalid number", 0
	}
	for ; n > 0; n-- {
		d.t.m.Spend(n)
		if x, ok := parseNumber(s[:n]); ok {
			d.scalar = Number(x)
			return jsonNumber, n
		}
	}
	return "invalid number", 0
}

func (d *jsonDecoder) scanString(s string) (t jsonToken, length int) {
	var b []byte
	for i := 1; ; {
		n := d.plainLength(s[i:])
		if i+n == len(s) {
			d.start += len(s)
			return "unexpected end of string", 0
		}
		if i == 1 && s[i+n] == '"' {
			d.scalar = d.t.m.Substring(s[1 : 1+n])
			return jsonString, n + 2
		}
		b = d.t.m.add(b, s[i:i+n])
		i += n
		if s[i] == '"' {
			d.scalar = d.t.m.built(b)
			return jsonString, i + 1
		}
		if r, size := unicodeEscape(s[i:]); size > 0 {
			b, i = utf8.AppendRune(b, r), i+size
		} else if i+1 < len(s) && strings.IndexByte(jsonLetters, s[i+1]) >= 0 {
			b, i = append(b, jsonEscaped[strings.IndexByte(jsonLetters, s[i+1])]), i+2
		} else {
			d.start += i
			if strings.HasPrefix(s[i:], `\u`) {
				return "invalid unicode escape code", 0
			}
			return "invalid escape code", 0
		}
	}
}

// plainLength returns how many bytes come before a quote or a backslash.
func (d *jsonDecoder) plainLength(s string) (n int) {
	for ; ; d.t.m.Spend(piece) {
		end := min(n+piece, len(s))
		for n < end && s[n] != '"' && s[n] != '\\' {
			n++
		}
		if n < end || n == len(s) {
			return n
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

func (d *jsonDecoder) expect(t jsonToken, want string) {
	if d.token != t {
		d.unexpected(want)
	}
	d.advance()
}

func (d *jsonDecoder) value(depth int) Value {
	if v := d.scalar; !v.IsNil() {
		d.advance()
		return v
	}
	isObject, closer, want := d.token == jsonObject, jsonArrayEnd, "comma or array end"
	if isObject {
		closer, want = jsonObjectEnd, "comma or object end"
	} else if d.token != jsonArray {
		d.unexpected("value")
	}
	if depth > d.t.m.json.decodeDepth || depth > maxJSONDepth {
		d.Fail("Found too many nested data structures (%d) at character %d", depth, d.end)
	}
	d.advance()
	m := d.t.m
	m.descend(m.goDepth + depth/jsonLevelsPerCall)
	t := m.NewTable(0, 0)
	for n := 1; d.token != closer; n++ {
		if n > 1 {
			d.expect(jsonComma, want)
		}
		if !isObject {
			m.SetAt(t, n, d.value(depth+1))
			continue
		}
		key := d.scalar
		d.expect(jsonString, "object key string")
		d.expect(jsonColon, "colon")
		m.Set(t, key, d.value(depth+1))
	}
	d.advance()
	return t.Value()
}
