package num

import (
	"bytes"
	"errors"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"
)

// The errors of [AddLongDouble].
var (
	ErrBadAugend = errors.New("the first number is not a valid float")
	ErrBadAddend = errors.New("the second number is not a valid float")
	ErrNotFinite = errors.New("increment would produce NaN or Infinity")
)

// The x87 extended format, with exponents as [big.Float.MantExp] gives them.
const (
	longDoubleBits   = 64
	longDoubleMaxExp = 16384
	longDoubleMinExp = -16444 // of the least subnormal number
	longDoubleMaxLen = 5*1024 - 1
)

// AddLongDouble appends a+b to dst as Redis's INCRBYFLOAT has it on amd64: summed
// as C's long double, and printed to 17 decimal places less any trailing zeros.
// It checks a before b. The caller passes "0" for a value that is absent.
func AddLongDouble(dst, a, b []byte) ([]byte, error) {
	x, ok := parseLongDouble(a)
	if !ok {
		return dst, ErrBadAugend
	}
	y, ok := parseLongDouble(b)
	if !ok {
		return dst, ErrBadAddend
	}
	if x.IsInf() || y.IsInf() || x.Add(x, y).MantExp(nil) > longDoubleMaxExp {
		return dst, ErrNotFinite
	}
	if x.Sign() == 0 || x.MantExp(nil) < -60 { // nothing shows in 17 places
		return append(dst, '0'), nil
	}
	start := len(dst)
	dst = appendFixed(dst, x)
	text := bytes.TrimSuffix(bytes.TrimRight(dst[start:], "0"), []byte("."))
	if string(text) == "-0" {
		return append(dst[:start], '0'), nil
	}
	return dst[:start+len(text)], nil
}

// appendFixed is x.Append(dst, 'f', 17), with a short cut for everyday sizes.
func appendFixed(dst []byte, x *big.Float) []byte {
	var scaled big.Float
	exponent := x.MantExp(&scaled)
	if exponent < 0 || exponent >= longDoubleBits {
		return x.Append(dst, 'f', 17)
	}
	const one = 1e17
	mantissa, _ := scaled.SetMantExp(&scaled, longDoubleBits).Abs(&scaled).Uint64()
	places, rest := bits.Mul64(mantissa<<exponent, one)
	if rest > 1<<63 || rest == 1<<63 && places%2 == 1 { // a tie goes to the even digit
		places++
	}
	if x.Signbit() {
		dst = append(dst, '-')
	}
	dst = strconv.AppendUint(dst, mantissa>>(longDoubleBits-exponent)+places/one, 10)
	point := len(dst)
	dst = strconv.AppendUint(dst, one+places%one, 10) // the leading 1 keeps the zeros
	dst[point] = '.'
	return dst
}

// parseLongDouble reads what C's strtold does, "inf" included, except NaN, leading
// space, and numbers too large or too small to represent.
func parseLongDouble(b []byte) (x *big.Float, ok bool) {
	if n, ok := ParseInt(b); ok {
		return new(big.Float).SetPrec(longDoubleBits).SetInt64(n), true
	}
	if len(b) == 0 || len(b) > longDoubleMaxLen || bytes.ContainsFunc(b, func(r rune) bool { return r > 'z' }) {
		return nil, false
	}
	s := strings.ToLower(string(b))
	if s[0] == '-' || s[0] == '+' {
		s = s[1:]
	}
	if s == "inf" || s == "infinity" {
		return new(big.Float).SetInf(b[0] == '-'), true
	}
	x, ok = parseMagnitude(s)
	if ok && b[0] == '-' {
		x.Neg(x)
	}
	return x, ok
}

// parseMagnitude rounds once, from the exact value, which big.ParseFloat does not.
func parseMagnitude(s string) (x *big.Float, ok bool) {
	base, marker := 10, "e"
	if hex, isHex := strings.CutPrefix(s, "0x"); isHex {
		s, base, marker = hex, 16, "p"
	}
	s, exponentText, hasExponent := strings.Cut(s, marker)
	whole, fraction, _ := strings.Cut(s, ".")
	digits, ok := new(big.Int).SetString(whole+fraction, base)
	if !ok || strings.ContainsAny(s, "+-") {
		return nil, false
	}
	exponent := 0
	if hasExponent {
		exponent, ok = parseExponent(exponentText)
		if !ok {
			return nil, false
		}
	}

	x = new(big.Float).SetPrec(longDoubleBits)
	if digits.Sign() == 0 {
		return x, true
	}
	if base == 16 {
		x.SetMantExp(x.SetInt(digits), exponent-4*len(fraction))
	} else if !scale(x, digits, exponent-len(fraction)) {
		return nil, false
	}
	// What is above half of the least number rounds up to it, and the rest to zero.
	exponent = x.MantExp(nil)
	aboveHalf := exponent == longDoubleMinExp-1 && (x.MinPrec() > 1 || x.Acc() == big.Below)
	return x, exponent <= longDoubleMaxExp && (exponent >= longDoubleMinExp || aboveHalf)
}

// parseExponent clamps the exponent to a size that is still far out of range.
func parseExponent(s string) (int, bool) {
	n, err := strconv.ParseInt(s, 10, 20)
	allDigits := strings.Trim(strings.TrimLeft(s, "+-"), "0123456789") == ""
	return int(n), err == nil || errors.Is(err, strconv.ErrRange) && allDigits
}

// scale sets x to digits × 10^exponent, unless that is plainly out of range.
func scale(x *big.Float, digits *big.Int, exponent int) bool {
	const widest = 5000 + longDoubleMaxLen
	size := max(exponent, -exponent)
	if size > widest {
		return false
	}
	exact := new(big.Float).SetInt(digits)
	power := new(big.Float)
	if size <= 22 { // these are exact as a float64
		power.SetFloat64(math.Pow10(size))
	} else {
		power.SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(size)), nil))
	}
	if exponent < 0 {
		x.Quo(exact, power)
	} else {
		x.Mul(exact, power)
	}
	return true
}
