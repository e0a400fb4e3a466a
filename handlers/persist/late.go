package persist

// This file stores what other plugins write in their own Stop, after this one's. Plugins
// stop in reverse order, so those are the ones that were installed earlier.

import "go.uber.org/zap"

// saveLateChanges takes another snapshot if the data has changed since Stop.
func (s *Store) saveLateChanges() {
	if s.changes == s.changesAtStop {
		return
	}
	lock, err := s.disk.lock()
	if err == nil {
		defer lock.Close()
		err = s.saveNow()
	}
	s.changesAtStop = s.changes
	if err != nil {
		s.host.Logger().Error("cannot store what a plugin wrote as it stopped", zap.Error(err))
	}
}
