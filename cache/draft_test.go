package cache

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
)

// inParts gives a draft a value of n elements, a hundred at a time.
func inParts(d *Draft, t Type, n int) error {
	for first := 0; first < n; first += 100 {
		var part Value
		for i := first; i < min(first+100, n); i++ {
			switch word := numberedKey(i); t {
			case TypeZSet:
				part.Scored = append(part.Scored, Scored{word, math.Copysign(float64(i%3), float64(i%2)-0.5)})
			case TypeHash:
				part.Words, part.FieldExpiries = append(part.Words, word, word), append(part.FieldExpiries, int64(i%2)*(9e12+int64(i)))
			default:
				part.Words = append(part.Words, word)
			}
		}
		if err := d.Add(part); err != nil {
			return err
		}
	}
	return nil
}

func storeInParts(c *Cache, key string, t Type, n int) error {
	d, err := c.NewDraft([]byte(key), t)
	if err != nil {
		return err
	}
	defer d.Discard()
	if err := inParts(d, t, n); err != nil {
		return err
	}
	return d.Commit(Value{ExpiresAt: 9e12}, "restore")
}

func spelledOut(c *Cache, key string) (words []string) {
	it, _ := c.Peek([]byte(key))
	for word := range it.Words() {
		words = append(words, fmt.Sprint(string(word), it.FieldExpiry(word)))
	}
	for member, score := range it.Scored() {
		words = append(words, fmt.Sprint(string(member), score))
	}
	if it.Type != TypeList {
		slices.Sort(words)
	}
	return append(words, fmt.Sprint(it.Type, it.Len(), it.ExpiresAt))
}

func TestADraftsEffectsRepeatIt(t *testing.T) {
	for _, typ := range []Type{TypeList, TypeSet, TypeHash, TypeZSet} {
		p := newTestPool(t)
		c, replica := newTestCache(t, p, Config{}), newTestCache(t, newTestPool(t), Config{})
		var events []string
		p.Observe(func(ch *Change) {
			if _, words := ch.Effect(); words != nil {
				if err := replica.Apply(words); err != nil {
					t.Fatal(err)
				}
			}
			if ch.Event != "" {
				events = append(events, ch.Event)
			}
		})
		for _, n := range []int{1250, 1750} { // the second replaces the first, within its unit
			events = nil
			if err := storeInParts(c, "k", typ, n); err != nil {
				t.Fatal(err)
			}
			got, want := spelledOut(replica, "k"), spelledOut(c, "k")
			if !slices.Equal(got, want) || want[len(want)-1] != fmt.Sprint(typ, n, int64(9e12)) || !slices.Equal(events, []string{"new", "restore"}) {
				t.Errorf("%s: the key is %s, its copy %s, and the events were %q", typ, want[len(want)-1], got[len(got)-1], events)
			}
		}
		if it, _ := c.Peek([]byte("k")); it.Size()+c.table.fieldExpiries.bytes() != p.Bytes() {
			t.Errorf("%s: the key takes %d bytes, and the pool counts %d", typ, it.Size(), p.Bytes())
		}
	}
}

func TestADraftThatDoesNotFitLeavesNoTrace(t *testing.T) {
	const budget = 100_000
	for _, typ := range []Type{TypeList, TypeSet, TypeHash, TypeZSet} {
		p := newTestPool(t)
		c := newTestCache(t, p, Config{MaxBytes: budget})
		fillCache(t, c, 0, 10, 100)
		finishUpkeep(p)
		want, live := plainContents(c), p.arena.Live()
		stop := p.Observe(func(ch *Change) { t.Errorf("%s: %q changed", typ, ch.Key) })

		d, _ := c.NewDraft(numberedKey(0), typ)
		if err := inParts(d, typ, 100_000); !errors.Is(err, ErrOOM) || d.Size() < budget*8/10 || d.Size() > budget*12/10 {
			t.Errorf("%s: got %v at %d bytes, want a refusal at about %d", typ, err, d.Size(), budget)
		}
		d.Discard()
		finishUpkeep(p)
		stop()
		sameContents(t, string(typ), plainContents(c), want)
		if p.arena.Live() != live {
			t.Errorf("%s: %d bytes are in use, and were %d", typ, p.arena.Live(), live)
		}
	}
}

func TestADiscardedDraftGivesBackItsExcess(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{MaxBytes: 1 << 20})
	fillCache(t, c, 0, 100, 10_000)
	d, _ := c.NewDraft([]byte("k"), TypeList)
	if err := inParts(d, TypeList, 50_000); err != nil || p.excess == 0 {
		t.Fatalf("a draft in a full cache got %v, and an excess of %d", err, p.excess)
	}
	d.Discard()
	if p.excess != 0 {
		t.Errorf("the excess is still %d", p.excess)
	}
}

func TestDraftsWithoutABudgetShareTheCap(t *testing.T) {
	p := newTestPool(t)
	if err := p.SetMaxBytes(100_000); err != nil {
		t.Fatal(err)
	}
	a, b := newTestCache(t, p, Config{}), newTestCache(t, p, Config{})
	first, _ := a.NewDraft([]byte("k"), TypeList)
	if err := inParts(first, TypeList, 6000); err != nil {
		t.Fatal(err)
	}
	if err := storeInParts(b, "k", TypeList, 6000); !errors.Is(err, ErrOOM) {
		t.Errorf("beside a draft of %d bytes, another got %v", first.Size(), err)
	}
	first.Discard()
	if err := storeInParts(b, "k", TypeList, 6000); err != nil || p.drafted != 0 {
		t.Errorf("alone it got %v, and left %d bytes counted", err, p.drafted)
	}
}

func TestAStringThatCannotBeFilledIsNeverSeen(t *testing.T) {
	p := newTestPool(t)
	c, key, errSource := newTestCache(t, p, Config{}), []byte("k"), errors.New("unreadable")
	err := c.StoreString(key, 5, func(dst []byte) error { copy(dst, "hello"); return nil }, Value{ExpiresAt: 9e12}, "")
	value, _, _ := c.Get(key)
	if at, _ := c.Expiry(key); err != nil || !bytes.Equal(value, []byte("hello")) || at != 9e12 {
		t.Errorf("got %v, and %q until %d", err, value, at)
	}
	if err := c.StoreString(key, 9, func([]byte) error { return errSource }, Value{}, ""); !errors.Is(err, errSource) || c.Exists(key) {
		t.Errorf("got %v, and the key is there: %v", err, c.Exists(key))
	}
	auditPool(t, p)
}
