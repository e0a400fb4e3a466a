package cache

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

type zsetRow struct {
	member string
	score  float64
}

// zsetModel is a sorted set as a sorted slice.
type zsetModel []zsetRow

func (m zsetModel) rank(member []byte) int {
	return slices.IndexFunc(m, func(r zsetRow) bool { return r.member == string(member) })
}

func (m zsetModel) without(member []byte) zsetModel {
	return slices.DeleteFunc(m, func(r zsetRow) bool { return r.member == string(member) })
}

func (m zsetModel) with(member []byte, score float64) zsetModel {
	m, row := m.without(member), zsetRow{string(member), score}
	i, _ := slices.BinarySearchFunc(m, row, func(a, b zsetRow) int {
		return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.member, b.member))
	})
	return slices.Insert(m, i, row)
}

func zsetRows(all iter.Seq2[[]byte, float64]) (rows zsetModel) {
	for member, score := range all {
		rows = append(rows, zsetRow{string(member), score})
	}
	return rows
}

func openZSet(t testing.TB, c *Cache, key string) *SortedSet {
	z, err := c.SortedSet([]byte(key))
	if err != nil {
		t.Fatal(err)
	}
	return &z
}

func numberedScores(n int) []Scored {
	members := make([]Scored, n)
	for i := range members {
		members[i] = Scored{numberedKey(i), float64(i)}
	}
	return members
}

// changeZSet makes one random change to both z and its model.
func changeZSet(t *testing.T, rng *rand.Rand, z *SortedSet, model zsetModel, names int) zsetModel {
	member := numberedKey(rng.IntN(names))
	score := []float64{float64(rng.IntN(9) - 4), rng.NormFloat64(), math.Inf(rng.IntN(2) - 1)}[rng.IntN(3)]
	rank, n := model.rank(member), rng.IntN(4)
	var err error
	switch op := rng.IntN(400); {
	case op < 250:
		_, _, err = z.Add(0, Scored{member, score})
		model = model.with(member, score)
	case op < 300 && rank >= 0:
		_, _, err = z.IncrBy(0, member, 1.5)
		model = model.with(member, model[rank].score+1.5)
	case op < 360:
		if removed := z.Remove(member, member); (removed == 1) != (rank >= 0) {
			t.Fatalf("removed %d of %q, whose rank is %d", removed, member, rank)
		}
		model = model.without(member)
	case op < 375:
		for _, m := range z.PopN(Left, n) {
			if model[0] != (zsetRow{string(m.Member), m.Score}) {
				t.Fatalf("popped %q, want %v", m.Member, model[0])
			}
			model = model[1:]
		}
	case op < 390:
		z.PopN(Right, n)
		model = model[:max(0, len(model)-n)]
	case op < 399:
		from := rng.IntN(len(model) + 1)
		z.RemoveSpan(ByRank(from, from+n))
		model = slices.Delete(model, from, min(len(model), from+n+1))
	default:
		z.RemoveSpan(ByScore(ScoreBound{score, true}, ScoreBound{score + 1, false}))
		model = slices.DeleteFunc(model, func(r zsetRow) bool { return r.score > score && r.score <= score+1 })
	}
	if err != nil {
		t.Fatal(err)
	}
	return model
}

// newReplayedCache returns a cache, and another that its effects are applied to.
func newReplayedCache(t *testing.T) (c, replica *Cache) {
	c, replica = newTestCache(t, newTestPool(t), Config{}), newTestCache(t, newTestPool(t), Config{})
	c.pool.Observe(func(ch *Change) {
		if _, effect := ch.Effect(); effect != nil {
			if err := replica.Apply(effect); err != nil {
				t.Fatal(err)
			}
		}
	})
	return c, replica
}

func TestSortedSetKeepsNegativeZeroOnlyWhenLarge(t *testing.T) {
	c, replica := newReplayedCache(t)
	for _, n := range []int{zpackMaxLen, zpackMaxLen + 1} {
		members := numberedScores(n)
		members[0].Score = math.Copysign(0, -1)
		if err := c.Store([]byte("z"), Value{Type: TypeZSet, Scored: members}, ""); err != nil {
			t.Fatal(err)
		}
		for _, c := range []*Cache{c, replica} {
			if score, _ := openZSet(t, c, "z").Score(members[0].Member); score != 0 || math.Signbit(score) != (n > zpackMaxLen) {
				t.Errorf("among %d members, -0 became %v", n, score)
			}
		}
	}
}

func TestSortedSetFollowsItsModel(t *testing.T) {
	for _, names := range []int{3, 60, 250, 2000} {
		t.Run(fmt.Sprint(names, " names"), func(t *testing.T) {
			c, replica := newReplayedCache(t)
			p, rng := c.pool, rand.New(rand.NewPCG(1, uint64(names)))
			var model zsetModel
			for step := range 5000 {
				z := openZSet(t, c, "z")
				model = changeZSet(t, rng, z, model, names)
				member := numberedKey(rng.IntN(names))
				if rank, ok := z.Rank(member); z.Len() != len(model) || ok != (model.rank(member) >= 0) || ok && rank != model.rank(member) {
					t.Fatalf("step %d: %q has rank %d of %d, want %d of %d", step, member, rank, z.Len(), model.rank(member), len(model))
				}
				finishUpkeep(p)
				if step%100 == 0 && len(model) > 0 {
					checkZSetCopies(t, c, replica, model)
				}
			}
			c.Clear()
			finishUpkeep(p)
			if p.Bytes() != 0 || p.arena.Live() != 0 {
				t.Errorf("%d bytes are still counted, and %d allocated", p.Bytes(), p.arena.Live())
			}
		})
	}
}

func checkZSetCopies(t *testing.T, c, replica *Cache, model zsetModel) {
	t.Helper()
	if _, err := c.Copy([]byte("z"), c, []byte("clone")); err != nil {
		t.Fatal(err)
	}
	var members []Scored
	for member, score := range openZSet(t, c, "z").Sample(len(model)) {
		members = append(members, Scored{member, score})
	}
	if err := c.Store([]byte("stored"), Value{Type: TypeZSet, Scored: members}, "zrangestore"); err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"z", "clone", "stored"} {
		it, _ := replica.Peek([]byte(key))
		replayed := it.Scored()
		backward := zsetRows(openZSet(t, c, key).Backward(0, -1))
		slices.Reverse(backward)
		if !slices.Equal(zsetRows(openZSet(t, c, key).All()), model) || !slices.Equal(backward, model) || !slices.Equal(zsetRows(replayed), model) {
			t.Fatalf("%s, or its replica, is not %v", key, model)
		}
	}
	auditPool(t, c.pool)
}

func TestSortedSetConvertsAtRedisThresholds(t *testing.T) {
	c := newTestCache(t, newTestPool(t), Config{})
	long := []byte(strings.Repeat("x", 65))
	for i, tc := range []struct {
		members []Scored
		want    string
	}{
		{numberedScores(128), "listpack"},
		{numberedScores(129), "skiplist"},
		{[]Scored{{long[:64], 1}}, "listpack"},
		{[]Scored{{long, 1}}, "skiplist"},
	} {
		err := c.Store([]byte("z"), Value{Type: TypeZSet, Scored: tc.members}, "")
		if it, _ := c.Peek([]byte("z")); err != nil || it.Encoding() != tc.want {
			t.Errorf("case %d: %v; want %s", i, err, tc.want)
		}
	}
}

func TestSortedSetIsUnchangedByAFailedWrite(t *testing.T) {
	c := newTestCache(t, newTestPool(t), Config{MaxBytes: 4096})
	z := openZSet(t, c, "z")
	if _, _, err := z.Add(0, Scored{[]byte("a"), 1}); err != nil {
		t.Fatal(err)
	}
	if _, _, err := z.Add(0, numberedScores(1000)...); !errors.Is(err, ErrOOM) {
		t.Errorf("adding too much: %v", err)
	}
	if err := c.Store([]byte("z"), Value{Type: TypeZSet, Scored: numberedScores(1000)}, ""); !errors.Is(err, ErrOOM) {
		t.Errorf("storing too much: %v", err)
	}
	if _, _, err := z.Add(0, Scored{[]byte("b"), 1}, Scored{[]byte("c"), math.NaN()}); !errors.Is(err, ErrNaN) {
		t.Errorf("adding NaN: %v", err)
	}
	if got := zsetRows(z.All()); !slices.Equal(got, zsetModel{{"a", 1}}) {
		t.Errorf("the set is %v", got)
	}
}

func TestSortedSetHandleSeesOtherChanges(t *testing.T) {
	c := newTestCache(t, newTestPool(t), Config{})
	first, second := openZSet(t, c, "z"), openZSet(t, c, "z")
	for _, n := range []int{2, 100, 300} {
		if _, _, err := second.Add(0, numberedScores(n)...); err != nil || first.Len() != n {
			t.Fatalf("%v; %d members, want %d", err, first.Len(), n)
		}
	}
	if err := c.Set([]byte("z"), []byte("text")); err != nil {
		t.Fatal(err)
	}
	if _, _, err := first.Add(0, numberedScores(1)...); !errors.Is(err, ErrWrongType) || first.Len() != 0 {
		t.Errorf("over a string: %v, with %d members", err, first.Len())
	}
}

func TestSortedSetScanMeetsMembersThatStay(t *testing.T) {
	z := openZSet(t, newTestCache(t, newTestPool(t), Config{}), "z")
	if _, _, err := z.Add(0, numberedScores(1000)...); err != nil {
		t.Fatal(err)
	}
	seen := map[string]bool{}
	visit := func(member []byte, _ float64) bool { seen[string(member)] = true; return true }
	for cursor := z.Scan(0, 10, visit); cursor != 0; cursor = z.Scan(cursor, 10, visit) {
		z.PopN(Left, 5)
	}
	for member := range z.All() {
		if !seen[string(member)] {
			t.Fatalf("%q was missed", member)
		}
	}
}

func TestADrainedSortedSetIsScannedAndSampledWhole(t *testing.T) {
	const size, kept = 4000, 400
	c, key := newTestCache(t, newTestPool(t), Config{}), []byte("z")
	z, _ := c.SortedSet(key)
	if _, _, err := z.Add(0, numberedScores(size)...); err != nil {
		t.Fatal(err)
	}
	scanned := map[string]bool{}
	for cursor, begun := uint64(0), false; cursor != 0 || !begun; begun = true {
		cursor = z.Scan(cursor, 1, func(member []byte, _ float64) bool {
			scanned[string(member)] = true
			return true
		})
		if z.Len() > kept {
			z.RemoveSpan(ByRank(z.Len()/2, z.Len()/2+9))
		}
	}
	count := func(members iter.Seq2[[]byte, float64]) int {
		seen := map[string]bool{}
		for member := range members {
			if _, ok := z.Score(member); !ok || !scanned[string(member)] {
				t.Fatalf("%s: a member, %t; scanned, %t", member, ok, scanned[string(member)])
			}
			seen[string(member)] = true
		}
		return len(seen)
	}
	got := []int{count(z.All()), count(z.Sample(size)), count(z.Sample(100)), count(z.Sample(10)), count(z.Draw(100 * kept))}
	if want := []int{kept, kept, 100, 10, kept}; !slices.Equal(got, want) {
		t.Errorf("got %v different members, want %v", got, want)
	}
}

func TestSortedSetEventsAreRedis(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	var events []string
	p.Observe(func(ch *Change) { events = append(events, ch.Event) })
	z := openZSet(t, c, "z")
	for range 2 { // the second time changes nothing
		_, _, _ = z.Add(0, numberedScores(6)...)
	}
	_, _, _ = z.IncrBy(0, numberedKey(5), 1)
	z.Remove(numberedKey(0))
	z.PopN(Left, 1)
	z.PopN(Right, 1)
	z.RemoveSpan(ByRank(0, 0))
	z.RemoveSpan(ByScore(ScoreBound{}, ScoreBound{Score: 3}))
	z.RemoveSpan(ByLex(LexBound{Infinite: -1}, LexBound{Infinite: 1}))
	want := "new zadd zincr zrem zpopmin zpopmax zremrangebyrank zremrangebyscore zremrangebylex del"
	if got := strings.Join(events, " "); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func BenchmarkSortedSet(b *testing.B) {
	for _, size := range []int{100, 1_000_000} {
		p, members := newTestPool(b), numberedScores(size)
		c, key := newTestCache(b, p, Config{}), []byte("z")
		for i := range members {
			members[i].Score = rand.Float64()
		}
		if err := c.Store(key, Value{Type: TypeZSet, Scored: members}, ""); err != nil {
			b.Fatal(err)
		}
		var z SortedSet
		run := func(name string, op func(i int)) {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					z, _ = c.SortedSet(key)
					op(rand.IntN(size))
					p.Settle()
				}
				b.ReportMetric(float64(p.Bytes())/float64(size), "B/member")
			})
		}
		run("Score", func(i int) { z.Score(members[i].Member) })
		run("Rank", func(i int) { z.Rank(members[i].Member) })
		run("Range10", func(i int) { z.Range(i, i+9)(func([]byte, float64) bool { return true }) })
		run("Update", func(i int) { _, _, _ = z.Add(0, Scored{members[i].Member, rand.Float64()}) })
		run("PopAndAdd", func(int) {
			popped, _ := z.Pop(Left)
			_, _, _ = z.Add(0, Scored{popped.Member, popped.Score + rand.Float64()})
		})
	}
}

func TestASortedSetsScanSurvivesAVisitorThatRemoves(t *testing.T) {
	const size = 4000
	z := openZSet(t, newTestCache(t, newTestPool(t), Config{}), "z")
	if _, _, err := z.Add(0, numberedScores(size)...); err != nil {
		t.Fatal(err)
	}
	seen := map[string]bool{}
	z.Scan(0, size, func(member []byte, _ float64) bool {
		seen[string(member)] = true
		if z.Len() == size {
			z.PopN(Left, size-200)
		}
		return true
	})
	for member := range z.All() {
		if !seen[string(member)] {
			t.Fatalf("%q was missed", member)
		}
	}
}
