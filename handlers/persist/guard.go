package persist

import (
	"cmp"
	"errors"
	"hash/maphash"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

func (s *Store) guard(c *router.Context) error {
	route := c.Route()
	switch {
	case s.loading || s.loadErr != nil:
		if route.Is(router.SelectsGroup) && !selectsKnownGroup(c) {
			return router.ErrLoading
		}
	case c.Is(router.Write):
		return s.refusal(c)
	case len(s.unsavedKeys) > 0 && route.Is(router.ReadOnly) && s.mayReadUnsaved(c):
		return router.Errorf("MISCONF", "This command could read a change that is not on disk yet: %v", cause(s.logErr))
	}
	return nil
}

// selectsKnownGroup is false for a group that may be yet to load. SELECT would deny
// that it exists, or make another in its place.
func selectsKnownGroup(c *router.Context) bool {
	words, registry := c.Words(), c.Host().Groups()
	name, _ := registry.Name(string(words[len(words)-1]))
	return slices.ContainsFunc(registry.All(), func(g *groups.Group) bool { return g.Name() == name })
}

// refusal returns the reason why a write would not be kept, if there is one.
func (s *Store) refusal(c *router.Context) error {
	switch {
	case s.recorder.Begun() && c.Parent() != nil: // refusing now would leave the unit half done
	case s.shutdowns > 0:
		return errors.New("the server is shutting down")
	case s.logErr != nil:
		return router.Errorf("MISCONF", "Errors writing to the AOF file: %v", cause(s.logErr))
	case s.saveErr != nil && !s.logging():
		return router.Errorf("MISCONF", "Errors writing the RDB snapshot, so writes are refused until one is saved: %v", cause(s.saveErr))
	case s.logging():
		if err := s.checkSpace(expectedSize(c)); err != nil {
			return router.Errorf("MISCONF", "Errors writing to the AOF file: %v", err)
		}
	}
	return nil
}

// expectedSize is 0 for a command inside another, since all of those must get the
// same answer.
func expectedSize(c *router.Context) (n int64) {
	if c.Parent() == nil {
		for _, word := range c.Words() {
			n += int64(len(word))
		}
	}
	return n
}

// cause strips the file's path from an error. Paths belong in the server's log, not in
// replies to clients.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}

func (s *Store) mayReadUnsaved(c *router.Context) bool {
	keys := c.Keys()
	unnamed := len(keys) == 0 || c.Route().Is(router.IndirectKeys)
	return unnamed || s.unsavedKeys[everyKey] ||
		slices.ContainsFunc(keys, func(key []byte) bool { return s.unsavedKeys[maphash.Bytes(s.seed, key)] })
}

// throttle has a group's commands that may write wait while they keep a snapshot's writing
// behind.
func (s *Store) throttle(next router.Handler) router.Handler {
	return func(c *router.Context) error {
		if s.job == nil || !c.CanWait() || !c.Is(router.MayReplicate) || !s.isBehindFor(c) {
			return next(c)
		}
		suspension, err := c.Suspend(nil)
		if err != nil {
			return err
		}
		if len(s.waiting) == 0 {
			s.host.After(time.Millisecond, s.admitWaiting)
		}
		on := cacheOf(c)
		s.waiting = append(s.waiting, func() (admitted bool) {
			if s.job != nil && s.job.saving.IsBehindFor(on, s.softLimit) {
				return false
			}
			suspension.Resume(func(c *router.Context) error {
				if err := s.guard(c); err != nil {
					return err
				}
				return next(c)
			})
			return true
		})
		return nil
	}
}

func cacheOf(c *router.Context) *cache.Cache {
	return cmp.Or(c.UsedGroup(), c.Conn().Selected()).Cache()
}

func (s *Store) isBehindFor(c *router.Context) bool {
	return s.job.saving.IsBehindFor(cacheOf(c), s.softLimit)
}

func (s *Store) admitWaiting() {
	s.waiting = slices.DeleteFunc(s.waiting, func(admit func() bool) bool { return admit() })
	if len(s.waiting) > 0 {
		s.host.After(time.Millisecond, s.admitWaiting)
	}
}
