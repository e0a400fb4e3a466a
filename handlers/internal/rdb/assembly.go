package rdb

import (
	"errors"
	"fmt"

	"github.com/respmux/respmux/cache"
)

// An assembly stores the records of one value after another. A value that comes in parts replaces its
// key's only with the last of them.
type assembly struct{ draft *cache.Draft }

// store takes any record but a part of a string.
func (a *assembly) store(c *cache.Cache, r *record, event string) (err error) {
	if r.isWhole() {
		return c.Store(r.key, r.Value, event)
	}
	if !r.continues {
		if a.draft, err = c.NewDraft(r.key, r.Type); err != nil {
			return err
		}
	}
	if r.stream != nil {
		err = r.stream.addTo(a.draft)
	} else {
		err = a.draft.Add(r.Value)
	}
	switch {
	case errors.Is(err, cache.ErrOOM), errors.Is(err, cache.ErrDropped):
		return err
	case err != nil:
		return fmt.Errorf("%w: %w", ErrCorrupt, err)
	case r.unfinished:
		return nil
	}
	defer a.abandon()
	return a.draft.Commit(r.Value, event)
}

// abandon frees the parts of a value that has not been stored.
func (a *assembly) abandon() {
	if a.draft != nil {
		a.draft.Discard()
		a.draft = nil
	}
}
