package groups

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
)

// ErrAbsent is what a loader returns for a key that its origin does not have.
var ErrAbsent = errors.New("the origin does not have the key")

// A Loader fills a group's misses from an origin, such as a database. However
// many clients miss a key at once, it is loaded once. If the key is written or
// deleted meanwhile, the load's result is dropped, and those who wait for it get
// what the group then holds.
type Loader struct {
	// Load returns a key's value, or [ErrAbsent]. It runs on a goroutine of its
	// own, and should return once ctx ends, which happens too when nobody waits
	// for it any more. An error or a panic reaches the waiters and is not cached.
	// The value must not be changed afterwards.
	Load func(ctx context.Context, key string) ([]byte, error)
	// Timeout bounds a load, with its wait for a turn. The default is 5 seconds.
	Timeout time.Duration
	// Concurrency bounds the calls of Load that run at once. The default is 16.
	Concurrency int
	// TTL is how long a loaded value is fresh. The default is the group's TTL.
	TTL time.Duration
	// Stale is how much longer it is served while one load refreshes it. The key
	// lives for TTL+Stale, and any key of the group that is read with less than
	// Stale to live is refreshed.
	Stale time.Duration
	// AbsentTTL is how long [ErrAbsent] is remembered. The default is not at all.
	AbsentTTL time.Duration
}

// A scheduler moves work off the consumer and back. A router's Host is one.
type scheduler interface {
	// Go runs work on another goroutine, with a context that ends at shutdown.
	Go(work func(ctx context.Context))
	// Post runs fn on the consumer. Any goroutine may call it.
	Post(fn func())
	// WhenFree runs fn once no parked command holds g.
	WhenFree(g *Group, fn func())
}

// SetLoader gives l to the group with this name: now, if there is one, and
// whenever one is added. A name has one loader, which cannot be changed.
func (r *Registry) SetLoader(name string, l Loader) error {
	if err := checkName(name); err != nil {
		return err
	}
	switch _, taken := r.loaders[name]; {
	case taken:
		return fmt.Errorf("the group '%s' has a loader already", name)
	case l.Load == nil:
		return errors.New("the loader has no Load function")
	case l.Timeout < 0 || l.Concurrency < 0 || l.TTL < 0 || l.Stale < 0 || l.AbsentTTL < 0:
		return errors.New("the loader has a negative setting")
	}
	l.Timeout, l.Concurrency = cmp.Or(l.Timeout, 5*time.Second), cmp.Or(l.Concurrency, 16)
	r.loaders[name] = l
	if g := r.byName[name]; g != nil {
		g.loads = newLoads(g, l)
	}
	return nil
}

// IdleLoaders returns the names that have a loader and no group.
func (internalAPI) IdleLoaders(r *Registry) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.loaders)), func(name string) bool { return r.byName[name] != nil })
}

// HasLoader reports whether the group's misses can be loaded.
func (g *Group) HasLoader() bool { return g.loads != nil }

// Loads counts the loads that have begun, and those that have failed.
func (g *Group) Loads() (begun, failed int64) {
	if g.loads == nil {
		return 0, 0
	}
	return g.loads.begun, g.loads.failed
}

// Fetch reads a string through the group's loader, if it has one, and calls done
// with it, or with nil if there is none. The value is valid during that call.
//
// If the answer is at hand, done is called before Fetch returns, and leave is
// nil. Otherwise it is called later, on the consumer, unless leave is called
// first; but without wait a miss is answered at once, and the load goes on for the
// next reader. Handlers use the router's Context.Load, which is built on this.
func (internalAPI) Fetch(g *Group, key []byte, wait bool, done func(value []byte, err error)) (leave func()) {
	value, err := g.read(key)
	switch l := g.loads; {
	case l == nil || err != nil:
	case value != nil:
		l.refreshIfStale(key)
	case !l.absent.has(key, g.cache.Pool().Now()):
		var f *flight
		if f, err = l.flightFor(key); err == nil && wait {
			return f.join(done)
		} else if err == nil {
			f.refresh = true
		}
	}
	done(value, err)
	return nil
}

// read returns a string, which is nil only if the key is absent.
func (g *Group) read(key []byte) ([]byte, error) {
	value, ok, err := g.cache.Get(key)
	if ok && value == nil {
		value = []byte{}
	}
	return value, err
}
