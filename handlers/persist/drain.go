package persist

import (
	"fmt"

	"github.com/respmux/respmux/router"
)

var _ router.Drainer = (*Store)(nil)

// Drain implements [router.Drainer]. It takes the last snapshot while the server
// can still carry on if that fails. If the server cannot, it leaves that to Stop.
func (s *Store) Drain(_ *router.Host, shutdown *router.Shutdown) {
	switch {
	case s.inMemory() && shutdown.Save:
		shutdown.Delay(nil)(errNoDirectory)
	case s.inMemory() || s.loading || s.loadErr != nil || s.replacing:
	case shutdown.Interrupted:
		s.shutdowns++
		s.stopStoring()
	case shutdown.NoSave:
		s.skipLastSave = true
		shutdown.Delay(func() { s.skipLastSave = false })(nil)
	case shutdown.Save || !shutdown.Force && !s.logSuffices():
		s.saveToStop(shutdown)
	}
}

// logSuffices reports whether the server can stop without a snapshot, because the log has
// every change.
func (s *Store) logSuffices() bool {
	return s.logging() && s.logErr == nil && len(s.options.Save) == 0
}

// stopStoring keeps the open unit, and all that follows, off the disk.
func (s *Store) stopStoring() {
	s.closeLog()
	s.skipLastSave, s.options.NoLog, s.wanted = true, true, false
	if len(s.holds) > 0 {
		s.dropHeld()
	}
}

func (s *Store) saveToStop(shutdown *router.Shutdown) {
	canceled := false
	done := shutdown.Delay(func() { canceled, s.savedToStop = true, false })
	if s.changes == 0 && !shutdown.Save {
		done(nil)
		return
	}
	s.requestSave(func(err error) {
		if err != nil {
			done(fmt.Errorf("cannot save the last snapshot: %w", err))
			return
		}
		s.savedToStop = s.savedToStop || !canceled
		done(nil)
	})
}
