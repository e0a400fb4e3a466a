package num

import (
	"errors"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestAddLongDouble(t *testing.T) {
	for _, tt := range []struct {
		a, b, want string
		err        error
	}{
		{"10.5", "0.1", "10.6", nil},
		{"0.1", "0.2", "0.3", nil},
		{"5.0e3", "2.0e2", "5200", nil},
		{"1000", "0.1", "1000.09999999999999998", nil},
		{"9223372036854775807", "1", "9223372036854775808", nil},
		{"0x1.8p1", "+.5", "3.5", nil},
		{"0X10", "1.", "17", nil},
		{"-0", "-0", "0", nil},
		{"0", "-1e-18", "0", nil},
		{"0", "1e-17", "0.00000000000000001", nil},
		{"0e99999999999999999999", "4e-4951", "0", nil},
		{"1e4932", "1e4932", "", ErrNotFinite},
		{"inf", "-Infinity", "", ErrNotFinite},
		{"", "x", "", ErrBadAugend},
		{"inf", "nan", "", ErrBadAddend},
	} {
		got, err := AddLongDouble([]byte("0"), []byte(tt.a), []byte(tt.b))
		if string(got) != "0"+tt.want || !errors.Is(err, tt.err) {
			t.Errorf("%s + %s = %q, %v; want %q, %v", tt.a, tt.b, got[1:], err, tt.want, tt.err)
		}
	}
}

func TestLongDoubleRefusesWhatRedisDoes(t *testing.T) {
	for _, s := range []string{
		"", " 1", "1 ", ".", "-", "--1", "1e", "e1", "1e+", "1.2.3", ".-1", "1_0", "0x", "0xp1", "0b1", "infi", "İnf",
		"1e4933", "1e-4951", "0x1p16384", "0x1p-16446", "1e99999999999", "0e99999999999x", strings.Repeat("0", 5120),
	} {
		if _, ok := parseLongDouble([]byte(s)); ok {
			t.Errorf("%.20q is taken for a number", s)
		}
	}
}

func TestAppendFixedAgreesWithBigFloat(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 20000 {
		x := new(big.Float).SetUint64((rng.Uint64() | -rng.Uint64N(2)) << rng.IntN(64))
		x.SetMantExp(x, 2-rng.IntN(70))
		if rng.IntN(2) == 0 {
			x.Neg(x)
		}
		if got, want := string(appendFixed(nil, x)), x.Text('f', 17); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func BenchmarkAddLongDouble(b *testing.B) {
	var buffer [64]byte
	for b.Loop() {
		if _, err := AddLongDouble(buffer[:0], []byte("1000.09999999999999998"), []byte("0.1")); err != nil {
			b.Fatal(err)
		}
	}
}
