package lua

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

const (
	spaces        = " \t\n\v\f\r"
	longestNumber = 24 // bytes, with 14 digits
)

// FormatNumber prints x as C's %g does with so many digits.
func FormatNumber(x float64, digits int) string {
	var room [32]byte
	return string(AppendNumber(room[:0], x, digits))
}

// AppendNumber is FormatNumber for a buffer. It appends up to 32 bytes.
func AppendNumber(b []byte, x float64, digits int) []byte {
	switch n := int64(x); {
	case float64(n) == x && n != 0 && -1e14 < n && n < 1e14 && digits >= 14:
		return strconv.AppendInt(b, n, 10)
	case !math.IsNaN(x) && !math.IsInf(x, 0):
		return strconv.AppendFloat(b, x, 'g', digits, 64)
	case math.Signbit(x):
		b = append(b, '-')
	}
	if math.IsNaN(x) {
		return append(b, "nan"...)
	}
	return append(b, "inf"...)
}

// Text returns a string, or a number as Lua prints it.
func Text(v Value) (s string, ok bool) {
	if v.isNumber() {
		return FormatNumber(v.number(), 14), true
	}
	return v.AsString()
}

// Truncate drops the fraction. What does not fit becomes the least integer, on
// every processor, as it does in Redis on amd64.
func Truncate(x float64) int64 {
	if math.Abs(x) < 1<<63 {
		return int64(x)
	}
	return math.MinInt64
}

// unsigned is Truncate for formats that also take integers from 2^63 up.
func unsigned(x float64) uint64 {
	if x >= 0 && x < 1<<64 {
		return uint64(x)
	}
	return uint64(Truncate(x))
}

// ToNumber returns a number, or the one that a string spells.
func (m *Machine) ToNumber(v Value) (x float64, ok bool) {
	switch {
	case !v.isString():
		return v.AsNumber()
	case len(v.str()) > piece:
		return m.parseAside(v.str(), parseNumber)
	}
	m.Spend(len(v.str()))
	return parseNumber(v.str())
}

// parseAside parses a very long string on another goroutine.
func (m *Machine) parseAside(s string, parse func(string) (float64, bool)) (x float64, ok bool) {
	size := 2 * len(s) // of the copies that parsing makes
	m.charge(size)
	m.offload(0, func() { x, ok = parse(s) })
	m.letGo(size)
	return x, ok
}

// parseNumber reads what C's strtod does: a leading zero is not octal.
func parseNumber(s string) (x float64, ok bool) {
	if n, ok := parseDigits(s); ok {
		return float64(n), true
	}
	s = strings.Trim(s, spaces)
	if strings.Contains(s, "_") {
		return 0, false
	}
	if strings.ContainsAny(s, "xX") && !strings.ContainsAny(s, "pP") {
		s += "p0"
	}
	x, err := strconv.ParseFloat(s, 64)
	return x, err == nil || errors.Is(err, strconv.ErrRange)
}

// parseDigits is the usual case of parseNumber.
func parseDigits(s string) (n int64, ok bool) {
	if s == "" || len(s) > 15 {
		return 0, false
	}
	for i := range len(s) {
		if !isDigit(s[i]) {
			return 0, false
		}
		n = 10*n + int64(s[i]-'0')
	}
	return n, true
}

// invalid gives a NaN that an operation has made the sign that it has in Redis on amd64.
func invalid(result float64) float64 {
	if math.IsNaN(result) {
		return math.Copysign(result, -1)
	}
	return result
}

// power is exact for powers of ten, as C's pow is and Go's is not.
func power(x, y float64) float64 {
	if x == 10 && y == math.Trunc(y) && math.Abs(y) < 300 {
		exact, _ := strconv.ParseFloat("1e"+strconv.Itoa(int(y)), 64)
		return exact
	}
	return invalid(math.Pow(x, y))
}
