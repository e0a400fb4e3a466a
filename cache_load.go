package respmux

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// GetOrLoad returns a string, which if it is missing it gets from load and stores as Set does.
// However many callers miss a key at once, one calls its load and the rest share the result. If
// the key is written or deleted meanwhile, the result is returned and not stored, since it may be
// out of date; nor is it stored on a replica or in a full group. An error is not remembered.
func (c *Cache) GetOrLoad(ctx context.Context, key string, ttl time.Duration, load func(context.Context) ([]byte, error)) ([]byte, error) {
	if ttl < 0 {
		return nil, errNegativeTTL
	}
	for {
		if value, ok, err := c.Get(ctx, key); ok || err != nil {
			return value, err
		}
		var f *flight
		var leads bool
		_, err := on(ctx, c, reads, func(store *cache.Cache) (bool, error) {
			if !store.Exists([]byte(key)) {
				f, leads = c.server.flights.join(store, key)
			}
			return true, nil
		})
		switch {
		case leads:
			return c.lead(ctx, f, ttl, load)
		case err != nil:
			return nil, err
		case f == nil:
			continue
		}
		select {
		case <-f.done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if !f.abandoned {
			return bytes.Clone(f.value), f.err
		}
	}
}

// lead loads a key for all who wait. If its own caller gives up or panics, one of those takes over.
func (c *Cache) lead(ctx context.Context, f *flight, ttl time.Duration, load func(context.Context) ([]byte, error)) ([]byte, error) {
	defer close(f.done)
	defer c.server.host.Post(func() { c.server.flights.end(f) })
	f.abandoned = true
	value, err := load(ctx)
	f.abandoned, f.err = err != nil && ctx.Err() != nil, err
	if err != nil {
		return nil, err
	}
	f.value = append([]byte{}, value...)
	_, err = on(ctx, c, writes|effortOf(value), func(store *cache.Cache) (bool, error) {
		if store != f.store || !c.server.flights.end(f) {
			return false, nil
		}
		at, _ := expiryAfter(store, ttl) // it is not negative
		return true, store.SetUntil([]byte(f.key), value, at)
	})
	if err != nil && !errors.Is(err, cache.ErrOOM) && !errors.Is(err, router.ErrReadOnly) {
		return nil, err
	}
	return value, nil
}

// A flight is one load that is under way.
type flight struct {
	store *cache.Cache
	key   string

	done      chan struct{} // closed once the rest are set
	value     []byte
	err       error
	abandoned bool
}

// flights has the loads whose keys have not been written since they began. It is the consumer's.
type flights struct {
	byCache map[*cache.Cache]*cacheFlights
}

type cacheFlights struct {
	byKey         map[string]*flight
	stopObserving func()
}

func (fs *flights) join(store *cache.Cache, key string) (f *flight, leads bool) {
	own := fs.byCache[store]
	if own == nil {
		own = &cacheFlights{byKey: map[string]*flight{}}
		own.stopObserving = store.ObserveAttempts(func(key []byte, all bool) {
			if all {
				clear(own.byKey)
			}
			delete(own.byKey, string(key))
		})
		if fs.byCache == nil {
			fs.byCache = map[*cache.Cache]*cacheFlights{}
		}
		fs.byCache[store] = own
	}
	if f, ok := own.byKey[key]; ok {
		return f, false
	}
	f = &flight{store: store, key: key, done: make(chan struct{})}
	own.byKey[key] = f
	return f, true
}

// end forgets a flight, and reports whether its result is still current.
func (fs *flights) end(f *flight) (current bool) {
	own := fs.byCache[f.store]
	if own == nil {
		return false
	}
	current = own.byKey[f.key] == f
	if current {
		delete(own.byKey, f.key)
	}
	if len(own.byKey) == 0 {
		own.stopObserving()
		delete(fs.byCache, f.store)
	}
	return current
}
