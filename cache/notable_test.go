package cache

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
)

func newCache(t *testing.T, config Config) *Cache {
	t.Helper()
	pool := NewPool()
	t.Cleanup(func() { pool.Close() })
	c, err := pool.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// readThrough gets a key, and stores size bytes if it misses.
func readThrough(t *testing.T, c *Cache, key string, size int) (hit bool) {
	_, hit, err := c.Get([]byte(key))
	if err == nil && !hit {
		err = c.Set([]byte(key), make([]byte, size))
	}
	if err != nil {
		t.Fatal(err)
	}
	c.pool.Settle()
	return hit
}

func TestTheHottestAndLargestKeysAreFoundAmongMany(t *testing.T) {
	c := newCache(t, Config{})
	readThrough(t, c, "huge", 1<<20)
	readThrough(t, c, "large", 1<<16)
	for i := range 200_000 {
		readThrough(t, c, [...]string{"first", "first", "second", strconv.Itoa(i)}[min(i%10, 3)], 10)
	}
	hot := c.HotKeys()
	if len(hot) < 2 || string(hot[0].Key) != "first" || string(hot[1].Key) != "second" || math.Abs(float64(hot[0].Value)-40_000) > 14_000 {
		t.Errorf("the hottest are %s", fmt.Sprint(hot))
	}
	if large := c.BigKeys(); string(large[0].Key) != "huge" || large[0].Value < 1<<20 || string(large[1].Key) != "large" {
		t.Errorf("the largest are %v", large)
	}
	c.Delete([]byte("huge"))
	if large := c.BigKeys(); string(large[0].Key) != "large" {
		t.Errorf("after a deletion the largest are %v", large)
	}
	c.Clear()
	if len(c.HotKeys())+len(c.BigKeys()) > 0 {
		t.Error("a cleared cache has notable keys")
	}
}

func TestEstimatesAreNearWhatOtherBudgetsGive(t *testing.T) {
	const budget, reads = 1 << 20, 150_000
	replay := func(scale float64) (*Cache, float64) {
		c, hits := newCache(t, Config{MaxBytes: int64(scale * budget)}), 0
		keys := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.1, 200, 40_000)
		for range reads {
			if key := int(keys.Uint64()); readThrough(t, c, strconv.Itoa(key), 50+key%400) {
				hits++
			}
		}
		return c, float64(hits) / reads
	}
	c, _ := replay(1)
	if len(c.HitRates()) != 4 {
		t.Fatalf("the estimates are %v", c.HitRates())
	}
	for _, e := range c.HitRates() {
		// The sample differs from run to run, so this allows several times the usual error.
		if _, want := replay(e.Scale); math.Abs(e.HitRate-want) > 0.08 {
			t.Errorf("at %v times the budget the estimate is %.3f, and the truth %.3f", e.Scale, e.HitRate, want)
		}
	}
	c.Clear()
	c.pool.Settle()
	for range 1000 {
		c.pool.Maintain()
	}
	if c.HitRates() != nil || c.pool.estimators != 0 {
		t.Error("the estimator outlives the keys")
	}
}
