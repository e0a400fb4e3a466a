package cache

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// plainSwap stores bits in a field one at a time, and returns those that it had.
func plainSwap(value []byte, f BitField, bits uint64) (_ []byte, old uint64) {
	for i := range f.Width {
		at, shift := int(f.Offset+int64(i))/8, 7-(f.Offset+int64(i))%8
		old <<= 1
		if at < len(value) {
			old |= uint64(value[at] >> shift & 1)
		}
		if !f.ReadOnly {
			value = append(value, make([]byte, max(at+1-len(value), 0))...)
			value[at] = value[at]&^(1<<shift) | byte(bits>>(f.Width-1-i)&1)<<shift
		}
	}
	return value, old
}

func TestUpdateBitsAgreesWithAModelAndAReplica(t *testing.T) {
	rng, key := rand.New(rand.NewPCG(1, 2)), []byte("k")
	c := newTestCache(t, newTestPool(t), Config{TTL: time.Hour})
	replica := newTestCache(t, newTestPool(t), Config{})
	c.pool.Observe(func(ch *Change) {
		if _, words := ch.Effect(); words != nil {
			if err := replica.Apply(words); err != nil {
				t.Fatal(err)
			}
		}
	})
	var model []byte
	for range 3000 {
		if rng.IntN(8) == 0 {
			c.Delete(key)
			model = nil
		}
		fields := make([]BitField, rng.IntN(4))
		for i := range fields {
			fields[i] = BitField{Offset: rng.Int64N(1 << rng.IntN(13)), Width: 1 + rng.IntN(64), ReadOnly: rng.IntN(3) == 0}
		}
		lent, _, _ := c.Get(key)
		before := bytes.Clone(model)
		err := c.UpdateBits(key, fields, func(i int, old uint64) uint64 {
			var want uint64
			bits := rng.Uint64() * rng.Uint64N(2)
			model, want = plainSwap(model, fields[i], bits)
			if old != want {
				t.Fatalf("%+v holds %x, want %x", fields[i], old, want)
			}
			return bits
		})
		got, ok, _ := c.View(key)
		if err != nil || ok != (model != nil) || !bytes.Equal(got, model) || !bytes.Equal(lent, before) {
			t.Fatalf("after %+v: %v, %x; want %x; what Get lent is %x", fields, err, got, model, lent)
		}
		if at, _ := c.Expiry(key); ok && at == 0 {
			t.Fatal("the key has no default TTL")
		}
		sameContents(t, "replica", plainContents(replica), plainContents(c))
		auditPool(t, c.pool)
		c.pool.Settle()
		replica.pool.Settle()
	}
}

func TestUpdateBitsNotifiesOnceAndOnlyOfAChange(t *testing.T) {
	c := newTestCache(t, newTestPool(t), Config{})
	var events []string
	c.pool.Observe(func(ch *Change) {
		if ch.Class != 0 {
			events = append(events, ch.Event)
		}
	})
	for range 2 {
		fields := []BitField{{Offset: 0, Width: 8}, {Offset: 30, Width: 8}}
		if err := c.UpdateBits([]byte("k"), fields, func(int, uint64) uint64 { return 7 }); err != nil {
			t.Fatal(err)
		}
	}
	if want := []string{"new", "setbit"}; !slices.Equal(events, want) {
		t.Errorf("events %q, want %q", events, want)
	}
}

func TestUpdateBitsRefusesBadFields(t *testing.T) {
	c := newTestCache(t, newTestPool(t), Config{})
	for _, f := range []BitField{{Offset: -1, Width: 1}, {Width: 0}, {Width: 65}, {Offset: math.MaxInt64, Width: 64}} {
		if err := c.UpdateBits([]byte("k"), []BitField{{Width: 1}, f}, nil); err == nil || c.Len() != 0 {
			t.Errorf("%+v: %v, and %d keys", f, err, c.Len())
		}
	}
}

func TestStringEditsRefuseOtherTypes(t *testing.T) {
	c, key := newTestCache(t, newTestPool(t), Config{}), []byte("k")
	if err := addToBag(c, installBags(c.pool), key, key); err != nil {
		t.Fatal(err)
	}
	_, _, errView := c.View(key)
	_, errFloat := c.IncrByFloat(key, []byte("1"))
	for i, err := range []error{errView, errFloat, c.UpdateBits(key, []BitField{{Width: 1}}, nil)} {
		if !errors.Is(err, ErrWrongType) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}

func BenchmarkUpdateBitsIn16MiB(b *testing.B) {
	c, key := newTestCache(b, newTestPool(b), Config{}), []byte("k")
	if err := c.Set(key, make([]byte, 16<<20)); err != nil {
		b.Fatal(err)
	}
	b.ReportAllocs()
	for i := int64(0); b.Loop(); i++ {
		bit := []BitField{{Offset: i * 7919 % (128 << 20), Width: 1}}
		if err := c.UpdateBits(key, bit, func(_ int, old uint64) uint64 { return ^old }); err != nil {
			b.Fatal(err)
		}
		c.pool.Settle()
	}
}
