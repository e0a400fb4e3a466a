package cluster

// This file hides and removes strays: keys of slots that the shard has given away, or has yet to get.

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

type sweeping struct {
	wanted, done     int // sweeps
	wasMovingHere    bool
	finishedAttempts []int64 // whose keys are kept for as long as the layout has them
}

func (p *plugin) needSweep() {
	p.wanted++
	if p.identity.Cluster == p.view.ID && p.view.ID != "" {
		p.host.Groups().Pool().HideKeys(func(key []byte) bool { return !p.slots.hasKey(key) })
	}
}

func (p *plugin) isMovingHere() bool {
	return p.shard != nil && slices.ContainsFunc(p.view.Moves, func(m *move) bool { return m.To == p.shard.ID })
}

// isStray reports whether a key is of no use. The view may be behind, so one that a finished attempt
// has brought may be this shard's already.
func (p *plugin) isStray(key []byte) bool {
	slot := slotOf(key)
	if p.slots.has(slot) {
		return false
	}
	for _, in := range p.imports {
		if in.slots.has(slot) {
			return false
		}
	}
	return !slices.ContainsFunc(p.view.Moves, func(m *move) bool {
		return m.Slots.has(slot) && m.To == p.shard.ID && slices.Contains(p.finishedAttempts, m.Attempt)
	})
}

// sweep has a primary remove its strays, and a replica wait until the primary has.
func (a *agent) sweep(ctx context.Context) {
	for pause(ctx, retryPause) {
		wanted, err := ask(ctx, a.plugin, func() int {
			if a.shard == nil || a.wanted == a.done {
				return 0
			}
			return a.wanted
		})
		if err != nil || wanted == 0 {
			continue
		}
		left, err := a.removeStrays(ctx, func(key []byte) bool { return a.shard != nil && a.isStray(key) })
		if err != nil || left {
			pause(ctx, 5*retryPause)
			continue
		}
		a.host.Post(func() {
			a.done = wanted
			if a.wanted == wanted && len(a.imports) == 0 && !a.isMovingHere() {
				a.finishedAttempts = nil
				a.host.Groups().Pool().HideKeys(nil)
			}
		})
	}
}

// removeStrays deletes the keys for which isStray, which runs on the consumer, is true. A node that
// is not the primary only reports whether there are any.
func (p *plugin) removeStrays(ctx context.Context, isStray func(key []byte) bool) (left bool, err error) {
	all, err := ask(ctx, p, func() []*groups.Group { return p.host.Groups().All() })
	var found atomic.Bool
	for _, g := range all {
		for cursor, more := uint64(0), true; more && err == nil && !found.Load(); more = err == nil && cursor != 0 {
			err = p.callYielding(ctx, router.Write, func() {
				pool := p.host.Groups().Pool()
				defer pool.SetMode(pool.Mode())
				pool.SetMode(cache.Replay) // in which nothing is hidden
				cursor = g.Cache().Scan(cursor, 4096, func(it cache.Item) bool {
					if isStray(it.Key) && (!p.leading || g.Cache().Store(it.Key, nothing(), "") != nil) {
						found.Store(true)
					}
					return true
				})
			})
		}
	}
	return found.Load(), err
}
