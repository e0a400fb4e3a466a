package persist

import (
	"errors"

	"github.com/respmux/respmux/router"
)

var _ router.Storage = (*Store)(nil)

var errReplacing = errors.New("this replica has no complete copy of its primary's data")

// BeginReplace implements [router.Storage]. Until end, nothing is logged and no
// snapshot begins. The snapshot that end takes replaces the old data in one step.
func (s *Store) BeginReplace() (end func(done func())) {
	if s.inMemory() {
		return func(done func()) { done() }
	}
	s.replacing = true
	s.closeLog()
	return func(done func()) {
		s.replacing = false
		s.requestSave(func(error) { done() }) // a failure is logged and retried
	}
}

// refuseSave fails the requests for a snapshot that come while the data is replaced.
func (s *Store) refuseSave() {
	waiters := s.waiters
	s.wanted, s.waiters = false, nil
	for _, done := range waiters {
		done(errReplacing)
	}
}
