package respmux

import (
	"context"
	"errors"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// Get returns a string, and whether there is one. If the group has a loader, it reads through that.
func (c *Cache) Get(ctx context.Context, key string) (value []byte, ok bool, err error) {
	g, _ := c.server.getters.Get().(*getter)
	g.work.Group, g.key = c.group, append(g.key[:0], key...)
	err = c.server.run(ctx, &g.work)
	value, g.value = g.value, nil
	if err == nil || errors.Is(err, errSlowRead) { // or else the queue may still refer to it
		c.server.getters.Put(g)
	}
	if errors.Is(err, errSlowRead) {
		value, err = c.fetch(ctx, key)
	}
	if err != nil {
		return nil, false, err
	}
	return value, value != nil, nil
}

// A getter is the work of one Get after another, so that only the value is allocated.
type getter struct {
	work       dispatch.Work
	key, value []byte
}

var errSlowRead = errors.New("the value is large, or may have to be loaded")

func newGetter() any {
	g := new(getter)
	g.work.Run = func(group *groups.Group) error {
		if group.HasLoader() {
			return errSlowRead
		}
		value, ok, err := group.Cache().View(g.key)
		if len(value) > maxQuickBytes {
			return errSlowRead
		}
		if ok {
			g.value = append([]byte{}, value...)
		}
		return err
	}
	return g
}

// fetch is Get in full. It returns nil for a key that is missing.
func (c *Cache) fetch(ctx context.Context, key string) ([]byte, error) {
	var value []byte
	var leave func()
	done := make(chan error, 1)
	err := c.server.run(ctx, &dispatch.Work{Group: c.group, Long: true, Run: func(g *groups.Group) error {
		leave = private.Of[groups.Registry]().Fetch(g, []byte(key), true, func(found []byte, err error) {
			if found != nil {
				value = c.own(found)
			}
			done <- err
		})
		return nil
	}})
	if err != nil {
		return nil, err
	}
	if leave == nil {
		return value, <-done
	}
	select {
	case err := <-done:
		return value, err
	case <-c.server.stopped:
		return nil, ErrStopped
	case <-ctx.Done():
		c.server.host.Post(leave)
		return nil, ctx.Err()
	}
}

// Set stores a string in place of whatever the key held. With a ttl of 0 it gets the group's
// default, if that has one, and otherwise never expires.
func (c *Cache) Set(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	_, err := c.setIf(ctx, key, value, ttl, nil)
	return err
}

// SetIfAbsent is Set unless there is such a key. It reports whether it stored the value.
func (c *Cache) SetIfAbsent(ctx context.Context, key string, value []byte, ttl time.Duration) (bool, error) {
	return c.setIf(ctx, key, value, ttl, func(exists bool) bool { return !exists })
}

// SetIfPresent is Set if there is such a key. It reports whether it stored the value.
func (c *Cache) SetIfPresent(ctx context.Context, key string, value []byte, ttl time.Duration) (bool, error) {
	return c.setIf(ctx, key, value, ttl, func(exists bool) bool { return exists })
}

func (c *Cache) setIf(ctx context.Context, key string, value []byte, ttl time.Duration, allows func(exists bool) bool) (bool, error) {
	word := []byte(key)
	return on(ctx, c, writes|effortOf(value), func(store *cache.Cache) (bool, error) {
		at, err := expiryAfter(store, ttl)
		if err != nil || allows != nil && !allows(store.Exists(word)) {
			return false, err
		}
		return true, store.SetUntil(word, value, at)
	})
}

// IncrBy adds n to a counter, which begins at 0, and returns the sum.
func (c *Cache) IncrBy(ctx context.Context, key string, n int64) (int64, error) {
	return on(ctx, c, writes, func(store *cache.Cache) (int64, error) { return store.IncrBy([]byte(key), n) })
}
