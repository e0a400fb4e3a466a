package respmux

import (
	"context"

	"github.com/respmux/respmux/cache"
)

// in runs fn on the collection that open finds at a key.
func in[H, T any](ctx context.Context, c *Cache, e effort, open func(*cache.Cache, []byte) (H, error), key string, fn func(*H) (T, error)) (T, error) {
	return on(ctx, c, e, func(store *cache.Cache) (none T, _ error) {
		handle, err := open(store, []byte(key))
		if err != nil {
			return none, err
		}
		return fn(&handle)
	})
}

func (c *Cache) ownIf(value []byte, ok bool) (maybe[[]byte], error) {
	if !ok {
		return maybe[[]byte]{}, nil
	}
	return maybe[[]byte]{c.own(value), true}, nil
}

// HGet returns the value of a hash's field, and whether there is one.
func (c *Cache) HGet(ctx context.Context, key, field string) (value []byte, ok bool, err error) {
	m, err := in(ctx, c, reads, (*cache.Cache).Hash, key, func(h *cache.Hash) (maybe[[]byte], error) { return c.ownIf(h.Get([]byte(field))) })
	return m.value, m.ok, err
}

// HGetAll returns all of a hash.
func (c *Cache) HGetAll(ctx context.Context, key string) (map[string][]byte, error) {
	return in(ctx, c, long, (*cache.Cache).Hash, key, func(h *cache.Hash) (map[string][]byte, error) {
		fields := map[string][]byte{}
		for field, value := range h.All() {
			fields[string(field)] = c.own(value)
		}
		return fields, nil
	})
}

// HSet stores fields of a hash, and returns how many were new.
func (c *Cache) HSet(ctx context.Context, key string, fields map[string][]byte) (int, error) {
	pairs := make([][]byte, 0, 2*len(fields))
	for field, value := range fields {
		pairs = append(pairs, []byte(field), value)
	}
	return in(ctx, c, writes|effortOf(pairs...), (*cache.Cache).Hash, key, func(h *cache.Hash) (int, error) { return h.Set(pairs...) })
}

// HDel removes fields of a hash, and returns how many it had.
func (c *Cache) HDel(ctx context.Context, key string, fields ...string) (int, error) {
	words := bytesOf(fields)
	return in(ctx, c, writes|effortOf(words...), (*cache.Cache).Hash, key, func(h *cache.Hash) (int, error) { return h.Remove(words...), nil })
}

// HIncrBy adds n to a counter in a hash's field, and returns the sum.
func (c *Cache) HIncrBy(ctx context.Context, key, field string, n int64) (int64, error) {
	return in(ctx, c, writes, (*cache.Cache).Hash, key, func(h *cache.Hash) (int64, error) { return h.IncrBy([]byte(field), n) })
}

// Push adds elements at one end of a list, and returns its new length.
func (c *Cache) Push(ctx context.Context, key string, end cache.End, elems ...[]byte) (int, error) {
	return in(ctx, c, writes|effortOf(elems...), (*cache.Cache).List, key, func(l *cache.List) (int, error) { return l.Push(end, elems...) })
}

// Pop removes the element at one end of a list and returns it, unless the list is empty.
func (c *Cache) Pop(ctx context.Context, key string, end cache.End) (elem []byte, ok bool, err error) {
	m, err := in(ctx, c, writes, (*cache.Cache).List, key, func(l *cache.List) (maybe[[]byte], error) { return c.ownIf(l.Pop(end)) })
	return m.value, m.ok, err
}

// LRange returns a list's elements from start to stop, both included. The first is 0, and the last -1.
func (c *Cache) LRange(ctx context.Context, key string, start, stop int) ([][]byte, error) {
	return in(ctx, c, long, (*cache.Cache).List, key, func(l *cache.List) (elems [][]byte, _ error) {
		for elem := range l.Range(start, stop) {
			elems = append(elems, c.own(elem))
		}
		return elems, nil
	})
}

// SAdd adds members to a set, and returns how many were new.
func (c *Cache) SAdd(ctx context.Context, key string, members ...string) (int, error) {
	words := bytesOf(members)
	return in(ctx, c, writes|effortOf(words...), (*cache.Cache).Members, key, func(s *cache.Members) (int, error) { return s.Add(words...) })
}

// SRem removes members of a set, and returns how many it had.
func (c *Cache) SRem(ctx context.Context, key string, members ...string) (int, error) {
	words := bytesOf(members)
	return in(ctx, c, writes|effortOf(words...), (*cache.Cache).Members, key, func(s *cache.Members) (int, error) { return s.Remove(words...), nil })
}

// SIsMember reports whether a set has a member.
func (c *Cache) SIsMember(ctx context.Context, key, member string) (bool, error) {
	return in(ctx, c, reads, (*cache.Cache).Members, key, func(s *cache.Members) (bool, error) { return s.Has([]byte(member)), nil })
}

// SMembers returns all of a set, in no particular order.
func (c *Cache) SMembers(ctx context.Context, key string) ([]string, error) {
	return in(ctx, c, long, (*cache.Cache).Members, key, func(s *cache.Members) (members []string, _ error) {
		for member := range s.All() {
			members = append(members, string(member))
		}
		return members, nil
	})
}

// ZAdd adds members to a sorted set, or changes their scores, and returns how many were new.
func (c *Cache) ZAdd(ctx context.Context, key string, scores map[string]float64) (int, error) {
	members, e := make([]cache.Scored, 0, len(scores)), writes
	for member, score := range scores {
		members = append(members, cache.Scored{Member: []byte(member), Score: score})
	}
	if len(members) > maxQuickWords {
		e |= long
	}
	return in(ctx, c, e, (*cache.Cache).SortedSet, key, func(z *cache.SortedSet) (int, error) {
		added, _, err := z.Add(0, members...)
		return added, err
	})
}

// ZIncrBy adds delta to a member's score, which begins at 0, and returns the sum.
func (c *Cache) ZIncrBy(ctx context.Context, key, member string, delta float64) (float64, error) {
	return in(ctx, c, writes, (*cache.Cache).SortedSet, key, func(z *cache.SortedSet) (float64, error) {
		score, _, err := z.IncrBy(0, []byte(member), delta)
		return score, err
	})
}

// ZRem removes members of a sorted set, and returns how many it had.
func (c *Cache) ZRem(ctx context.Context, key string, members ...string) (int, error) {
	words := bytesOf(members)
	return in(ctx, c, writes|effortOf(words...), (*cache.Cache).SortedSet, key, func(z *cache.SortedSet) (int, error) { return z.Remove(words...), nil })
}

// ZScore returns a member's score, and whether the sorted set has it.
func (c *Cache) ZScore(ctx context.Context, key, member string) (score float64, ok bool, err error) {
	m, err := in(ctx, c, reads, (*cache.Cache).SortedSet, key, func(z *cache.SortedSet) (m maybe[float64], _ error) {
		m.value, m.ok = z.Score([]byte(member))
		return m, nil
	})
	return m.value, m.ok, err
}

// ZRange returns a span of a sorted set, in order. [cache.ByRank] and [cache.ByScore] make spans.
func (c *Cache) ZRange(ctx context.Context, key string, span cache.Span) ([]cache.Scored, error) {
	return in(ctx, c, long, (*cache.Cache).SortedSet, key, func(z *cache.SortedSet) (members []cache.Scored, _ error) {
		for member, score := range z.Range(z.Locate(span)) {
			members = append(members, cache.Scored{Member: c.own(member), Score: score})
		}
		return members, nil
	})
}
