package groups

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"

	"github.com/respmux/respmux/cache"
)

// maxFlights keeps an origin that is down from costing unbounded memory.
const maxFlights = 10_000

// loads is the state of a group's loader.
type loads struct {
	Loader
	group   *Group
	turns   chan struct{} // holds a token for each call of Load
	flights map[string]*flight
	absent  absences

	begun, failed int64
}

// A flight is the load of one key.
type flight struct {
	*loads
	key      string
	waiters  list.List // of func([]byte, error)
	cancel   context.CancelFunc
	refresh  bool // it goes on with nobody waiting
	finished bool
}

func newLoads(g *Group, loader Loader) *loads {
	l := &loads{Loader: loader, group: g, turns: make(chan struct{}, loader.Concurrency), flights: map[string]*flight{}}
	g.cache.ObserveAttempts(l.cancelForWrite)
	return l
}

// cancelForWrite drops the load of a key that is being written or deleted, and forgets that it was absent.
func (l *loads) cancelForWrite(key []byte, all bool) {
	if all {
		l.absent = absences{}
		for _, f := range l.flights {
			f.abandon()
		}
		return
	}
	l.absent.forget(string(key))
	if f := l.flights[string(key)]; f != nil {
		f.abandon()
	}
}

func (l *loads) refreshIfStale(key []byte) {
	c := l.group.cache
	if l.Stale == 0 || c.Pool().Mode() != cache.Active { // a replica could not store the result
		return
	}
	if at, _ := c.Expiry(key); at != 0 && at-c.Pool().Now() < l.Stale.Milliseconds() {
		if f, err := l.flightFor(key); err == nil {
			f.refresh = true
		}
	}
}

// flightFor returns the load of a key, which it begins if need be.
func (l *loads) flightFor(key []byte) (*flight, error) {
	if f := l.flights[string(key)]; f != nil {
		return f, nil
	}
	if len(l.flights) >= maxFlights {
		return nil, fmt.Errorf("the loader of '%s' is %d keys behind", l.group.name, maxFlights)
	}
	ctx, cancel := context.WithTimeout(context.Background(), l.Timeout)
	f := &flight{loads: l, key: string(key), cancel: cancel}
	l.flights[f.key] = f
	l.begun++

	scheduler := l.group.registry.scheduler
	report := func(value []byte, err error) {
		l.post(func() { f.land(value, err) })
	}
	scheduler.Go(func(life context.Context) {
		defer context.AfterFunc(life, cancel)()
		// The waiters get the timeout even if Load ignores its context.
		defer context.AfterFunc(ctx, func() { report(nil, ctx.Err()) })()
		report(f.load(ctx))
	})
	return f, nil
}

// post has fn run on the consumer, between the group's commands.
func (l *loads) post(fn func()) {
	scheduler := l.group.registry.scheduler
	scheduler.Post(func() { scheduler.WhenFree(l.group, fn) })
}

// load calls Load when its turn comes. It alone runs off the consumer.
func (f *flight) load(ctx context.Context) (value []byte, err error) {
	select {
	case f.turns <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	defer func() {
		<-f.turns
		if v := recover(); v != nil {
			err = fmt.Errorf("panic: %v", v)
		}
	}()
	if value, err = f.Load(ctx, f.key); value == nil {
		value = []byte{}
	}
	return value, err
}

func (f *flight) join(done func([]byte, error)) (leave func()) {
	e := f.waiters.PushBack(done)
	return func() {
		f.waiters.Remove(e)
		if f.waiters.Len() == 0 && !f.refresh {
			f.end()
		}
	}
}

// end removes the flight from its group's list, and reports whether it was still there.
func (f *flight) end() bool {
	if f.finished {
		return false
	}
	f.finished = true
	f.cancel()
	delete(f.flights, f.key)
	return true
}

// abandon drops the load. Its waiters read the key once the write has been made.
func (f *flight) abandon() {
	f.end()
	f.post(func() {
		if f.group.dropped {
			f.answer(nil, cache.ErrDropped)
		} else {
			f.answer(f.group.read([]byte(f.key)))
		}
	})
}

func (f *flight) land(value []byte, err error) {
	if !f.end() {
		return
	}
	c, key := f.group.cache, []byte(f.key)
	now, mayWrite := c.Pool().Now(), c.Pool().Mode() == cache.Active // a replica holds only what its primary sends
	switch {
	case errors.Is(err, ErrAbsent):
		if mayWrite {
			c.Delete(key) // it may be there, stale
		}
		if f.AbsentTTL > 0 {
			f.absent.add(f.key, now+f.AbsentTTL.Milliseconds())
		}
		value, err = nil, nil
	case err != nil:
		f.failed++
		value, err = nil, fmt.Errorf("the loader of '%s' failed: %w", f.group.name, err)
	case mayWrite:
		var expiry int64
		if ttl := cmp.Or(f.TTL, c.Config().TTL); ttl > 0 {
			expiry = now + ttl.Milliseconds() + f.Stale.Milliseconds()
		}
		_ = c.SetUntil(key, value, expiry) // a value that the budget refuses is still the answer
	}
	f.answer(value, err)
}

func (f *flight) answer(value []byte, err error) {
	for f.waiters.Len() > 0 {
		done, _ := f.waiters.Remove(f.waiters.Front()).(func([]byte, error))
		done(value, err)
	}
}
