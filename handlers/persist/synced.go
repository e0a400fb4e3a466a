package persist

// Synced implements [router.Storage.Synced].
func (s *Store) Synced() (synced, ok bool) {
	if !s.logging() || s.logErr != nil || s.recorder.Begun() {
		return false, !s.options.NoLog
	}
	return s.log.backlog.Load() == 0 && s.log.out.isSynced(), !s.options.NoLog
}

// isSynced reports whether all that has been written is on disk. It takes mu itself,
// and does not wait for a sync that is under way.
func (w *logWriter) isSynced() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unsynced || w.broken != nil || !w.syncing.TryLock() {
		return false
	}
	defer w.syncing.Unlock()
	return w.syncErr == nil
}
