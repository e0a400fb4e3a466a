package cache

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
)

type note struct{ text []byte }

// notes has a patch that appends itself, but for a few that misbehave or shrink.
func notes() *ValueType[*note] {
	return &ValueType[*note]{
		Name:   "note",
		Size:   func(n *note) int { return len(n.text) },
		Encode: func(dst []byte, n *note) []byte { return append(dst, n.text...) },
		Decode: func(data []byte) (*note, error) { return &note{bytes.Clone(data)}, nil },
		Apply:  amend,
	}
}

func amend(n *note, patch []byte) (*note, error) {
	switch string(patch) {
	case "halve":
		n.text = n.text[:len(n.text)/2]
	case "leap":
		n.text = append(n.text, make([]byte, 3<<20)...)
	case "panic":
		n.text[0] = '!'
		panic("halfway")
	case "fail":
		n.text[0] = '!'
		return n, errors.New("halfway")
	default:
		n.text = append(n.text, patch...)
	}
	return n, nil
}

// A noted is a cache with one note among 500 other keys, and a copy kept by its effects.
type noted struct {
	*Cache
	vt   *ValueType[*note]
	copy *Cache
}

var noteKey = []byte("note")

func newNoted(t *testing.T, config Config, size int) noted {
	n := noted{newTestCache(t, newTestPool(t), config), notes(), newTestCache(t, newTestPool(t), Config{})}
	n.pool.Observe(func(ch *Change) {
		if _, words := ch.Effect(); words != nil {
			if err := n.copy.Apply(words); err != nil {
				t.Error(err)
			}
		}
	})
	err := errors.Join(n.pool.AddValueType(n.vt), n.copy.pool.AddValueType(n.vt),
		n.vt.Set(n.Cache, noteKey, &note{bytes.Repeat([]byte("n"), size)}))
	if err != nil {
		t.Fatal(err)
	}
	fillCache(t, n.Cache, 0, 500, 100)
	return n
}

func (n noted) change(how string, patch []byte) (err error) {
	defer finishUpkeep(n.pool)
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("panic: %v", v)
		}
	}()
	if how == "Patch" {
		return n.vt.Patch(n.Cache, noteKey, patch)
	}
	return n.vt.Update(n.Cache, noteKey, func(value *note, _ bool) (*note, error) { return amend(value, patch) })
}

func (n noted) text(t *testing.T) []byte {
	t.Helper()
	here, ok, _ := n.vt.Get(n.Cache, noteKey)
	there, copied, _ := n.vt.Get(n.copy, noteKey)
	if ok != copied || ok && !bytes.Equal(here.text, there.text) {
		t.Fatalf("memory and its effects differ")
	}
	auditPool(t, n.pool)
	if !ok {
		return nil
	}
	return slices.Clone(here.text)
}

func TestAChangeThatFailsHalfwayLeavesMemoryAndEffectsEqual(t *testing.T) {
	for _, size := range []int{10, 100_000} {
		for _, test := range [][2]string{{"Update", "fail"}, {"Update", "panic"}, {"Patch", "panic"}} {
			n := newNoted(t, Config{}, size)
			if n.change(test[0], []byte(test[1])) == nil {
				t.Fatalf("%v did not fail", test)
			}
			if text := n.text(t); len(text) != size || size <= smallValue && text[0] != 'n' {
				t.Errorf("%v of %d bytes left %.10q", test, size, text)
			}
		}
	}
}

func TestAValueThatOutgrowsItsGroupIsRefused(t *testing.T) {
	for _, policy := range []string{"lru", "noeviction"} {
		for _, test := range []struct {
			how   string
			size  int
			patch []byte
		}{
			{"Patch", 10, make([]byte, 3200_000)}, {"Patch", 100_000, make([]byte, 3200_000)},
			{"Patch", 10, []byte("leap")}, {"Update", 10, []byte("leap")},
		} {
			n := newNoted(t, Config{MaxBytes: 1 << 20, Policy: policy}, test.size)
			err := n.change(test.how, test.patch)
			if !errors.Is(err, ErrOOM) || n.Len() != 501 || len(n.text(t)) != test.size {
				t.Errorf("%s, %s of %d bytes: %v, with %+v", policy, test.how, test.size, err, n.Stats())
			}
		}
	}
}

func TestALargeValueThatLeapsCostsNoOtherKey(t *testing.T) {
	n := newNoted(t, Config{MaxBytes: 1 << 20}, 100_000)
	if err := n.change("Patch", []byte("leap")); !errors.Is(err, ErrOOM) || n.Len() != 500 || n.text(t) != nil {
		t.Errorf("%v, with %+v", err, n.Stats())
	}

	n = newNoted(t, Config{MaxBytes: 1 << 20, Policy: "noeviction"}, 100_000)
	if err := n.change("Patch", []byte("leap")); err != nil || n.Len() != 501 {
		t.Errorf("%v, with %+v", err, n.Stats())
	}
	size := len(n.text(t))
	if err := n.change("Patch", []byte("more")); !errors.Is(err, ErrOOM) || len(n.text(t)) != size {
		t.Errorf("past its budget, growth got %v", err)
	}
	for _, how := range []string{"Patch", "Update"} {
		size /= 2
		if err := n.change(how, []byte("halve")); err != nil || len(n.text(t)) != size {
			t.Errorf("past its budget, a %s that shrinks got %v", how, err)
		}
	}
}
