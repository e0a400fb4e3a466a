package persist

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/router"
)

const (
	// A directory up to this size is loaded before any client is served, since that
	// is quicker than being told to retry.
	smallDirectory = 2 << 20
	progressPause  = 2 * time.Second
)

// A loader reads a directory into the server.
type loader struct {
	*contents
	host    *router.Host
	skip    bool
	drop    []string // types
	dropped int      // keys
	applier *journal.Applier
	kept    []string // the groups that were declared

	started, reported time.Time
	read              atomic.Int64
	done              chan struct{}
}

func (s *Store) beginLoad() {
	h := s.host
	found, err := survey(s.disk)
	if err != nil {
		s.endLoad(err)
		return
	}
	l := &loader{
		contents: found, host: h, skip: s.options.SkipUnsupported, drop: s.options.DropTypes, applier: journal.NewApplier(h.Groups()),
		started: time.Now(), reported: time.Now(), done: make(chan struct{}),
	}
	l.applier.SpoolIn(s.options.Dir)
	s.load, l.kept = l, l.applier.KeepDeclared()
	if l.bytes <= smallDirectory {
		s.resume(l.run(context.Background(), true))
		return
	}
	h.Go(func(ctx context.Context) {
		err := l.run(ctx, false)
		h.Post(func() { s.resume(err) })
	})
}

// run reads the files, and then tidies them. Inline says that it is on the consumer.
func (l *loader) run(ctx context.Context, inline bool) error {
	defer close(l.done)
	onConsumer := func(work func() error) error {
		if inline {
			return l.replaying(work)
		}
		result := make(chan error, 1)
		l.host.Post(func() { result <- l.replaying(work) })
		select {
		case err := <-result:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}

	read := func(source *bufio.Reader) (rdb.Summary, error) {
		if inline {
			return rdb.LoadNow(l.host, source, l.dumpOptions())
		}
		return rdb.Load(ctx, l.host, source, l.dumpOptions())
	}
	err := l.readDump(read)
	if err == nil {
		err = l.loadRedisLog(read, onConsumer)
	}
	if errors.Is(err, rdb.ErrUnsupported) {
		return fmt.Errorf("%w; to load the rest without it, use --skip-unsupported (in Go, SkipUnsupported)", err)
	}
	if err != nil {
		return err
	}
	if err := onConsumer(l.declareGroups); err != nil {
		return err
	}
	err = l.readLogs(func(units []byte) (done int, err error) {
		err = onConsumer(func() (err error) {
			done, err = eachUnit(units, l.applyUnit)
			return err
		})
		l.progress(l.read.Load() + int64(frameLineSize+len(units)))
		return done, err
	})
	if err != nil {
		return err
	}
	if err := onConsumer(l.applier.Finish); err != nil {
		return err
	}
	if err := onConsumer(l.dropKeys); err != nil {
		return err
	}
	var over excess
	if err := onConsumer(func() error { over = measureExcess(l.host.Groups()); return nil }); err != nil {
		return err
	}
	if err := l.noteExcess(l.host.Logger(), over); err != nil {
		return err
	}
	return l.tidy()
}

func (l *loader) replaying(work func() error) (err error) {
	pool := l.host.Groups().Pool()
	defer pool.SetMode(pool.Mode())
	defer func() {
		if v := recover(); v != nil { // in a plugin's type, policy or observer
			err = fmt.Errorf("loading panicked: %v", v)
		}
	}()
	pool.SetMode(cache.Replay)
	return work()
}

func (l *loader) applyUnit(units []byte) (int, error) {
	defer l.host.Groups().Pool().Settle()
	return l.applier.ApplyUnit(units)
}

func (l *loader) dumpOptions() rdb.Options {
	options := rdb.Options{
		Progress:     func(_, bytes int64) { l.progress(bytes) },
		KeepSettings: func(name string) bool { return slices.Contains(l.kept, name) },
	}
	if l.skip {
		options.Skip = func(what rdb.Skipped) { l.host.Logger().Warn("skipped unsupported data", zap.Stringer("what", what)) }
	}
	return options
}

func (l *loader) declareGroups() error {
	for _, g := range l.summary.Groups {
		if err := l.applier.Declare(g.Name, g.Settings); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) progress(bytes int64) {
	l.read.Store(bytes)
	if time.Since(l.reported) >= progressPause {
		l.reported = time.Now()
		l.host.Logger().Info("loading", zap.Int64("bytes", bytes), zap.Int64("of", l.bytes))
	}
}

// tidy makes the first changes to the directory, now that all of it has loaded.
func (l *loader) tidy() error {
	d := l.disk
	if err := l.noteUnread(l.host.Logger()); err != nil {
		return err
	}
	if err := errors.Join(l.noteRedisLog(l.host.Logger()), l.keepDropped()); err != nil {
		return err
	}
	if l.summary.Skipped > 0 && l.hasDump() {
		path, err := l.keepOriginal()
		if err != nil {
			return err
		}
		l.host.Logger().Warn("kept a copy of the snapshot, with what was skipped", zap.String("file", path))
	}
	if last, _ := l.last(); l.torn > 0 {
		name := fmt.Sprintf("%s.torn-%d", last.name(), last.size)
		if err := copyPart(d, last.name(), last.size, last.size+l.torn, d, name); err != nil {
			return err
		}
		err := withFile(d, last.name(), os.O_WRONLY, func(f file) error { return errors.Join(f.Truncate(last.size), f.Sync()) })
		if err != nil {
			return err
		}
		l.host.Logger().Warn("set aside the end of the log, whose writing was cut short",
			zap.String("file", pathOf(d, name)), zap.Int64("bytes", l.torn))
	}
	// The last run may have been killed before it synced the rename that made these stale.
	if l.bytes > 0 {
		if err := d.sync(); err != nil {
			return err
		}
	}
	l.stale = removeAll(d, l.stale)
	removeAll(d, []string{dumpTemp, logTemp})
	return nil
}

// needsSnapshot reports whether loading the same files again might give other data
// than the server now has, in which case no log can follow them.
func (l *loader) needsSnapshot() bool {
	return len(l.redisLog) > 0 || l.dropped > 0 || l.applier.Diverged() || l.summary.Skipped > 0 || l.fromRedis() && len(l.kept) > 0
}

// resume continues with the files that the last run left.
func (s *Store) resume(err error) {
	l, h := s.load, s.host
	s.load = nil
	if err != nil {
		s.endLoad(err)
		return
	}
	s.restorePosition(l)
	s.files = inventory{dump: l.dump, logs: l.stale}
	for _, log := range l.found {
		s.files.number = log.number
	}
	for _, log := range l.chain {
		s.files.logs = append(s.files.logs, log.name())
		s.files.logBytes += log.size - logHeaderSize
	}
	s.keysLoaded = l.summary.Keys
	if s.files.logBytes > 0 {
		s.changes = 1 // the snapshot is out of date
	}
	s.observe()
	h.Logger().Info("loaded", zap.Stringer("dir", s.disk), zap.Int64("snapshot_keys", l.summary.Keys),
		zap.Int64("log_bytes", s.files.logBytes), zap.Duration("took", time.Since(l.started)))

	if l.needsSnapshot() {
		h.Logger().Info("taking a snapshot before serving, since the data came from Redis's log, or differs from what was stored")
		s.requestSave(s.endLoad)
		return
	}
	if !s.options.NoLog {
		last, ok := l.last()
		if !ok {
			last = s.files.nextLog(l.point)
		}
		s.newLog()
		s.startLog(last)
		for _, g := range h.Groups().All() {
			if !l.applier.Knows(g) {
				s.recorder.Announce(g)
			}
		}
	}
	s.endLoad(nil)
}

func (s *Store) endLoad(err error) {
	if s.stopped {
		return
	}
	s.loading = false
	if err != nil {
		s.loadErr = fmt.Errorf("cannot load the stored data: %w", explainUnknownType(err))
		s.host.Shutdown(s.loadErr)
	} else {
		s.finishLoad()
		for _, fn := range s.onLoaded {
			s.host.Post(fn)
		}
	}
	s.onLoaded = nil
	close(s.loaded)
}
