package main

import (
	"encoding/binary"

	"github.com/maypok86/otter/v2"

	"github.com/respmux/respmux/cache"
)

// replay reads each key, stores it after a miss, and returns the number of hits.
// Policy is a name that the cache accepts, or "otter".
func replay(policy string, capacity int, keys []uint64) (hits int, err error) {
	if policy == "otter" {
		return replayOtter(capacity, keys)
	}
	hits, _, err = replayOurs(policy, capacity, keys)
	return hits, err
}

func replayOurs(policy string, capacity int, keys []uint64) (hits int, estimates []cache.HitRateEstimate, err error) {
	pool := cache.NewPool()
	defer pool.Close()
	c, err := pool.New(cache.Config{Policy: policy, MaxKeys: int64(capacity)})
	if err != nil {
		return 0, nil, err
	}
	name := make([]byte, 8)
	for _, key := range keys {
		binary.BigEndian.PutUint64(name, key)
		_, hit, err := c.Get(name)
		if err != nil {
			return 0, nil, err
		}
		if hit {
			hits++
		} else if err := c.Set(name, nil); err != nil {
			return 0, nil, err
		}
		pool.Settle()
	}
	return hits, c.HitRates(), nil
}

func replayOtter(capacity int, keys []uint64) (hits int, err error) {
	c, err := otter.New(&otter.Options[uint64, struct{}]{
		MaximumSize: capacity,
		// Evicting on the caller's goroutine holds otter to its capacity.
		Executor: func(work func()) { work() },
	})
	if err != nil {
		return 0, err
	}
	defer c.StopAllGoroutines()
	for _, key := range keys {
		if _, hit := c.GetIfPresent(key); hit {
			hits++
		} else {
			c.Set(key, struct{}{})
		}
	}
	return hits, nil
}
