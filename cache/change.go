package cache

import (
	"slices"
	"sync"
)

// The classes of keyspace event that belong to no type.
const (
	classGeneric byte = 'g'
	classExpired byte = 'x'
	classEvicted byte = 'e'
	classModule  byte = 'd'
	classNew     byte = 'n'
)

// A Change tells an observer that a key, or a whole cache, has changed. It and
// its slices are valid only during the call. One write may make several.
type Change struct {
	Cache *Cache
	Key   []byte
	// Event is the name of Redis's keyspace notification, such as "set", "del",
	// "expired" or "new", and Class is the letter that selects it in
	// notify-keyspace-events. Class is 0 when Redis would notify nobody.
	Event string
	Class byte
	// All reports a change to every key: Event is "flushdb", "swapdb" (once for
	// each cache) or "drop". Unlike any other it is reported just before it
	// happens, so that an observer can see which keys it concerns.
	All bool

	role   recipeRole
	effect *effect
}

// Effect returns a Redis command that repeats the change exactly, at any
// later time, and the cache to [Cache.Apply] it to. That is Cache, except after
// a copy from another. It returns nil if another Change of the same write has
// the effect, and for "drop". The words must not be modified.
func (ch *Change) Effect() (on *Cache, words [][]byte) {
	if ch.effect == nil {
		return nil, nil
	}
	return ch.effect.cache, ch.effect.build()
}

// Observe has fn called for each change, until stop is called. It may read any
// cache, which then counts as no use, but panics if it changes one.
//
// Fn sees the changes of each unit of work together. So while it observes, a long command
// that has changed something keeps every group waiting. See [Pool.ObserveInterleaved].
func (p *Pool) Observe(fn func(*Change)) (stop func()) {
	p.finishWrites()
	p.wholeObservers++
	p.unit.whole = p.unit.whole || p.unit.writing
	remove := p.ObserveInterleaved(fn)
	return sync.OnceFunc(func() {
		p.wholeObservers--
		remove()
	})
}

func (p *Pool) finishWrites() {
	if p.parked > 0 {
		p.scheduler.FinishWrites()
	}
}

// ObserveInterleaved is Observe for an observer that lets long commands yield. Other
// caches' changes may come between those of one unit, or while fn reads a cache. Each
// cache's own changes still come unit by unit. Fn should read no cache but the change's.
func (p *Pool) ObserveInterleaved(fn func(*Change)) (stop func()) {
	p.observers = append(p.observers, &fn)
	return func() {
		// A copy, because the list may be being called.
		p.observers = slices.DeleteFunc(slices.Clone(p.observers), func(o *func(*Change)) bool { return o == &fn })
	}
}

// ObserveMisses has fn called for each read that finds no key, until stop is called. Fn must not
// use a cache or keep key, and other caches' commands may run while it writes to a client.
func (p *Pool) ObserveMisses(fn func(c *Cache, key []byte)) (stop func()) {
	p.missObservers = append(p.missObservers, &fn)
	return func() {
		p.missObservers = slices.DeleteFunc(slices.Clone(p.missObservers), func(o *func(*Cache, []byte)) bool { return o == &fn })
	}
}

func (c *Cache) miss(key []byte) {
	c.counts.Misses++
	for _, observe := range c.pool.missObservers {
		(*observe)(c, key)
	}
}

func (c *Cache) emit(key []byte, class byte, event string, fx *effect) {
	if len(c.pool.observers) > 0 {
		c.pool.notify(Change{Cache: c, Key: key, Event: event, Class: class, effect: fx})
	}
}

func (c *Cache) emitAll(event string, fx *effect) {
	c.pool.mustNotBeFrozen()
	c.pool.unit.changed = true
	c.attempt(nil, true)
	c.pool.notify(Change{Cache: c, Event: event, All: true, effect: fx})
}

func (p *Pool) notify(ch Change) {
	if p.recipe.words != nil {
		ch.role = p.recipe.roleOf(&ch)
	}
	if ch.Event == "" || p.quiet && ch.Class != classExpired {
		ch.Event, ch.Class = "", 0
	}
	p.change, p.frozen = ch, true
	p.unit.whole = p.unit.whole || p.wholeObservers > 0
	defer p.unfreeze()
	p.tell(p.observers)
	p.change = (Change{})
	if ch.effect != nil {
		ch.effect.reset()
	}
}

// tell calls each observer, even if an earlier one panics: the log must not miss
// a change for another plugin's fault.
func (p *Pool) tell(observers []*func(*Change)) {
	defer func() {
		if len(observers) > 0 {
			p.tell(observers)
		}
	}()
	for len(observers) > 0 {
		fn := *observers[0]
		observers = observers[1:]
		fn(&p.change)
	}
}

func (p *Pool) unfreeze() { p.frozen = false }

func (p *Pool) mustNotBeFrozen() {
	if p.frozen {
		panic("cache: changed from inside an observer or a snapshot's visitor")
	}
}
