package respmux

import (
	"context"
	"errors"
	"iter"
	"math"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

// A Cache is an application's handle on one group. Any goroutine may use it, but not a handler or
// a hook. It needs no plugin, and no guard or middleware sees it.
//
// Each method is atomic, and returns memory that is the caller's own. Its writes are stored,
// replicated and seen by clients as any others are, and it returns when a client would get its
// reply. It waits for the server to start and load, and a write for a pause to end. If ctx ends
// first, it has done nothing.
//
// The errors are those of package cache, such as [cache.ErrWrongType] and [cache.ErrOOM], and
// [router.ErrReadOnly] and [ErrStopped]. A key that is missing is no error.
type Cache struct {
	server *Server
	group  string
}

// Cache returns a handle on the group with a name or an index. Its methods fail while there is none.
func (s *Server) Cache(group string) *Cache { return &Cache{s, group} }

// An effort says how a method uses its group.
type effort uint8

const (
	reads  effort = 0
	writes effort = 1 << iota
	long          // its time depends on the data
)

// Past these sizes a value, or a number of elements, makes a method long.
const (
	maxQuickBytes = 64 << 10
	maxQuickWords = 64
)

// effortOf is long if there are many words, or they are large.
func effortOf(words ...[]byte) effort {
	size := 0
	for _, word := range words {
		size += len(word)
	}
	if size > maxQuickBytes || len(words) > maxQuickWords {
		return long
	}
	return 0
}

// on runs fn as one unit of work.
func on[T any](ctx context.Context, c *Cache, e effort, fn func(*cache.Cache) (T, error)) (result T, err error) {
	err = c.server.run(ctx, &dispatch.Work{Group: c.group, Write: e&writes != 0, Long: e&long != 0, Run: func(g *groups.Group) (err error) {
		result, err = fn(g.Cache())
		return err
	}})
	if err != nil {
		return *new(T), err
	}
	return result, nil
}

// maybe is a result that may be missing.
type maybe[T any] struct {
	value T
	ok    bool
}

// own copies a borrowed slice. The copy is not nil, even if it is empty.
func (c *Cache) own(b []byte) []byte {
	return router.AppendBytes(c.server.host, router.Grow(c.server.host, []byte{}, len(b)), b)
}

func bytesOf(texts []string) [][]byte {
	words := make([][]byte, len(texts))
	for i, text := range texts {
		words[i] = []byte(text)
	}
	return words
}

var errNegativeTTL = errors.New("the time to live is negative")

// expiryAfter returns when a time to live ends, or 0 for none. It rounds up to a millisecond.
func expiryAfter(store *cache.Cache, ttl time.Duration) (int64, error) {
	switch {
	case ttl < 0:
		return 0, errNegativeTTL
	case ttl == 0:
		return 0, nil
	}
	return store.Pool().Now() + (ttl - 1).Milliseconds() + 1, nil
}

// Delete removes keys of any type, and returns how many there were.
func (c *Cache) Delete(ctx context.Context, keys ...string) (int, error) {
	words := bytesOf(keys)
	return on(ctx, c, writes|effortOf(words...), func(store *cache.Cache) (n int, _ error) {
		for _, key := range words {
			if store.Delete(key) {
				n++
			}
		}
		return n, nil
	})
}

// Rename gives a key's value and expiry to newKey. It returns [cache.ErrNoSuchKey] if there is none.
func (c *Cache) Rename(ctx context.Context, key, newKey string) error {
	_, err := on(ctx, c, writes|long, func(store *cache.Cache) (bool, error) { return true, store.Rename([]byte(key), []byte(newKey)) })
	return err
}

// Expire gives a key a time to live, or with 0 takes it away. It reports whether there is such a key.
func (c *Cache) Expire(ctx context.Context, key string, ttl time.Duration) (bool, error) {
	return on(ctx, c, writes, func(store *cache.Cache) (bool, error) {
		at, err := expiryAfter(store, ttl)
		if err != nil {
			return false, err
		}
		if at == 0 {
			return store.Persist([]byte(key)) || store.Exists([]byte(key)), nil
		}
		return store.ExpireAt([]byte(key), at), nil
	})
}

// KeyInfo describes a key.
type KeyInfo struct {
	Type  cache.Type
	TTL   time.Duration // 0 if it never expires
	Len   int           // of a collection's elements, and otherwise 1
	Bytes int64         // of its group's budget
}

// Info describes a key, and reports whether there is one. It does not count as a use of it.
func (c *Cache) Info(ctx context.Context, key string) (info KeyInfo, ok bool, err error) {
	ok, err = on(ctx, c, reads, func(store *cache.Cache) (bool, error) {
		it, ok := store.Peek([]byte(key))
		if !ok {
			return false, nil
		}
		info = KeyInfo{Type: it.Type, Len: it.Len(), Bytes: it.Size()}
		if it.ExpiresAt != 0 {
			info.TTL = time.Duration(min(max(it.ExpiresAt-store.Pool().Now(), 1), math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
		}
		return true, nil
	})
	return info, ok, err
}

// Keys yields the keys that match a pattern of KEYS, or one error. Like SCAN it takes a few at a
// time, so the loop may use the cache, and may meet a key twice if others are removed.
func (c *Cache) Keys(ctx context.Context, pattern string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			keys, err := on(ctx, c, long, func(store *cache.Cache) (keys []string, _ error) {
				cursor = store.Scan(cursor, 500, func(it cache.Item) bool {
					keys = append(keys, string(it.Key))
					return true
				})
				return keys, nil
			})
			if err != nil {
				yield("", err)
				return
			}
			for _, key := range keys {
				if glob.Match(pattern, []byte(key)) && !yield(key, nil) {
					return
				}
			}
		}
	}
}

// Stats returns the group's size and counts.
func (c *Cache) Stats(ctx context.Context) (cache.Stats, error) {
	return on(ctx, c, reads, func(store *cache.Cache) (cache.Stats, error) { return store.Stats(), nil })
}
