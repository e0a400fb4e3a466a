package cache

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/evict"
)

const defaultPolicy = "adaptive"

// A rule is what the name of a policy stands for.
type rule struct {
	newPolicy    func(*arena.Arena) Policy // may be nil
	soonest      bool                      // keys that have an expiry go first, the soonest first
	volatile     bool                      // only those keys may go
	never        bool                      // no key may go
	modelledBy   *rule                     // for estimates of the hit rate; nil for lru
	acrossCaches bool                      // it is one of Redis's, and so can choose among several caches' keys
}

func (r *rule) evictsAny() bool { return !r.never && !r.volatile }

func builtInRules() map[string]*rule {
	lru := &rule{newPolicy: func(a *arena.Arena) Policy { return evict.NewLRU(a) }}
	lfu := &rule{newPolicy: func(a *arena.Arena) Policy { return evict.NewLFU(a, rand.Uint64()) }}
	random := &rule{newPolicy: func(*arena.Arena) Policy { return evict.NewRandom(rand.Uint64()) }}
	rules := map[string]*rule{
		defaultPolicy: {newPolicy: func(a *arena.Arena) Policy { return evict.NewAdaptive(a, rand.Uint64()) }},
		"lru":         lru,
		"lru-k":       {newPolicy: func(a *arena.Arena) Policy { return evict.NewLRUK(a, rand.Uint64()) }},
		"lfu":         lfu,
		"random":      random,
		"ttl":         {newPolicy: lru.newPolicy, soonest: true},
		"noeviction":  {never: true},

		"allkeys-lru":     lru,
		"allkeys-lfu":     lfu,
		"allkeys-random":  random,
		"volatile-lru":    {newPolicy: lru.newPolicy, volatile: true},
		"volatile-lfu":    {newPolicy: lfu.newPolicy, volatile: true},
		"volatile-random": {newPolicy: random.newPolicy, volatile: true},
		"volatile-ttl":    {soonest: true, volatile: true},
	}
	for name, r := range rules {
		if strings.HasPrefix(name, "allkeys-") || !r.evictsAny() {
			r.acrossCaches = true
		}
		if r.newPolicy != nil {
			r.modelledBy = r
		}
	}
	return rules
}

func (p *Pool) findRule(name string) (*rule, error) {
	if r := p.rules[name]; r != nil {
		return r, nil
	}
	return nil, fmt.Errorf("unknown eviction policy %q: use one of %s", name, strings.Join(p.Policies(), ", "))
}

// ConfigureDefault is [Cache.Configure], except that the policy becomes that of
// every cache that has none of its own.
func (internalAPI) ConfigureDefault(c *Cache, config Config) error {
	p := c.pool
	c.enter()
	before := p.defaultPolicy
	p.defaultPolicy, config.Policy = strings.ToLower(config.Policy), ""
	if err := c.Configure(config); err != nil {
		p.defaultPolicy = before
		return err
	}
	for _, other := range p.caches {
		if !other.held {
			other.adoptDefaultPolicy()
		}
	}
	return nil
}

// adoptDefaultPolicy gives a cache that follows the default policy the present one, and
// reports whether the cache had another. A cache that a parked unit holds adopts the policy
// as that unit ends, so that a change of the default waits for nobody.
func (c *Cache) adoptDefaultPolicy() bool {
	name := cmp.Or(c.pool.defaultPolicy, defaultPolicy)
	if c.ownPolicy != "" || c.config.Policy == name || c.dropped {
		return false
	}
	c.take()
	c.config.Policy, c.rule = name, c.pool.rules[name]
	c.refresh()
	return true
}

// OnUnchosenEviction has fn told of the first eviction from each cache whose policy
// nobody has chosen. Fn must not use a cache.
func (internalAPI) OnUnchosenEviction(p *Pool, fn func(*Cache)) { p.onUnchosenEviction = fn }

func (c *Cache) noteEviction() {
	p := c.pool
	if !c.hasEvicted && c.ownPolicy == "" && p.defaultPolicy == "" && p.onUnchosenEviction != nil {
		c.hasEvicted = true
		p.onUnchosenEviction(c)
	}
}

// Policies returns the names that [Config] accepts, in order. Built in are:
//
//   - adaptive, which weighs recency against frequency and resists scans;
//   - lru, lru-k, lfu and random;
//   - ttl: the key closest to expiry, or by lru if none has one;
//   - noeviction: a write that does not fit fails with [ErrOOM];
//   - Redis's allkeys-lru, allkeys-lfu and allkeys-random;
//   - Redis's volatile-lru, volatile-lfu, volatile-random and volatile-ttl, which
//     evict only keys that have an expiry, and then act as noeviction.
func (p *Pool) Policies() []string { return slices.Sorted(maps.Keys(p.rules)) }

// AddPolicy makes a policy available under a new name, in any letter case. A
// cache calls newPolicy when it takes the policy on, and again when it is cleared.
func (p *Pool) AddPolicy(name string, newPolicy func() Policy) error {
	name = strings.ToLower(name)
	switch {
	case name == "" || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' }):
		return fmt.Errorf("eviction policy %q: the name must be one word", name)
	case newPolicy == nil:
		return errors.New("an eviction policy needs a constructor")
	case p.rules[name] != nil:
		return fmt.Errorf("eviction policy %q already exists", name)
	}
	p.rules[name] = &rule{newPolicy: func(*arena.Arena) Policy { return newPolicy() }}
	return nil
}
