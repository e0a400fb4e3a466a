package cache_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
)

func newJournalType() *cache.ValueType[[]byte] {
	return &cache.ValueType[[]byte]{
		Name:   "journal",
		Size:   func(j []byte) int { return len(j) },
		Encode: func(dst, j []byte) []byte { return append(dst, j...) },
		Decode: func(data []byte) ([]byte, error) { return bytes.Clone(data), nil },
		Apply:  func(j, patch []byte) ([]byte, error) { return append(j, patch...), nil },
	}
}

func cacheWithTypes(t *testing.T, types ...cache.AnyValueType) *cache.Cache {
	t.Helper()
	p := cache.NewPool()
	t.Cleanup(p.Close)
	c, err := p.New(cache.Config{})
	for _, vt := range types {
		err = errors.Join(err, p.AddValueType(vt))
	}
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestCustomValuesAreCountedAndReplayed(t *testing.T) {
	journals, key := newJournalType(), []byte("k")
	c, replica, stranger := cacheWithTypes(t, journals), cacheWithTypes(t, journals), cacheWithTypes(t)
	var logged []string
	c.Pool().Observe(func(change *cache.Change) {
		if _, words := change.Effect(); words != nil {
			logged = append(logged, string(bytes.Join(words, []byte(" "))))
			if err := replica.Apply(words); err != nil {
				t.Error(err)
			}
		}
	})
	if err := journals.Patch(c, key, []byte("x")); !errors.Is(err, cache.ErrNoSuchKey) {
		t.Errorf("patching an absent key: %v", err)
	}
	refusal := errors.New("no")
	if err := journals.Update(c, key, func([]byte, bool) ([]byte, error) { return nil, refusal }); !errors.Is(err, refusal) || c.Exists(key) {
		t.Errorf("a failed update: %v", err)
	}
	if err := journals.Set(c, key, []byte("a")); err != nil {
		t.Fatal(err)
	}
	before := c.Stats().Bytes
	if err := journals.Patch(c, key, []byte("bc")); err != nil || c.Stats().Bytes != before+2 {
		t.Errorf("a patch of 2 bytes added %d: %v", c.Stats().Bytes-before, err)
	}
	if got, _, _ := journals.Get(replica, key); string(got) != "abc" {
		t.Errorf("the replica has %q", got)
	}
	if got, want := strings.Join(logged, "; "), "RESPMUX.SET k journal a; RESPMUX.PATCH k journal bc"; got != want {
		t.Errorf("logged %s, want %s", got, want)
	}
	if err := stranger.Apply(bytes.Fields([]byte(logged[0]))); !errors.Is(err, cache.ErrUnknownType) || !strings.Contains(err.Error(), "journal") {
		t.Errorf("a pool without the type: %v", err)
	}
	c.Delete(key)
	if c.Stats().Bytes != 0 {
		t.Errorf("%d bytes are left", c.Stats().Bytes)
	}
}

func TestACustomValueCannotBeReplacedByOneBeyondTheBudget(t *testing.T) {
	journals, key := newJournalType(), []byte("k")
	c := cacheWithTypes(t, journals)
	if err := errors.Join(c.Configure(cache.Config{MaxBytes: 1000}), journals.Set(c, key, []byte("a"))); err != nil {
		t.Fatal(err)
	}
	err := journals.Set(c, key, make([]byte, 2000))
	if got, _, _ := journals.Get(c, key); !errors.Is(err, cache.ErrOOM) || string(got) != "a" {
		t.Errorf("%v, and the value has %d bytes", err, len(got))
	}
}

func TestAValueTypeNeedsAFreeName(t *testing.T) {
	p := cacheWithTypes(t, newJournalType()).Pool()
	for _, name := range []string{"", "two words", "Hash", "none", "journal"} {
		vt := newJournalType()
		vt.Name = name
		if p.AddValueType(vt) == nil {
			t.Errorf("%q was accepted", name)
		}
	}
}

func TestAnObserverThatPanicsHidesNoChangeFromTheNext(t *testing.T) {
	c, seen := cacheWithTypes(t), ""
	c.Pool().Observe(func(*cache.Change) { panic("boom") })
	c.Pool().Observe(func(change *cache.Change) { seen = change.Event })
	defer func() {
		if v := recover(); v != "boom" || seen != "flushdb" {
			t.Errorf("recovered %v; the second observer saw %q", v, seen)
		}
	}()
	c.Clear()
}
