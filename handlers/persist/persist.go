// Package persist makes groups, their settings and their data survive a restart.
//
//	store := persist.Plugin(persist.Options{Dir: "/var/lib/app"})
//	r.Install(handlers.Standard()...)
//	r.Install(store)
//
// The directory holds a snapshot, dump.rdb, and a log of the changes since. The log
// has effects and not commands, so every plugin's commands and value types are
// durable with no code of their own, and replay exactly even if they use chance or
// the clock. Each snapshot is taken beside writes, and replaces the log before it.
//
// It may be installed before or after the other plugins. If one that was installed
// earlier writes as it stops, that costs one more snapshot. A plugin that takes snapshots
// of its own must end them in its Drain, or be installed later.
package persist

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"io"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/journal"
	"github.com/respmux/respmux/router"
)

// Options configure the plugin. With only Dir set, every change is logged, and the
// log is synced each second.
type Options struct {
	// Dir is the directory, which is made if need be. If it is empty the server
	// stays in memory, and the plugin only reports that nothing is stored.
	Dir string
	// Fsync says when the log is synced to the disk.
	Fsync Fsync
	// NoLog turns the log off, so that only snapshots are kept.
	NoLog bool
	// Save says when snapshots are taken automatically. One is also taken when the log has
	// grown, and when the server stops, unless there is a log and Save is empty.
	Save SaveRules
	// SkipUnsupported loads a snapshot from Redis without its module
	// values, which otherwise stop the start. Each is logged, and a copy of the
	// file is kept.
	SkipUnsupported bool
	// DropTypes names value types whose plugins are no longer installed. Their keys, which
	// otherwise stop the start, are left out, and copies of the files are kept.
	DropTypes []string
	// DumpName is the name of the snapshot in Dir. The default is dump.rdb.
	DumpName string
}

// A Store is the plugin. Except for [Store.Wait], its methods are for the consumer.
type Store struct {
	options Options // as CONFIG SET has left them
	disk    disk
	host    *router.Host
	lock    io.Closer

	load       *loader // nil unless data is being read
	loading    bool    // also while the first snapshot of a load is taken
	loadErr    error   // set before loaded is closed
	loaded     chan struct{}
	onLoaded   []func()
	finishLoad func() // ends the host's load

	recorder *journal.Recorder
	log      *appender   // nil if there is no log, or it has been given up
	retired  []*appender // closed, and perhaps still writing
	files    inventory

	durability
	saves
}

var (
	_ router.LoadNotifier  = (*Store)(nil)
	_ router.ShutdownSaver = (*Store)(nil)
	_ router.Starter       = (*Store)(nil)
	_ router.Stopper       = (*Store)(nil)
)

// Plugin returns the plugin, with the commands SAVE, BGSAVE, BGREWRITEAOF and
// LASTSAVE.
func Plugin(options Options) *Store {
	s := &Store{options: options, disk: directory(options.Dir), loaded: make(chan struct{})}
	s.seed, s.rewriteSize, s.rewritePercent = maphash.MakeSeed(), 64<<20, 100
	s.softLimit, s.hardLimit, s.flush = 16<<20, 256<<20, s.flushLog
	s.loading = !s.inMemory()
	if s.inMemory() {
		s.options.NoLog, s.options.Save = true, nil
		close(s.loaded)
	}
	return s
}

func (s *Store) inMemory() bool { return s.options.Dir == "" }

// Install implements [router.Plugin].
func (s *Store) Install(r *router.Router) {
	s.installCommands(r.Sub("", router.Yields()))
	s.installSettings(r)
	r.AddInfo("persistence", s.report)
	if !s.inMemory() {
		s.addStandIns(r)
		r.BeforeStart(func(h *router.Host) { s.finishLoad = h.BeginLoad() })
		r.Sub("", router.Yields()).Guard(s.guard)
		r.Use(router.AllowYield(s.throttle))
	}
}

// Start implements [router.Starter]. It locks the directory. The data is read once
// all plugins have started, and if that fails the server stops with the error.
func (s *Store) Start(h *router.Host) (err error) {
	s.host, s.lastSave = h, h.Now()
	if s.inMemory() {
		return nil
	}
	if s.disk, err = withDumpName(s.disk, s.options.DumpName); err == nil {
		err = s.options.validate()
	}
	if err == nil {
		if err = s.disk.create(); err == nil {
			s.lock, err = s.disk.lock()
		}
	}
	if err != nil {
		s.loadErr = err
		close(s.loaded)
		return err
	}
	s.announce()
	h.OnPark(s.setAside)
	s.recorder = journal.NewRecorder(h, s.options.Dir, s.append)
	s.recorder.SendParts(s.appendPart)
	h.OnCommit(s.commit)
	h.Post(s.beginLoad)
	s.scheduleReview()
	return nil
}

// observe begins to count changes, once loading makes no more of them.
func (s *Store) observe() {
	s.host.Groups().Observe(func(*groups.Group, groups.Event) { s.changes++ })
	s.host.Groups().ObserveLibraries(func(*groups.Group, string, string) { s.changes++ })
	s.host.Groups().Pool().ObserveInterleaved(func(ch *cache.Change) {
		s.changedInUnit = true
		if ch.Event != "new" { // "new" always accompanies another event
			s.changes++
		}
		if s.options.Fsync == Always {
			s.protect(ch)
		}
	})
}

// Wait waits until the stored data has been loaded, and returns the error if that
// failed. Until then, most commands get the error LOADING, and the server's Update
// waits. Any goroutine but the consumer may call it.
func (s *Store) Wait(ctx context.Context) error {
	select {
	case <-s.loaded:
		return s.loadErr
	case <-ctx.Done():
		return ctx.Err()
	}
}

// OnLoaded has fn run on the consumer, as a unit of its own, once the stored data
// has been loaded, or soon if it has been. It never runs if loading fails. Most
// plugins are better served by [router.Router.OnLoaded].
func (s *Store) OnLoaded(h *router.Host, fn func()) {
	select {
	case <-s.loaded:
		if s.loadErr == nil {
			h.Post(fn)
		}
	default:
		s.onLoaded = append(s.onLoaded, fn)
	}
}

// Stop implements [router.Stopper]. It syncs the log, and takes the last snapshot.
func (s *Store) Stop(*router.Host) error {
	if s.inMemory() {
		return nil
	}
	defer s.lock.Close()
	s.stopped = true
	if s.load != nil {
		<-s.load.done
	}
	if s.job != nil {
		s.job.saving.Cancel()
		s.endSave(<-s.job.result)
	}
	if s.loading {
		s.loadErr = errors.New("the server stopped before its data was loaded")
		close(s.loaded)
	}

	log, logged := s.log, s.logging() && s.logErr == nil
	s.closeLog()
	for _, a := range s.retired {
		<-a.done
	}
	var err error
	if log != nil && log.err != nil {
		logged, err = false, fmt.Errorf("the end of the log is not on disk: %w", log.err)
	}
	switch {
	case s.loadErr != nil || s.replacing:
		return nil
	case s.changes == 0 && err == nil:
	case logged && (s.skipLastSave || s.savedToStop || len(s.options.Save) == 0):
	case s.skipLastSave:
		return err
	default:
		if err := s.saveNow(); err != nil {
			return err
		}
	}
	s.storePosition()
	s.changesAtStop = s.changes
	s.savesLateChanges = logged || !s.skipLastSave
	return nil
}
