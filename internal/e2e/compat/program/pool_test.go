package program

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
)

func b(text string) []byte { return []byte(text) }

func newPool(t *testing.T) *cache.Pool {
	p := cache.NewPool()
	t.Cleanup(p.Close)
	p.SetNow(1000)
	check(p.AddValueType(notes))
	check(p.AddPolicy("oldest", func() cache.Policy { return &oldestFirst{} }))
	return p
}

// describe lists a cache's keys, each with its type, expiry and sorted elements.
func describe(c *cache.Cache) []string {
	var lines []string
	visit := func(it cache.Item) bool {
		var elements []string
		if it.Type == cache.TypeZSet {
			for member, score := range it.Scored() {
				elements = append(elements, fmt.Sprintf("%s=%v", member, score))
			}
		} else {
			for word := range it.Words() {
				elements = append(elements, string(word))
			}
		}
		slices.Sort(elements)
		lines = append(lines, fmt.Sprintf("%s:%s:%d:%q", it.Key, it.Type, it.ExpiresAt, elements))
		return true
	}
	for cursor := c.Scan(0, 10, visit); cursor != 0; {
		cursor = c.Scan(cursor, 10, visit)
	}
	slices.Sort(lines)
	return lines
}

func TestAPoolWithNoServerAndACopyThatFollowsItsEffects(t *testing.T) {
	p, follower := newPool(t), newPool(t)
	c, mirror := must(p.New(cache.Config{})), must(follower.New(cache.Config{}))
	follower.SetMode(cache.Passive)
	p.Observe(func(ch *cache.Change) {
		if _, words := ch.Effect(); words != nil {
			check(mirror.Apply(words))
			follower.Settle()
		}
	})

	check(c.SetUntil(b("s"), b("ab"), 5000))
	before, _, _ := c.Get(b("s"))
	same(t, "3 4", must(c.Append(b("s"), b("c"))), must(c.SetRange(b("s"), 2, b("XY"))))
	same(t, "ab", before) // a slice stays as it was until Settle
	same(t, "5 5.5", must(c.IncrBy(b("n"), 5)), must(c.IncrByFloat(b("n"), b("0.5"))))
	_, err := c.IncrBy(b("s"), 1)
	is(t, err, cache.ErrNotInteger)
	_, err = c.Hash(b("s"))
	is(t, err, cache.ErrWrongType)
	is(t, c.Rename(b("absent"), b("x")), cache.ErrNoSuchKey)

	h := must(c.Hash(b("h")))
	same(t, "2 3 1 1", must(h.Set(b("a"), b("1"), b("b"), b("2"))), must(h.IncrBy(b("a"), 2)), h.Remove(b("b")), h.Len())
	l := must(c.List(b("l")))
	must(l.Push(cache.Right, b("a"), b("b"), b("c"), b("d")))
	first, _ := l.Pop(cache.Left)
	l.Trim(0, 1)
	check(l.Set(-1, b("z")))
	same(t, "a [b z]", first, join(slices.Collect(l.All())))
	m := must(c.Members(b("m")))
	same(t, "2 true 1", must(m.Add(b("x"), b("y"), b("x"))), m.Has(b("y")), m.Remove(b("y")))
	z := must(c.SortedSet(b("z")))
	added, _, err := z.Add(0, cache.Scored{Member: b("a"), Score: 1}, cache.Scored{Member: b("b"), Score: 2}, cache.Scored{Member: b("c"), Score: 3})
	rank, _ := z.Rank(b("c"))
	same(t, "3 <nil> 2 1", added, err, rank, z.RemoveSpan(cache.ByScore(cache.ScoreBound{Score: 1, Exclusive: true}, cache.ScoreBound{Score: 2})))
	check(notes.Set(c, b("v"), []string{"one"}))
	check(notes.Patch(c, b("v"), b("two")))
	check(c.Store(b("stored"), cache.Value{Type: cache.TypeList, Words: [][]byte{b("p"), b("q")}, ExpiresAt: 9000}, "restore"))
	p.Settle()

	want := `[h:hash:0:["3" "a"] l:list:0:["b" "z"] m:set:0:["x"] n:string:0:["5.5"] s:string:5000:["abXY"] ` +
		`stored:list:9000:["p" "q"] v:notes:0:["one\ntwo\n"] z:zset:0:["a=1" "c=3"]]`
	same(t, want, describe(c))
	same(t, want, describe(mirror))

	p.SetNow(6000)
	for p.Due() <= p.Now() {
		p.Maintain()
	}
	same(t, "7 1 7", c.Len(), c.Stats().Expiries, mirror.Len())
}

func TestBudgetsOfAPool(t *testing.T) {
	p := newPool(t)
	fill := func(c *cache.Cache) (err error) {
		for i := 0; i < 300 && err == nil; i++ {
			err = c.Set(fmt.Append(nil, i), bytes.Repeat(b("v"), 1000))
			p.Settle()
		}
		return err
	}
	counted := must(p.New(cache.Config{MaxKeys: 3, Policy: "oldest", TTL: time.Second}))
	check(fill(counted))
	at, _ := counted.Expiry(b("297"))
	same(t, "3 297 2000", counted.Len(), counted.Stats().Evictions, at)

	strict := must(p.New(cache.Config{MaxBytes: 100_000, Policy: "noeviction"}))
	is(t, fill(strict), cache.ErrOOM)
	same(t, "true true true", strict.Exists(b("0")), strict.Stats().Bytes <= 100_000, strict.Delete(b("0")))

	evicting := must(p.New(cache.Config{MaxBytes: 100_000}))
	check(fill(evicting))
	same(t, "true true", evicting.Exists(b("299")), evicting.Stats().Bytes <= 100_000)
	is(t, evicting.Set(b("huge"), make([]byte, 200_000)), cache.ErrOOM)
	same(t, "true", p.Bytes() == counted.Stats().Bytes+strict.Stats().Bytes+evicting.Stats().Bytes)
}

func TestASnapshotHasOneMoment(t *testing.T) {
	p := newPool(t)
	c := must(p.New(cache.Config{}))
	check(c.SetMany([][]byte{b("a"), b("1"), b("b"), b("2")}))
	p.Settle()
	seen := map[string]string{}
	snapshot := must(p.Snapshot(func(it cache.Item) { seen[string(it.Key)] = join(slices.Collect(it.Words())) }))
	defer snapshot.Close()
	check(c.SetMany([][]byte{b("a"), b("later"), b("c"), b("later")}))
	c.Delete(b("b"))
	p.Settle()
	await(t, "the snapshot", snapshot.Step)
	same(t, "map[a:[1] b:[2]]", seen)
}
