package multi

import (
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// A watcher is one connection's watches. The nil watcher has none.
type watcher struct {
	watches []watch
	bytes   int
	dirty   bool // a watched key has changed
}

type watchers map[*watcher]struct{}

type watch struct {
	cache   *cache.Cache
	key     string
	existed bool
}

func (w *watcher) isDirty() bool { return w != nil && w.dirty }

func (w *watcher) watchBytes() int {
	if w == nil {
		return 0
	}
	return w.bytes
}

func (p *plugin) watch(c *router.Context) error {
	s, store := router.State[session](c.Conn()), c.Cache()
	if s.open {
		return errors.New("WATCH inside MULTI is not allowed")
	}
	if s.watcher == nil {
		s.watcher = new(watcher)
	}
	s.noteGroup(c.Group().Name())
	for _, key := range c.List("keys") {
		// Look the key up first, so that deleting an expired one does not count as a change.
		exists := store.Exists(key)
		if _, already := p.watched[store][string(key)][s.watcher]; already {
			continue
		}
		size := len(key) + watchOverhead
		if err := s.reserve(c.Conn(), size); err != nil {
			s.dirty = true // the client must not go on as if it were protected
			return err
		}
		s.bytes += size
		p.addWatch(s.watcher, watch{store, string(key), exists})
	}
	return c.ReplyOK()
}

func (p *plugin) unwatch(c *router.Context) error {
	p.dropWatches(c.Conn())
	return c.ReplyOK()
}

// addWatch observes changes only while there are watches, so that a server
// without any pays nothing.
func (p *plugin) addWatch(by *watcher, w watch) {
	by.watches = router.Append(p.host, by.watches, w)
	if len(p.watched) == 0 {
		p.stopObserving = w.cache.Pool().ObserveInterleaved(p.noteChange)
	}
	if p.watched[w.cache] == nil {
		p.watched[w.cache] = map[string]watchers{}
	}
	keys := p.watched[w.cache]
	if keys[w.key] == nil {
		keys[w.key] = watchers{}
	}
	keys[w.key][by] = struct{}{}
}

// dropWatches ends a connection's watches. Many are removed a few at a time.
func (p *plugin) dropWatches(conn *router.Conn) {
	const many = 256
	s := router.State[session](conn)
	by := s.watcher
	if by == nil {
		return
	}
	conn.Charge(-by.bytes)
	s.watcher = nil
	if !s.open {
		s.group, s.flags = "", 0
	}
	if len(by.watches) <= many {
		p.removeWatches(by, func() {})
	} else {
		p.host.StartYielding(0, func() { p.removeWatches(by, p.host.Yield) })
	}
}

func (p *plugin) removeWatches(by *watcher, yield func()) {
	for _, w := range by.watches {
		keys := p.watched[w.cache]
		delete(keys[w.key], by)
		if len(keys[w.key]) == 0 {
			delete(keys, w.key)
		}
		if len(keys) == 0 {
			delete(p.watched, w.cache)
		}
		if len(p.watched) == 0 {
			p.stopObserving()
		}
		yield()
	}
}

func (p *plugin) noteChange(change *cache.Change) {
	keys := p.watched[change.Cache]
	if !change.All {
		keys[string(change.Key)].spoil()
		return
	}
	for key, all := range keys {
		if change.Event == "drop" || change.Cache.Exists([]byte(key)) {
			all.spoil()
		}
	}
}

func (all watchers) spoil() {
	for w := range all {
		w.dirty = true
	}
}

// changed reports whether a watched key has changed. That includes a key whose
// time has run out unnoticed, and one that SWAPDB has brought in.
func (w *watcher) changed() bool {
	if w == nil {
		return false
	}
	for _, one := range w.watches {
		if w.dirty || one.cache.Exists([]byte(one.key)) != one.existed {
			return true
		}
	}
	return w.dirty
}

var _ router.KeyForgetter = (*plugin)(nil)

// ForgetKeys implements [router.KeyForgetter].
func (p *plugin) ForgetKeys(gone func(key []byte) bool) {
	for _, keys := range p.watched {
		for key, all := range keys {
			if gone([]byte(key)) {
				for w := range all {
					w.dirty = true
				}
			}
		}
	}
}
