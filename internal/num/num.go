// Package num reads and writes numbers the way Redis does.
package num

import (
	"bytes"
	"math"
	"strconv"
	"strings"
)

// ParseInt reads a 64-bit integer in its one canonical spelling: no plus sign,
// no leading zero, no space and no "-0".
func ParseInt(b []byte) (n int64, ok bool) {
	negative := len(b) > 0 && b[0] == '-'
	if negative {
		b = b[1:]
	}
	if len(b) == 0 || len(b) > 19 || b[0] == '0' && (negative || len(b) > 1) {
		return 0, false
	}
	var u uint64
	for _, c := range b {
		c -= '0'
		if c > 9 {
			return 0, false
		}
		u = u*10 + uint64(c)
	}
	if negative {
		return -int64(u), u <= 1<<63
	}
	return int64(u), u < 1<<63
}

// ParseFloat reads what C's strtod reads, except NaN, leading space, and
// numbers too large or too small to represent.
func ParseFloat(b []byte) (x float64, ok bool) {
	if n, ok := ParseInt(b); ok {
		return float64(n), true
	}
	if bytes.IndexByte(b, '_') >= 0 {
		return 0, false
	}
	s, exponent := string(b), "eE"
	if strings.ContainsAny(s, "xX") {
		exponent = "pP"
		if !strings.ContainsAny(s, exponent) {
			s += "p0" // optional in C, required in Go
		}
	}
	x, err := strconv.ParseFloat(s, 64)
	if err != nil || math.IsNaN(x) {
		return 0, false
	}
	if i := strings.IndexAny(s, exponent); x == 0 && i >= 0 && strings.Trim(s[:i], "+-0.xX") != "" {
		return 0, false // underflow
	}
	return x, true
}

// AppendFloat appends x as C's "%.17g" prints it.
func AppendFloat(dst []byte, x float64) []byte {
	switch {
	case math.IsInf(x, 1):
		return append(dst, "inf"...)
	case math.IsInf(x, -1):
		return append(dst, "-inf"...)
	case math.IsNaN(x):
		return append(dst, "nan"...)
	case x != 0 && x == math.Trunc(x) && math.Abs(x) < 1e17:
		return strconv.AppendInt(dst, int64(x), 10)
	}
	return strconv.AppendFloat(dst, x, 'g', 17, 64)
}

// ParseSize reads a number of bytes with an optional unit, in any letter case.
// As in Redis, k, m and g are powers of 1000, and kb, mb and gb powers of 1024.
// So are KiB, MiB and GiB, and t, tb and TiB continue the series.
func ParseSize(b []byte) (n int64, ok bool) {
	digits := bytes.TrimRight(b, "bBiIkKmMgGtT")
	u, err := strconv.ParseUint(string(digits), 10, 63)
	if err != nil {
		return 0, false
	}
	unit := strings.ToLower(string(b[len(digits):]))
	scale := uint64(1)
	if unit != "" && unit != "b" {
		power, base := strings.IndexByte("kmgt", unit[0])+1, uint64(1024)
		if suffix := unit[1:]; power == 0 || suffix != "" && suffix != "b" && suffix != "ib" {
			return 0, false
		} else if suffix == "" {
			base = 1000
		}
		for range power {
			scale *= base
		}
	}
	return int64(u * scale), u <= math.MaxInt64/scale
}
