package cache

import (
	"bytes"
	"fmt"
	"strconv"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/dict"
)

const testEpoch = 1_700_000_000_000

func newTestPool(t testing.TB) *Pool {
	p := NewPool()
	p.SetNow(testEpoch)
	t.Cleanup(p.Close)
	return p
}

func newTestCache(t testing.TB, p *Pool, config Config) *Cache {
	t.Helper()
	c, err := p.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func numberedKey(i int) []byte { return strconv.AppendInt([]byte("key:"), int64(i), 10) }

// fillCache sets keys from..to-1, one command each.
func fillCache(t testing.TB, c *Cache, from, to, size int) {
	t.Helper()
	value := make([]byte, size)
	for i := from; i < to; i++ {
		if err := c.Set(numberedKey(i), value); err != nil {
			t.Fatalf("key %d: %v", i, err)
		}
		c.pool.Settle()
	}
}

// finishUpkeep ends the command, and maintains until nothing is due.
func finishUpkeep(p *Pool) {
	for p.Settle(); p.Due() <= p.Now(); {
		p.Maintain()
	}
}

// auditPool recounts everything that the pool keeps a running total of.
func auditPool(t testing.TB, p *Pool) {
	t.Helper()
	var total int64
	for _, c := range p.caches {
		var sum, volatile, expiring int64
		for id := range c.Len() {
			r := c.table.dict.At(id)
			if found := c.table.dict.Get(r.Key()); !found.Exists() || found.ID() != id {
				t.Fatalf("the index has lost %q", r.Key())
			}
			if isBoxed(r) && p.box(r).charged != p.box(r).object.bytes() {
				t.Fatalf("%q is charged %d bytes, and has %d", r.Key(), p.box(r).charged, p.box(r).object.bytes())
			}
			sum += c.table.cost(r)
			if r.Link() != 0 {
				volatile += c.table.cost(r)
				expiring++
				if c.table.timers.ID(int(r.Link()-1)) != id {
					t.Fatalf("%q has another key's timer", r.Key())
				}
			}
		}
		if s := c.Stats(); s.Bytes != sum || s.Expiring != expiring || c.table.volatileBytes != volatile {
			t.Fatalf("stats %+v and %d volatile bytes; counted %d bytes, %d expiring with %d", s, c.table.volatileBytes, sum, expiring, volatile)
		}
		total += sum
	}
	if p.Bytes() != total {
		t.Fatalf("the pool reports %d bytes; counted %d", p.Bytes(), total)
	}
}

// A bag is the least type that uses the seam's objects: a set that only grows.
type bag struct{ members dict.Dict }

func (b *bag) bytes() int64   { return b.members.Bytes() }
func (*bag) encoding() string { return "hashtable" }
func (b *bag) release() bool  { return b.members.Release() }

func (b *bag) clone(a *arena.Arena) object {
	twin := new(bag)
	twin.members.Init(a)
	twin.members.CopyFrom(&b.members)
	return twin
}

func installBags(p *Pool) (k kind) {
	k = p.addType(typeInfo{name: "bag", class: 'd', replays: map[string]replay{
		"BAGADD": {2, 2, func(c *Cache, args [][]byte) error { return addToBag(c, k, args[0], args[1]) }},
	}})
	return k
}

func addToBag(c *Cache, k kind, key, member []byte) error {
	e, err := c.write(key, k)
	if err != nil {
		return err
	}
	if err := e.room(boxLen + int(dict.Cost(len(member), 0, false))); err != nil {
		return err
	}
	if !e.exists() {
		b := new(bag)
		b.members.Init(e.arena())
		e.setObject(b)
	}
	e.object().(*bag).members.Put(member, nil)
	e.commit("bagadd", c.effect("BAGADD").bytes(key).bytes(member))
	return nil
}

// plainValue is a key's value in a form that == compares.
type plainValue struct {
	isBag bool
	text  string // a bag's members in the order added, each followed by a space
	at    int64
}

func (v plainValue) String() string {
	return fmt.Sprintf("{bag %t, %d bytes %.20q, expiry %d}", v.isBag, len(v.text), v.text, v.at)
}

func plainValueOf(it Item) plainValue {
	b, isBag := it.object().(*bag)
	text := bytes.Clone(it.blob())
	for id := 0; isBag && id < b.members.Len(); id++ {
		text = append(append(text, b.members.At(id).Key()...), ' ')
	}
	return plainValue{isBag, string(text), it.ExpiresAt}
}

type plainCache map[string]plainValue

// plainContents returns all that a cache holds, expired or not.
func plainContents(c *Cache) plainCache {
	all := plainCache{}
	for id := range c.Len() {
		it := c.table.item(c, c.table.dict.At(id))
		all[string(it.Key)] = plainValueOf(it)
	}
	return all
}

func sameContents(t testing.TB, what string, got, want plainCache) {
	t.Helper()
	for key, v := range want {
		if g, ok := got[key]; !ok || g != v {
			t.Fatalf("%s: %q is %v (present: %t), want %v", what, key, g, ok, v)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("%s: %d keys, want %d", what, len(got), len(want))
	}
}

func (*bag) setZone(arena.Zone) {}
