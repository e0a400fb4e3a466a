package cache

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestLimitsHoldAfterEveryCommandAndTheWriteIsReadable(t *testing.T) {
	for _, policy := range newTestPool(t).Policies() {
		if policy == "noeviction" {
			continue
		}
		t.Run(policy, func(t *testing.T) {
			p, r := newTestPool(t), rand.New(rand.NewPCG(1, 2))
			c := newTestCache(t, p, Config{MaxBytes: 30_000, MaxKeys: 60, Policy: policy})
			for i := range 3000 {
				key := numberedKey(r.IntN(300))
				if err := c.SetUntil(key, make([]byte, r.IntN(1<<r.IntN(15))), testEpoch+10_000-int64(i)); err != nil {
					t.Fatal(err)
				}
				finishUpkeep(p)
				if s := c.Stats(); s.Bytes > 30_000 || s.Keys > 60 || !c.Touch(key) {
					t.Fatalf("after write %d: %+v, key present: %t", i, s, c.Exists(key))
				}
			}
		})
	}
}

func TestEvictionSparesAllOfACommandsWrites(t *testing.T) {
	for _, policy := range []string{"adaptive", "lru", "lru-k", "lfu", "random", "ttl"} {
		p := newTestPool(t)
		c := newTestCache(t, p, Config{MaxKeys: 2000, Policy: policy})
		fillCache(t, c, 0, 2000, 1)
		var pairs [][]byte
		for i := 2000; i < 4000; i++ {
			pairs = append(pairs, numberedKey(i), nil)
		}
		if err := c.SetMany(pairs); err != nil {
			t.Fatal(err)
		}
		p.Settle()
		for i := range 4000 {
			if c.Exists(numberedKey(i)) != (i >= 2000) {
				t.Fatalf("%s: key %d present: %t", policy, i, i < 2000)
			}
		}
	}
}

func TestARefusedWriteChangesNothing(t *testing.T) {
	big, old := make([]byte, 5000), numberedKey(0)
	setNew := func(c *Cache) error { return c.Set([]byte("new"), nil) }
	for name, test := range map[string]struct {
		config Config
		write  func(*Cache) error
	}{
		"value over the budget":  {Config{MaxBytes: 5000}, func(c *Cache) error { return c.Set(old, big) }},
		"append over the budget": {Config{MaxBytes: 5000}, func(c *Cache) error { _, err := c.Append(old, big); return err }},
		"values over it together": {Config{MaxBytes: 9000}, func(c *Cache) error {
			return c.SetMany([][]byte{old, big, []byte("new"), big})
		}},
		"noeviction by keys":    {Config{MaxKeys: 10, Policy: "noeviction"}, setNew},
		"noeviction by bytes":   {Config{MaxBytes: 600, Policy: "noeviction"}, setNew},
		"volatile with no TTLs": {Config{MaxKeys: 10, Policy: "volatile-lru"}, setNew},
		"copy": {Config{MaxKeys: 10, Policy: "noeviction"}, func(c *Cache) error {
			_, err := c.Copy(old, c, []byte("new"))
			return err
		}},
	} {
		p := newTestPool(t)
		c := newTestCache(t, p, test.config)
		fillCache(t, c, 0, 10, 8)
		before := plainContents(c)
		if err := test.write(c); !errors.Is(err, ErrOOM) {
			t.Errorf("%s: got %v", name, err)
		}
		finishUpkeep(p)
		sameContents(t, name, plainContents(c), before)
		if err := errors.Join(c.Set(old, nil), c.Rename(old, numberedKey(99))); err != nil {
			t.Errorf("%s: a write that needs no room got %v", name, err)
		}
	}
}

func TestTTLPolicyEvictsTheSoonestOfTheOtherKeys(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{MaxKeys: 3, Policy: "ttl"})
	for i, life := range []int64{300, 200, 400, 100} {
		if err := c.SetUntil(numberedKey(i), nil, testEpoch+life); err != nil {
			t.Fatal(err)
		}
		p.Settle()
	}
	if c.Len() != 3 || c.Exists(numberedKey(1)) {
		t.Errorf("left with %v", plainContents(c))
	}
}

func TestALoweredBudgetIsReachedInSlices(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	fillCache(t, c, 0, 50_000, 10)
	if err := c.Configure(Config{MaxBytes: 10_000, Policy: "lfu"}); err != nil {
		t.Fatal(err)
	}
	p.Settle()
	before := c.Stats()
	fillCache(t, c, 0, 1, 9000)
	if after := c.Stats(); after.Keys < 48_000 || after.Bytes > before.Bytes {
		t.Fatalf("a write took it from %+v to %+v", before, after)
	}
	finishUpkeep(p)
	if s := c.Stats(); s.Bytes > 10_000 || s.Bytes < 9900 || p.arena.Live() > 20_000 {
		t.Errorf("ended at %+v, with %d bytes live", s, p.arena.Live())
	}
}

func TestTheCapTakesFromWhoeverIsFurthestOverItsShare(t *testing.T) {
	const limit, budget, share = 1_000_000, 400_000, 200_000
	p := newTestPool(t)
	if err := p.SetMaxBytes(limit); err != nil {
		t.Fatal(err)
	}
	tenant, modest := newTestCache(t, p, Config{MaxBytes: budget}), newTestCache(t, p, Config{})
	greedy, stubborn := newTestCache(t, p, Config{}), newTestCache(t, p, Config{Policy: "noeviction"})
	fillCache(t, modest, 0, 500, 100)
	fillCache(t, greedy, 0, 20_000, 100)
	if p.Bytes() > limit || p.Bytes() < limit-200 {
		t.Fatalf("with room to borrow, the pool holds %d bytes", p.Bytes())
	}
	fillCache(t, tenant, 0, 2500, 100)
	for i := 0; stubborn.Set(numberedKey(i), make([]byte, 100)) == nil; i++ {
		p.Settle()
	}
	fillCache(t, greedy, 20_000, 25_000, 100)
	if tenant.Len() != 2500 || modest.Len() != 500 || p.Bytes() > limit {
		t.Errorf("%d and %d keys survive in a pool of %d bytes", tenant.Len(), modest.Len(), p.Bytes())
	}
	if got := stubborn.Stats().Bytes; got > share || got < share-200 {
		t.Errorf("the cache that cannot evict took %d bytes", got)
	}
	if err := p.SetMaxBytes(limit * 8 / 10); err != nil {
		t.Fatal(err)
	}
	finishUpkeep(p)
	if p.Bytes() > limit*8/10 || tenant.Len() != 2500 || modest.Len() != 500 {
		t.Errorf("under a lower cap, %d and %d keys survive in %d bytes", tenant.Len(), modest.Len(), p.Bytes())
	}
	auditPool(t, p)
}

func TestBadSettingsAreRefused(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{MaxBytes: 600})
	_, overflow := p.New(Config{MaxBytes: math.MaxInt64})
	if err := p.SetMaxBytes(1000); err != nil {
		t.Fatal(err)
	}
	_, tooMany := p.New(Config{MaxBytes: 500})
	for want, err := range map[string]error{
		"sum past":       overflow,
		"sum to 1100":    tooMany,
		"sum to 600":     p.SetMaxBytes(599),
		"sum to 1001":    c.Configure(Config{MaxBytes: 1001}),
		`policy "mru"`:   c.Configure(Config{Policy: "mru"}),
		"negative":       c.Configure(Config{MaxKeys: -1}),
		"already exists": p.AddPolicy("LRU", func() Policy { return new(newestFirst) }),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q in it", err, want)
		}
	}
	if c.Config() != (Config{MaxBytes: 600, Policy: "adaptive"}) || p.MaxBytes() != 1000 {
		t.Errorf("the settings became %+v and %d", c.Config(), p.MaxBytes())
	}
	c.Drop()
	newTestCache(t, p, Config{MaxBytes: 1000})
}

// newestFirst is a plugin's policy, which panics if the numbering goes wrong.
type newestFirst struct{ hashes []uint64 }

func (n *newestFirst) Add(hash uint64) { n.hashes = append(n.hashes, hash) }
func (n *newestFirst) Touch(id int)    { _ = n.hashes[id] }
func (n *newestFirst) Victim() int     { return max(0, len(n.hashes)-2) }

func (n *newestFirst) Remove(id int, hash uint64, _ bool) {
	if n.hashes[id] != hash {
		panic("a key's number was not the one that the policy had")
	}
	last := len(n.hashes) - 1
	n.hashes[id], n.hashes = n.hashes[last], n.hashes[:last]
}

func TestAPluginsPolicyTakesOverLive(t *testing.T) {
	p := newTestPool(t)
	c := newTestCache(t, p, Config{})
	fillCache(t, c, 0, 5000, 1)
	if err := errors.Join(
		p.AddPolicy("newest", func() Policy { return new(newestFirst) }),
		c.Configure(Config{Policy: "Newest", MaxKeys: 5000}),
	); err != nil {
		t.Fatal(err)
	}
	p.Settle()
	for i := 0; i < 5000; i += 2 { // while the policy knows only some keys
		c.Delete(numberedKey(i))
	}
	finishUpkeep(p)
	fillCache(t, c, 5000, 9000, 1)
	for i := range 5000 {
		if c.Delete(numberedKey(i)) != (i%2 == 1) {
			t.Fatalf("key %d present: %t", i, i%2 == 0)
		}
	}
}
