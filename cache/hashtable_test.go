package cache

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/pace"
)

func byteWords(line string) (words [][]byte) {
	for word := range strings.FieldsSeq(line) {
		words = append(words, []byte(word))
	}
	return words
}

func openHash(t testing.TB, c *Cache, key string) *Hash {
	t.Helper()
	h, err := c.Hash([]byte(key))
	if err != nil {
		t.Fatal(err)
	}
	return &h
}

func openSet(t testing.TB, c *Cache, key string) *Members {
	t.Helper()
	s, err := c.Members([]byte(key))
	if err != nil {
		t.Fatal(err)
	}
	return &s
}

// storedPairs returns a hash, or a set as a hash of empty values.
func storedPairs(t *testing.T, c *Cache, key string) map[string]string {
	t.Helper()
	pairs := map[string]string{}
	it, ok := c.Peek([]byte(key))
	if !ok {
		return pairs
	}
	for words := slices.Collect(it.Words()); len(words) > 0; words = words[1:] {
		name := string(words[0])
		pairs[name] = ""
		if it.Type == TypeHash {
			pairs[name], words = string(words[1]), words[1:]
		}
	}
	if it.Len() != len(pairs) || len(pairs) == 0 {
		t.Fatalf("%s claims %d and has %d", key, it.Len(), len(pairs))
	}
	return pairs
}

// A pairModel is the expected value of the key "k", as it goes through one run.
type pairModel struct {
	*rand.Rand
	pairs map[string]string
	names int  // how many different ones are used
	text  bool // they are not all integers
	long  bool // a few are too long to pack
}

func (m *pairModel) word() []byte {
	n := m.IntN(m.names)
	word := strconv.Itoa((n - m.names/3) * (1 + n%3*1000))
	if m.text && n%4 == 0 {
		word = strings.Repeat("-", n%9) + word[:n%2]
	}
	if m.long && n%40 == 1 {
		word += strings.Repeat("x", 55+n%100)
	}
	return []byte(word)
}

func (m *pairModel) words(n int) (words [][]byte) {
	for range n {
		words = append(words, m.word())
	}
	return words
}

func (m *pairModel) put(name, value []byte) (added int) {
	before := len(m.pairs)
	m.pairs[string(name)] = string(value)
	return len(m.pairs) - before
}

func (m *pairModel) remove(names ...[]byte) (removed int) {
	before := len(m.pairs)
	for _, name := range names {
		delete(m.pairs, string(name))
	}
	return before - len(m.pairs)
}

// runPairModel has step, which returns a result and the model's, change "k" many
// times. It checks the cache, a copy of the key, and a replay of the effects.
func runPairModel(t *testing.T, step func(c *Cache, m *pairModel) (got, want any)) {
	for seed := range 12 {
		p := newTestPool(t)
		c, replica := newTestCache(t, p, Config{MaxBytes: 1 << 30}), newTestCache(t, newTestPool(t), Config{})
		p.Observe(func(ch *Change) {
			if _, effect := ch.Effect(); effect != nil {
				if err := replica.Apply(effect); err != nil {
					t.Fatal(err)
				}
			}
		})
		m := &pairModel{rand.New(rand.NewPCG(uint64(seed), 1)), map[string]string{}, []int{4, 200, 3000}[seed%3], seed&1 != 0, seed >= 6}
		for i := range 2000 {
			if got, want := step(c, m); got != want {
				t.Fatalf("seed %d, step %d: got %v, want %v", seed, i, got, want)
			}
			p.Settle()
			if i%100 != 0 {
				continue
			}
			c.Delete([]byte("copy"))
			if _, err := c.Copy([]byte("k"), c, []byte("copy")); err != nil {
				t.Fatal(err)
			}
			finishUpkeep(p)
			auditPool(t, p)
			for _, got := range []map[string]string{storedPairs(t, c, "k"), storedPairs(t, c, "copy"), storedPairs(t, replica, "k")} {
				if !maps.Equal(got, m.pairs) {
					t.Fatalf("seed %d, step %d: got %q, want %q", seed, i, got, m.pairs)
				}
			}
		}
		c.Delete([]byte("k"))
		c.Delete([]byte("copy"))
		finishUpkeep(p)
		if p.Bytes() != 0 || p.arena.Live() != 0 {
			t.Fatalf("seed %d: %d bytes are charged and %d live", seed, p.Bytes(), p.arena.Live())
		}
	}
}

func TestHashMatchesAMap(t *testing.T) {
	runPairModel(t, func(c *Cache, m *pairModel) (got, want any) {
		h, field := openHash(t, c, "k"), m.word()
		old, had := m.pairs[string(field)]
		switch m.IntN(7) {
		case 0, 1:
			pairs, added := m.words(2+2*m.IntN(4)), 0
			for pair := range slices.Chunk(pairs, 2) {
				added += m.put(pair[0], pair[1])
			}
			return fmt.Sprint(h.Set(pairs...)), fmt.Sprint(added, nil)
		case 2:
			fields := m.words(1 + m.IntN(4))
			return h.Remove(fields...), m.remove(fields...)
		case 3:
			if !had {
				m.put(field, field)
			}
			return fmt.Sprint(h.SetIfAbsent(field, field)), fmt.Sprint(!had, nil)
		case 4:
			n, err := strconv.Atoi(old)
			if had && (err != nil || old != strconv.Itoa(n)) {
				return fmt.Sprint(h.IncrBy(field, 7)), fmt.Sprint(0, errFieldNotInteger)
			}
			m.put(field, []byte(strconv.Itoa(n+7)))
			return fmt.Sprint(h.IncrBy(field, 7)), fmt.Sprint(n+7, nil)
		case 5:
			n, seen := m.IntN(40), map[string]bool{}
			for field, value := range h.Sample(n) {
				if stored, ok := m.pairs[string(field)]; ok && stored == string(value) {
					seen[string(field)] = true
				}
			}
			return len(seen), min(n, len(m.pairs))
		}
		value, ok := h.Get(field) // which must outlast the write that follows
		if _, err := h.Set(field, m.words(1)[0], field, []byte("0")); err != nil {
			t.Fatal(err)
		}
		m.put(field, []byte("0"))
		return fmt.Sprint(string(value), ok, h.Len()), fmt.Sprint(old, had, len(m.pairs))
	})
}

func TestSetMatchesAMap(t *testing.T) {
	runPairModel(t, func(c *Cache, m *pairModel) (got, want any) {
		s, members := openSet(t, c, "k"), m.words(1+m.IntN(6))
		_, had := m.pairs[string(members[0])]
		size := len(m.pairs)
		switch m.IntN(12) {
		case 0:
			return s.Remove(members...), m.remove(members...)
		case 1:
			if member, ok := s.Pop(); ok {
				m.remove(member)
			}
			return len(m.pairs), max(size-1, 0)
		case 2:
			return m.remove(s.PopN(len(members))...), min(len(members), size)
		case 3:
			defer c.Delete([]byte("to"))
			moved, err := s.Move(members[0], []byte("to"))
			m.remove(members[0])
			return fmt.Sprint(moved, err, openSet(t, c, "to").Has(members[0])), fmt.Sprint(had, nil, had)
		case 4:
			return c.Store([]byte("k"), Value{Type: TypeSet, Words: slices.Collect(s.All())}, "sunionstore"), nil
		case 5:
			members = m.words(m.IntN(80))
			kept := slices.DeleteFunc(slices.Clone(members), func(b []byte) bool { _, ok := m.pairs[string(b)]; return !ok })
			return fmt.Sprintf("%q", s.Filter(members)), fmt.Sprintf("%q", kept)
		case 6:
			return fmt.Sprint(s.Has(members[0]), s.Len()), fmt.Sprint(had, size)
		}
		for _, member := range members {
			m.put(member, nil)
		}
		return fmt.Sprint(s.Add(members...)), fmt.Sprint(len(m.pairs)-size, nil)
	})
}

func TestHashAndSetHandlesFollowTheirKey(t *testing.T) {
	c := newTestCache(t, newTestPool(t), Config{})
	a, b, key := openSet(t, c, "k"), openSet(t, c, "k"), []byte("k")
	for i := range 2 * maxPackedMembers {
		if _, err := a.Add(numberedKey(i)); err != nil || b.Len() != i+1 {
			t.Fatalf("after %d members, the other handle sees %d: %v", i+1, b.Len(), err)
		}
		a, b = b, a
	}
	for member := range a.All() {
		b.Remove(member)
	}
	if c.Exists(key) {
		t.Error("removing each member while iterating left the key")
	}
	h := openHash(t, c, "k")
	for name, drop := range map[string]func(){"Delete": func() { c.Delete(key) }, "Clear": c.Clear} {
		if _, err := h.Set(key, key); err != nil {
			t.Fatal(err)
		}
		if _, err := a.Add(key); !errors.Is(err, ErrWrongType) || a.Len() != 0 || a.Remove(key) != 0 {
			t.Errorf("a set's handle on a hash: %v, %d members", err, a.Len())
		}
		drop()
		if h.Len() != 0 {
			t.Errorf("%d fields after %s", h.Len(), name)
		}
	}
	auditPool(t, c.pool)
}

func TestHashAndSetCountReadsButNotWrites(t *testing.T) {
	c, word := newTestCache(t, newTestPool(t), Config{}), []byte("1")
	openHash(t, c, "h").Get(word)
	if _, err := openHash(t, c, "h").IncrBy(word, 1); err != nil {
		t.Fatal(err)
	}
	openSet(t, c, "s").PopN(2)
	h := openHash(t, c, "h")
	h.Get(word)
	h.Len()
	if s := c.Stats(); s.Hits != 1 || s.Misses != 1 {
		t.Errorf("%d hits and %d misses, want one of each", s.Hits, s.Misses)
	}
}

func TestHashAndSetStayWithinTheBudget(t *testing.T) {
	for budget := int64(300); budget < 60_000; budget += budget / 5 {
		c := newTestCache(t, newTestPool(t), Config{MaxBytes: budget, Policy: "noeviction"})
		for name, add := range map[string]func(word []byte) (int, error){
			"hash": func(word []byte) (int, error) { return openHash(t, c, "k").Set(word, word) },
			"set":  func(word []byte) (int, error) { return openSet(t, c, "k").Add(word) },
		} {
			c.Clear()
			var err error
			n := -1
			for ; err == nil; c.pool.Settle() {
				n++
				_, err = add(numberedKey(n))
			}
			if !errors.Is(err, ErrOOM) || c.Stats().Bytes > budget || len(storedPairs(t, c, "k")) != n {
				t.Fatalf("%s of %d in %d bytes of %d: %v", name, n, c.Stats().Bytes, budget, err)
			}
			if _, err := add(numberedKey(0)); err != nil {
				t.Fatalf("a full %s refuses what it has already: %v", name, err)
			}
		}
	}
}

func TestRefusedMoveOrStoreLosesNoMember(t *testing.T) {
	c, words := newTestCache(t, newTestPool(t), Config{MaxKeys: 1, MaxBytes: 200, Policy: "noeviction"}), byteWords("a b")
	if _, err := openSet(t, c, "a").Add(words...); err != nil {
		t.Fatal(err)
	}
	_, moveErr := openSet(t, c, string(words[0])).Move(words[0], words[1])
	storeErr := c.Store(words[0], Value{Type: TypeSet, Words: [][]byte{make([]byte, 200)}}, "sunionstore")
	if got := storedPairs(t, c, "a"); !errors.Is(moveErr, ErrOOM) || !errors.Is(storeErr, ErrOOM) || len(got) != 2 {
		t.Errorf("move: %v; store: %v; left: %q", moveErr, storeErr, got)
	}
}

func TestHashAndSetEventsAndEffects(t *testing.T) {
	c, w := newTestCache(t, newTestPool(t), Config{}), byteWords("a b 1.5")
	var got []string
	c.pool.Observe(func(ch *Change) {
		_, effect := ch.Effect()
		got = append(got, fmt.Sprintf("%s %s %s", ch.Event, ch.Key, effect))
	})
	_, addErr := openSet(t, c, "a").Add(w[0])
	_, moveErr := openSet(t, c, string(w[0])).Move(w[0], w[1])
	storeErr := c.Store(w[1], Value{Type: TypeSet, Words: w[2:]}, "sdiffstore")
	openSet(t, c, "b").Pop()
	_, incrErr := openHash(t, c, "h").IncrByFloat(w[0], w[2])
	openHash(t, c, "h").Remove(w[0])
	want := []string{
		"new a []", "sadd a [SADD a a]",
		"srem a [SREM a a]", "del a []", "new b []", "sadd b [SADD b a]",
		" b [DEL b]", " b [SADD b 1.5]", "sdiffstore b []",
		"spop b [SREM b 1.5]", "del b []",
		"new h []", "hincrbyfloat h [HSET h a 1.5]", "hdel h [HDEL h a]", "del h []",
	}
	if err := errors.Join(addErr, moveErr, storeErr, incrErr); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, want %q: %v", got, want, err)
	}
}

func TestSnapshotSeesAHashAsItWas(t *testing.T) {
	c, w := newTestCache(t, newTestPool(t), Config{}), byteWords("a b c d")
	h, seen := openHash(t, c, "h"), 0
	if _, err := h.Set(w...); err != nil {
		t.Fatal(err)
	}
	s, err := c.pool.Snapshot(func(it Item) { seen = it.Len() })
	if err != nil {
		t.Fatal(err)
	}
	for h.Remove(w[0]); !s.Step(); {
	}
	if seen != 2 {
		t.Errorf("the snapshot saw %d fields, want 2", seen)
	}
}

func TestSetScanMeetsEveryMemberThatStays(t *testing.T) {
	const stay = 1000
	c := newTestCache(t, newTestPool(t), Config{})
	s, seen := openSet(t, c, "k"), map[string]bool{}
	for i := range stay {
		if _, err := s.Add(numberedKey(i), numberedKey(-1-i)); err != nil {
			t.Fatal(err)
		}
	}
	visit := func(member []byte) bool { seen[string(member)] = true; return true }
	for i, cursor := 1, s.Scan(0, 3, visit); cursor != 0; i, cursor = i+2, s.Scan(cursor, 3, visit) {
		s.Remove(numberedKey(-i), numberedKey(-i-1))
		if _, err := s.Add(numberedKey(stay + i)); err != nil {
			t.Fatal(err)
		}
	}
	for i := range stay {
		if !seen[string(numberedKey(i))] {
			t.Fatalf("member %d was missed", i)
		}
	}
}

func TestPicksAreUniform(t *testing.T) {
	const size, mean = 64, 2000 // a tolerance of a fifth is nine standard deviations
	for _, how := range []picker{distinctPicks, independentPicks} {
		for _, n := range []int{1, 2, 32} {
			var counts [size]int
			for range size * mean / n {
				how.pick(new(pace.Meter), n, size, func(i int) bool { counts[i]++; return true })
			}
			if slices.Min(counts[:]) < mean*4/5 || slices.Max(counts[:]) > mean*6/5 {
				t.Errorf("picker %d, %d at a time: %v", how, n, counts)
			}
		}
	}
}

func TestCommonHashAndSetCallsDoNotAllocate(t *testing.T) {
	c, w := newTestCache(t, newTestPool(t), Config{}), byteWords("h s a b")
	allocs := testing.AllocsPerRun(100, func() {
		h, _ := c.Hash(w[0])
		s, _ := c.Members(w[1])
		_, setErr := h.Set(w...)
		_, incrErr := h.IncrBy(w[3], 1)
		_, addErr := s.Add(w...)
		if setErr != nil || incrErr != nil || addErr != nil {
			t.Fatal(setErr, incrErr, addErr)
		}
		for field := range h.All() {
			s.Has(field)
		}
		s.Pop()
		c.pool.Settle()
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func BenchmarkMillionMembers(b *testing.B) {
	const size = 1_000_000
	c, words := newTestCache(b, newTestPool(b), Config{}), make([][]byte, 2*size)
	for i := range words {
		words[i] = numberedKey(i)
	}
	_, setErr := openHash(b, c, "h").Set(words...)
	if _, err := openSet(b, c, "s").Add(words[:size]...); err != nil || setErr != nil {
		b.Fatal(err, setErr)
	}
	for _, op := range []struct {
		name string
		run  func(h *Hash, s *Members, i int)
	}{
		{"HashGet", func(h *Hash, _ *Members, i int) { h.Get(words[2*i]) }},
		{"HashDeleteSet", func(h *Hash, _ *Members, i int) { h.Remove(words[2*i]); _, _ = h.Set(words[2*i], words[i]) }},
		{"SetHas", func(_ *Hash, s *Members, i int) { s.Has(words[i]) }},
		{"SetPopAdd", func(_ *Hash, s *Members, _ int) { member, _ := s.Pop(); _, _ = s.Add(member) }},
	} {
		b.Run(op.name, func(b *testing.B) {
			hashKey, setKey := []byte("h"), []byte("s")
			var h Hash
			var s Members
			for b.Loop() {
				h, _ = c.Hash(hashKey)
				s, _ = c.Members(setKey)
				op.run(&h, &s, rand.IntN(size))
				c.pool.Settle()
			}
		})
	}
}
