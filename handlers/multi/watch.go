package multi

import (
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

type watchers map[*session]struct{}

type watch struct {
	cache   *cache.Cache
	key     string
	existed bool
}

func (p *plugin) watch(c *router.Context) error {
	s, store := router.State[session](c.Conn()), c.Cache()
	if s.open {
		return errors.New("WATCH inside MULTI is not allowed")
	}
	for _, key := range c.List("keys") {
		if _, already := p.watched[store][string(key)][s]; already {
			continue
		}
		size := len(key) + overhead
		if err := p.checkRoom(s, size); err != nil {
			s.dirty = true // the client must not go on as if it were protected
			return err
		}
		s.watchBytes, p.bytes = s.watchBytes+size, p.bytes+size
		// Look the key up first, so that deleting an expired one does not count as a change.
		p.addWatch(s, watch{store, string(key), store.Exists(key)})
	}
	return c.ReplyOK()
}

func (p *plugin) unwatch(c *router.Context) error {
	p.dropWatches(router.State[session](c.Conn()))
	return c.ReplyOK()
}

// addWatch observes changes only while there are watches, so that a server
// without any pays nothing.
func (p *plugin) addWatch(s *session, w watch) {
	if len(p.watched) == 0 {
		p.stopObserving = w.cache.Pool().Observe(p.noteChange)
	}
	if p.watched[w.cache] == nil {
		p.watched[w.cache] = map[string]watchers{}
	}
	keys := p.watched[w.cache]
	if keys[w.key] == nil {
		keys[w.key] = watchers{}
	}
	keys[w.key][s] = struct{}{}
	s.watches = append(s.watches, w)
}

func (p *plugin) dropWatches(s *session) {
	for _, w := range s.watches {
		keys := p.watched[w.cache]
		delete(keys[w.key], s)
		if len(keys[w.key]) == 0 {
			delete(keys, w.key)
		}
		if len(keys) == 0 {
			delete(p.watched, w.cache)
		}
		if len(p.watched) == 0 {
			p.stopObserving()
		}
	}
	p.bytes -= s.watchBytes
	s.watches, s.watchBytes, s.dirty = nil, 0, false
}

func (p *plugin) noteChange(change *cache.Change) {
	keys := p.watched[change.Cache]
	if !change.All {
		keys[string(change.Key)].spoil()
		return
	}
	for key, sessions := range keys {
		if change.Event == "drop" || change.Cache.Exists([]byte(key)) {
			sessions.spoil()
		}
	}
}

func (sessions watchers) spoil() {
	for s := range sessions {
		s.dirty = true
	}
}

// changed reports whether a watched key has changed. That includes a key whose
// time has run out unnoticed, and one that SWAPDB has brought in.
func (s *session) changed() bool {
	for _, w := range s.watches {
		if s.dirty || w.cache.Exists([]byte(w.key)) != w.existed {
			return true
		}
	}
	return s.dirty
}
