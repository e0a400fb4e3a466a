package cache

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A listRig edits two lists at random, and slices in the same way.
type listRig struct {
	*testing.T
	rng   *rand.Rand
	sizes []int
	model map[string][]string
	lent  [][]byte // in this command
	was   []string // what those held when they were lent
}

func (r *listRig) element() string {
	return strings.Repeat(string(rune('a'+r.rng.IntN(4))), r.sizes[r.rng.IntN(len(r.sizes))])
}

func (r *listRig) expectLent(got []byte, want string) {
	r.lent, r.was = append(r.lent, got), append(r.was, want)
}

func (r *listRig) check(what string, got, want any) {
	r.Helper()
	if got != want {
		r.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (r *listRig) push(key string, end End, elem string) {
	if end == Left {
		r.model[key] = slices.Insert(r.model[key], 0, elem)
	} else {
		r.model[key] = append(r.model[key], elem)
	}
}

func (r *listRig) pop(key string, end End) string {
	m := r.model[key]
	if end == Left {
		r.model[key] = m[1:]
		return m[0]
	}
	r.model[key] = m[:len(m)-1]
	return m[len(m)-1]
}

func (r *listRig) step(key string, l *List, batch int) {
	m, end, elem := r.model[key], End(r.rng.IntN(2) == 0), r.element()
	n := len(m)
	switch op := r.rng.IntN(100); {
	case op < 25:
		var elems [][]byte
		for range 1 + r.rng.IntN(batch) {
			elem := r.element()
			elems = append(elems, []byte(elem))
			r.push(key, end, elem)
		}
		got, _ := l.Push(end, elems...)
		r.check("Push", got, len(r.model[key]))
	case op < 40:
		count := r.rng.IntN(batch)
		got := l.PopN(end, count)
		r.check("PopN", len(got), min(count, n))
		for _, elem := range got {
			r.expectLent(elem, r.pop(key, end))
		}
	case op < 52:
		dst, to := string(rune('a'+r.rng.IntN(2))), End(r.rng.IntN(2) == 0)
		got, ok, _ := l.Move(end, []byte(dst), to)
		r.check("Move", ok, n > 0)
		if ok {
			want := r.pop(key, end)
			r.push(dst, to, want)
			r.expectLent(got, want)
		}
	case op < 66 && n > 0:
		i := r.rng.IntN(n)
		old, _ := l.Get(i - n)
		r.expectLent(old, m[i])
		r.check("Set", l.Set(i, []byte(elem)), nil)
		m[i] = elem
	case op < 80 && n > 0:
		// A pivot of its own, so that insertions land anywhere.
		i, pivot := r.rng.IntN(n), fmt.Sprint(r.rng.Int64())
		r.check("Set", l.Set(i, []byte(pivot)), nil)
		m[i] = pivot
		if end == Right {
			i++
		}
		got, _, _ := l.Insert(end, []byte(pivot), []byte(elem))
		r.check("Insert", got, n+1)
		r.model[key] = slices.Insert(m, i, elem)
	case op < 86:
		count, removed := r.rng.IntN(21)-10, 0
		if count < 0 {
			slices.Reverse(m)
		}
		m = slices.DeleteFunc(m, func(other string) bool {
			if other != elem || count != 0 && removed == max(count, -count) {
				return false
			}
			removed++
			return true
		})
		r.model[key] = m
		if count < 0 {
			slices.Reverse(m)
		}
		r.check("Remove", l.Remove([]byte(elem), count), removed)
	case op < 89 && n > 0:
		from, to := r.rng.IntN(n/8+1), n-r.rng.IntN(n/8+1)
		if r.rng.IntN(8) == 0 {
			to = min(n, from+1+r.rng.IntN(3))
		}
		l.Trim(from, to-n-1)
		r.model[key] = m[from:to]
	case n > 0:
		from := r.rng.IntN(n)
		to := min(n, from+1+r.rng.IntN(40))
		got := slices.Collect(l.Range(from, to-1))
		if end == Right {
			got = slices.Collect(l.Backward(from, to-1))
			slices.Reverse(got)
		}
		r.check("Range", len(got), to-from)
		for i, elem := range got {
			r.expectLent(elem, m[from+i])
		}
	}
}

func (r *listRig) checkContents(c *Cache, key string, want []string) {
	r.Helper()
	same := func(got []byte, want string) bool { return string(got) == want }
	l, err := c.List([]byte(key))
	backward := slices.Collect(l.Backward(0, -1))
	slices.Reverse(backward)
	if err != nil || l.Len() != len(want) || !slices.EqualFunc(backward, want, same) {
		r.Fatalf("%s has %d elements (%v), which are not the model's %d", key, l.Len(), err, len(want))
	}
	it, ok := c.Peek([]byte(key))
	r.check("exists", ok, len(want) > 0)
	if ok {
		if it.Len() != len(want) || !slices.EqualFunc(slices.Collect(it.Words()), want, same) {
			r.Fatalf("the item %s differs from the model", key)
		}
	}
}

func TestListsMatchSlices(t *testing.T) {
	for name, shape := range map[string]struct {
		sizes []int
		batch int
	}{
		"packed":             {[]int{0, 1, 5}, 3},
		"near the threshold": {[]int{0, 20, 127, 128}, 3},
		"long":               {[]int{0, 3, 60}, 60},
		"mixed":              {[]int{1, 1, 300, 1500, 4080, 17000}, 4},
	} {
		t.Run(name, func(t *testing.T) {
			p := newTestPool(t)
			c, replica := newTestCache(t, p, Config{}), newTestCache(t, newTestPool(t), Config{})
			p.Observe(func(ch *Change) {
				if _, words := ch.Effect(); words != nil {
					if err := replica.Apply(words); err != nil {
						t.Fatal(err)
					}
				}
			})
			r := &listRig{T: t, rng: rand.New(rand.NewPCG(1, 2)), sizes: shape.sizes, model: map[string][]string{}}
			for command := range 3000 {
				key := string(rune('a' + r.rng.IntN(2)))
				var handles [2]List // on one key
				handles[0], _ = c.List([]byte(key))
				handles[1], _ = c.List([]byte(key))
				for range 1 + r.rng.IntN(4) {
					r.step(key, &handles[r.rng.IntN(2)], shape.batch)
				}
				for i, elem := range r.lent {
					r.check("an element at the end of its command", string(elem), r.was[i])
				}
				r.lent, r.was = nil, nil
				if command%20 == 0 {
					r.checkContents(c, key, r.model[key])
					r.checkContents(replica, key, r.model[key])
					if copied, _ := c.Copy([]byte(key), c, []byte("copy")); copied {
						r.checkContents(c, "copy", r.model[key])
					}
					auditPool(t, p)
				}
				finishUpkeep(p)
				replica.pool.Settle()
			}
			for _, key := range []string{"a", "b", "copy"} {
				c.Delete([]byte(key))
			}
			finishUpkeep(p)
			r.check("bytes counted", p.Bytes(), int64(0))
			if live := p.arena.Live(); live > 1024 {
				t.Errorf("%d bytes are still allocated", live)
			}
		})
	}
}

func TestListEvents(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	var events []string
	p.Observe(func(ch *Change) {
		if ch.Class != 0 {
			events = append(events, string(ch.Key)+":"+ch.Event)
		}
	})
	a, b, x := []byte("a"), []byte("b"), []byte("x")
	l, _ := c.List(a)
	_, err1 := l.Push(Right, x)
	_, _, err2 := l.Move(Left, a, Right)
	_, _, err3 := l.Move(Right, b, Left)
	if err := errors.Join(err1, err2, err3, c.Store(b, Value{Type: TypeList, Words: [][]byte{x}}, "sortstore"), c.Store(b, Value{Type: TypeList, Words: nil}, "sortstore")); err != nil {
		t.Fatal(err)
	}
	const want = "a:new a:rpush a:rpush a:lpop b:new b:lpush a:rpop a:del b:sortstore b:del"
	if got := strings.Join(events, " "); got != want {
		t.Errorf("events %s\nwant   %s", got, want)
	}
	if s := c.Stats(); s.Hits+s.Misses != 0 {
		t.Errorf("writes counted as reads: %+v", s)
	}
}

func TestListHandleOutlivesItsValue(t *testing.T) {
	c := newTestCache(t, newTestPool(t), Config{})
	key := []byte("k")
	l, _ := c.List(key)
	if _, err := l.Push(Left, make([]byte, 5000)); err != nil {
		t.Fatal(err)
	}
	if err := c.Set(key, key); err != nil {
		t.Fatal(err)
	}
	_, popped := l.Pop(Left)
	if _, err := l.Push(Left, key); popped || l.Len() != 0 || !errors.Is(err, ErrWrongType) {
		t.Errorf("over a string: popped %t, length %d, push %v", popped, l.Len(), err)
	}
	c.Delete(key)
	if n, err := l.Push(Left, key); n != 1 || err != nil {
		t.Errorf("after a deletion, Push = %d, %v", n, err)
	}
}

func TestFullBudgetLosesNoElement(t *testing.T) {
	for _, size := range []int{1, 300, 3000} {
		const budget = 100_000
		p := newTestPool(t)
		c := newTestCache(t, p, Config{MaxBytes: budget, Policy: "noeviction"})
		key, elem, n := []byte("k"), bytes.Repeat([]byte("x"), size), 0
		for ; ; p.Settle() {
			l, _ := c.List(key)
			if _, err := l.Push(n%2 == 0, elem); err != nil {
				break
			}
			n++
		}
		if used := c.Stats().Bytes; used > budget || used < budget*9/10 {
			t.Errorf("size %d: refused at %d bytes of %d", size, used, budget)
		}
		l, _ := c.List(key)
		_, _, err := l.Move(Left, bytes.Repeat(key, 9000), Left)
		if !errors.Is(err, ErrOOM) || l.Len() != n || c.Len() != 1 {
			t.Errorf("size %d: Move: %v; %d of %d elements, %d keys", size, err, l.Len(), n, c.Len())
		}
		if err := l.Set(n/2, nil); err != nil {
			t.Errorf("size %d: shortening an element: %v", size, err)
		}
	}
}

func longTestList(tb testing.TB, n int) (c *Cache, key []byte) {
	c, key = newTestCache(tb, newTestPool(tb), Config{}), []byte("list")
	for i := range n {
		l, _ := c.List(key)
		if _, err := l.Push(Right, numberedKey(i)); err != nil {
			tb.Fatal(err)
		}
		c.pool.Settle()
	}
	return c, key
}

func TestCommonListEditsDoNotAllocate(t *testing.T) {
	for _, n := range []int{10, 10_000} {
		c, key := longTestList(t, n)
		if allocs := testing.AllocsPerRun(2000, func() {
			l, _ := c.List(key)
			_, _ = l.Push(Left, key)
			l.Pop(Right)
			l.Get(5)
			c.pool.Settle()
		}); allocs != 0 {
			t.Errorf("%d elements: %v allocations", n, allocs)
		}
	}
}

func BenchmarkList(b *testing.B) {
	const n = 1_000_000
	elem := numberedKey(n)
	for _, bench := range []struct {
		name string
		run  func(l List)
	}{
		{"Push+Pop", func(l List) { _, _ = l.Push(Left, elem); l.Pop(Right) }},
		{"Push+Trim", func(l List) { _, _ = l.Push(Left, elem); l.Trim(0, n-1) }},
		{"GetMiddle", func(l List) { l.Get(n / 2) }},
		{"SetMiddle", func(l List) { _ = l.Set(n/2, elem) }},
		{"RemoveAbsent", func(l List) { l.Remove(elem, 0) }},
		{"Range100", func(l List) {
			for range l.Range(0, 99) {
			}
		}},
	} {
		b.Run(bench.name, func(b *testing.B) {
			c, key := longTestList(b, n)
			b.ReportAllocs()
			for b.Loop() {
				l, _ := c.List(key)
				bench.run(l)
				c.pool.Settle()
			}
			b.ReportMetric(float64(c.Stats().Bytes)/n, "B/element")
		})
	}
}
