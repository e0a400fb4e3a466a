package persist

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

const (
	reviewPause        = 250 * time.Millisecond
	snapshotRetryDelay = 10 * time.Millisecond // between tries while another plugin takes a snapshot
	longestRetry       = 30 * time.Second
)

// saves is the state of the snapshots.
type saves struct {
	job     *job // the one being taken
	wanted  bool // another is to follow
	waiters []func(error)

	syncBeforeSave uint64 // a ticket, or 0
	replacing      bool   // see BeginReplace

	changes        int64 // since the last
	lastSave       time.Time
	lastTook       time.Duration
	saveErr        error // of the last try
	retryAt        time.Time
	failures       int // in a row
	saved          int64
	rewrites       int64 // those that replaced a log
	keysLoaded     int64
	rewriteSize    int64
	rewritePercent int64

	shutdowns                          int // that are under way
	savedToStop, skipLastSave, stopped bool

	savesLateChanges bool // Stop has stored everything, and later changes must be stored too
	changesAtStop    int64
}

// A job is a snapshot that is being taken.
type job struct {
	saving  *rdb.Saving
	file    *dumpFile
	started time.Time
	waiters []func(error)
	result  chan outcome

	changes, logBytes int64 // that it includes
	next              segment
	pending           *appender // to be started at next, once the snapshot is on disk
}

// scheduleReview does not use Every, which waits while writes are paused.
func (s *Store) scheduleReview() {
	s.host.After(reviewPause, func() {
		defer s.scheduleReview()
		s.review(s.host)
	})
}

// review begins a snapshot if one is due without a command having asked for it.
func (s *Store) review(h *router.Host) {
	now := h.Now()
	if s.loading || s.loadErr != nil || s.job != nil || s.shutdowns > 0 || now.Before(s.retryAt) {
		return
	}
	if s.logErr != nil && s.log != nil {
		return // the log is retrying a write, and a snapshot would only take its room
	}
	logged := s.files.logBytes
	grown := s.logging() && s.rewritePercent > 0 && logged > 0 && logged >= s.rewriteSize &&
		logged*100/s.rewritePercent >= s.files.dump.size
	unprotected := s.log == nil && (!s.options.NoLog || s.saveErr != nil)
	if grown || unprotected || s.options.Save.due(now.Sub(s.lastSave), s.changes) {
		s.requestSave(nil)
	}
}

// requestSave has a snapshot begin between two units, as soon as it can. Done may
// be nil.
func (s *Store) requestSave(done func(error)) {
	if done != nil {
		s.waiters = append(s.waiters, done)
	}
	if !s.wanted {
		s.wanted = true
		s.host.Post(s.saveIfWanted)
	}
}

func (s *Store) saveIfWanted() { s.host.WhenCommitted(s.saveIfStillWanted) }

func (s *Store) saveIfStillWanted() {
	if s.replacing {
		s.refuseSave()
	}
	if s.wanted && s.job == nil && (!s.logIsNearlySynced() || s.beginSave() != nil) {
		s.host.After(snapshotRetryDelay, s.saveIfWanted)
	}
}

// logIsNearlySynced has a long log synced before a snapshot begins. Replies wait while
// the log goes on to its next file, and that syncs the one before.
func (s *Store) logIsNearlySynced() bool {
	const long = 1 << 20
	if !s.logging() || s.logErr != nil || s.files.logBytes < long {
		return true
	}
	if s.syncBeforeSave == 0 {
		s.ticket++
		s.syncBeforeSave = s.ticket
		s.log.awaitSync(s.ticket, true)
	}
	return s.synced >= s.syncBeforeSave
}

// beginSave fails only if another snapshot is being taken.
func (s *Store) beginSave() (err error) {
	at, replaced := newPoint(), slices.Clone(s.files.logs)
	j := &job{
		file: &dumpFile{disk: s.disk, known: s.files.dump, logger: s.host.Logger()}, started: s.host.Now(),
		result: make(chan outcome, 1), changes: s.changes, logBytes: s.files.logBytes,
	}
	var waitForOldLogs func() error
	aux := map[string]string{auxPoint: at.String(), auxReplaces: strings.Join(replaced, " ")}
	j.saving, err = rdb.Start(s.host, j.file, rdb.SaveOptions{Aux: aux, Wait: true, Dir: s.options.Dir}, func(err error) {
		go func() {
			j.result <- j.file.finish(err, waitForOldLogs, replaced)
			s.host.Post(func() { s.endSave(<-j.result) })
		}()
	})
	if err != nil {
		return err
	}
	j.next, j.waiters = s.files.nextLog(at), s.waiters
	s.job, s.wanted, s.waiters, s.syncBeforeSave = j, false, nil, 0
	waitForOldLogs = s.splitLog(j)
	return nil
}

// splitLog has the changes after a snapshot's point go to a file of their own. The
// function that it returns waits until the earlier files can no longer change.
func (s *Store) splitLog(j *job) (wait func() error) {
	if s.logging() && s.logErr == nil {
		s.files.logs = append(s.files.logs, j.next.name())
		s.recorder.Start()
		return s.log.rotate(j.next)
	}
	// The logs on disk do not reach the point, so none can follow them until it is saved.
	s.closeLog()
	if !s.options.NoLog && !s.stopped {
		s.newLog()
		j.pending = s.log
	}
	retired := slices.Clone(s.retired)
	return func() error {
		for _, a := range retired {
			<-a.done
		}
		return nil
	}
}

func (s *Store) endSave(o outcome) {
	j, now := s.job, s.host.Now()
	s.job, s.files.dump, s.lastTook = nil, o.dump, now.Sub(j.started)
	s.files.logs = slices.DeleteFunc(s.files.logs, func(name string) bool { return slices.Contains(o.removed, name) })
	s.retired = slices.DeleteFunc(s.retired, (*appender).ended)

	s.saveErr = o.err
	if o.err == nil {
		s.changes, s.files.logBytes = s.changes-j.changes, s.files.logBytes-j.logBytes
		s.lastSave, s.retryAt, s.failures = now, time.Time{}, 0
		s.saved++
		if s.log != nil {
			s.rewrites++
		}
		s.host.Logger().Info("saved a snapshot", zap.Int64("bytes", o.dump.size), zap.Duration("took", s.lastTook))
	} else if !errors.Is(o.err, rdb.ErrCanceled) {
		s.retryAt = now.Add(min(time.Second<<min(s.failures, 8), longestRetry))
		s.failures++
		s.host.Logger().Error("cannot save a snapshot", zap.Error(o.err))
	}
	if j.pending != nil && j.pending == s.log {
		if o.err == nil {
			s.startLog(j.next)
		} else {
			s.closeLog()
		}
	}
	for _, done := range j.waiters {
		done(o.err)
	}
	if s.wanted {
		s.host.Post(s.saveIfWanted)
	}
}

func (a *appender) ended() bool {
	select {
	case <-a.done:
		return true
	default:
		return false
	}
}

// saveNow takes a snapshot while the consumer waits.
func (s *Store) saveNow() error {
	err := s.beginSave()
	if err == nil {
		_ = s.job.saving.Finish() // the outcome has its error
		s.endSave(<-s.job.result)
		err = s.saveErr
	}
	if err != nil {
		return fmt.Errorf("cannot save the last snapshot: %w", err)
	}
	return nil
}
