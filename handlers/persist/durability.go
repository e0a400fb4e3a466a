package persist

import (
	"errors"
	"hash/maphash"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/internal/journal"
)

// durability is the consumer's side of the log.
type durability struct {
	logErr error // why the log is behind, or nil

	fullErr error // why the log has no room, or nil

	// Past softLimit of a snapshot's unwritten bytes, writing commands wait. Past
	// hardLimit of a failing log's, which only changes that cannot be refused can reach,
	// the log is given up for a snapshot.
	softLimit, hardLimit int64
	waiting              []func() (admitted bool)

	// The log can fail beneath a long script. That may finish, but its reply must not leave.
	failedInUnit, unitAtRisk bool // while it runs; once it has ended
	changedInUnit            bool

	flushDue bool   // the replies of this round wait for a write
	flush    func() // flushLog, made once

	// A ticket is a number that identifies a position in the log.
	ticket, synced uint64
	afterSync      []hold

	// The rest is for [Always]. Each unit gets a ticket, and a hold on replies.
	holding     bool // the open unit has its hold
	holds       []hold
	unsynced    []mark
	unsavedKeys map[uint64]bool // the marks of changes that a fault has kept off the disk
	seed        maphash.Seed
}

type hold struct {
	ticket  uint64
	release func()
}

// A mark is the hash of a key that changed, or everyKey.
type mark struct{ ticket, hash uint64 }

const everyKey = 0

// logging reports whether a log is in force, though it may be failing.
func (s *Store) logging() bool { return s.log != nil && s.log.started }

// newLog begins to collect changes for a new log, without writing them yet.
func (s *Store) newLog() {
	s.log = newAppender(s.disk, s.options.Dir, s.options.Fsync, func(a *appender, st status) { s.host.Post(func() { s.handleLogStatus(a, st) }) })
	s.recorder.Start()
}

// startLog begins to write the collected changes. The directory must hold all earlier
// ones.
func (s *Store) startLog(first segment) {
	if first.size == 0 {
		s.files.logs = append(s.files.logs, first.name())
	}
	s.log.start(first)
	s.ticket++
	s.log.awaitSync(s.ticket, true) // whose report ends a fault
	s.holdReplies()
}

func (s *Store) closeLog() {
	if s.flushDue {
		s.writeLog()
	}
	if s.log != nil {
		s.log.close()
	}
	if s.logging() {
		s.retired = append(s.retired, s.log)
	}
	s.log, s.fullErr = nil, nil
	s.recorder.Stop()
}

func (s *Store) append(unit journal.Unit) {
	if log := s.log; s.logErr != nil && log.started && log.backlog.Load() > s.hardLimit {
		s.host.Post(func() {
			if log == s.log {
				s.handleLogStatus(log, status{err: errors.New("the disk is too far behind"), fatal: true})
			}
		})
	}
	s.appendPart(unit)
	s.holdReplies()
}

// appendPart is append for a part of a unit that has not ended.
func (s *Store) appendPart(unit journal.Unit) {
	if s.log == nil { // it was given up while the unit was parked
		if unit.Spool != nil {
			unit.Spool.Close()
		}
		return
	}
	s.log.append(unit)
	s.files.logBytes += unit.Size()
	s.flushBeforeReplies()
}

// setAside is called as a unit is parked. Other clients' replies must not wait for its end.
func (s *Store) setAside() (restore func()) {
	failed, changed, wasSound := s.failedInUnit, s.changedInUnit, s.logErr == nil
	s.endHold()
	s.failedInUnit, s.changedInUnit = false, false
	return func() { s.failedInUnit, s.changedInUnit = failed || wasSound && s.logErr != nil, changed }
}

func (s *Store) flushBeforeReplies() {
	if !s.flushDue {
		s.flushDue = true
		s.host.BeforeReplies(s.flush)
	}
}

// flushLog writes the changes of a round of commands, before their replies leave.
func (s *Store) flushLog() {
	s.writeLog()
	if s.unitAtRisk && s.logErr != nil {
		s.dropHeld()
	}
	s.flushDue, s.unitAtRisk = false, false
}

func (s *Store) writeLog() {
	if s.logging() && s.logErr == nil {
		if err := s.log.flush(); err != nil {
			s.fail(err)
		}
	}
}

// checkSpace returns the error of a disk that has no room for n more bytes of log.
func (s *Store) checkSpace(n int64) error {
	// The margin is for effects that are longer than their commands.
	const margin = 256 << 10
	need := s.log.backlog.Load() + n + margin
	if need <= s.log.out.room.Load() {
		return nil
	}
	err := s.log.out.reserve(need)
	if err != nil && s.fullErr == nil {
		s.host.Logger().Error("the disk has no room for the log; writes are refused until it has", zap.Error(err))
	}
	if err == nil && s.fullErr != nil {
		s.host.Logger().Info("the disk has room for the log again")
	}
	s.fullErr = err
	return err
}

// Err implements [router.Storage].
func (s *Store) Err() error { return s.logErr }

// AfterSync has done called on the consumer once the units that have ended are synced
// to the log, and reports whether there is a log. With hurry it asks for a sync now.
// Without, it waits for the next, which under [Never] may not come.
func (s *Store) AfterSync(hurry bool, done func()) (ok bool) {
	if s.options.NoLog {
		return false
	}
	s.ticket++
	s.afterSync = append(s.afterSync, hold{s.ticket, done})
	if s.log != nil { // or else the next log's start covers the ticket
		s.log.awaitSync(s.ticket, hurry)
	}
	return true
}

func (s *Store) noteSynced(ticket uint64) {
	s.synced = max(s.synced, ticket)
	s.release(ticket)
	for len(s.afterSync) > 0 && s.afterSync[0].ticket <= ticket {
		done := s.afterSync[0].release
		s.afterSync = s.afterSync[1:]
		done()
	}
}

// protect keeps clients from learning of a change before it is on disk. It cannot
// wait for the unit to end, since pushes may leave during a long script.
func (s *Store) protect(ch *cache.Change) {
	s.holdReplies()
	hash := uint64(everyKey)
	if !ch.All {
		hash = maphash.Bytes(s.seed, ch.Key)
	}
	if s.holding {
		s.unsynced = append(s.unsynced, mark{s.ticket, hash})
	} else if s.unsavedKeys != nil && ch.Event != "expired" { // which a restart would repeat
		s.unsavedKeys[hash] = true
	}
}

func (s *Store) holdReplies() {
	if s.options.Fsync == Always && !s.holding && s.logging() && s.logErr == nil {
		s.holding = true
		s.ticket++
		s.holds = append(s.holds, hold{s.ticket, s.host.HoldReplies()})
	}
}

// commit runs after the recorder has handed over the unit.
func (s *Store) commit() {
	s.endHold()
	if s.failedInUnit && s.changedInUnit {
		s.unitAtRisk = true
		s.flushBeforeReplies()
	}
	s.failedInUnit, s.changedInUnit = false, false
	if s.savesLateChanges {
		s.saveLateChanges()
	}
}

func (s *Store) endHold() {
	if s.holding && s.log != nil {
		s.log.awaitSync(s.ticket, true)
	}
	s.holding = false
}

func (s *Store) release(ticket uint64) {
	n := 0
	for ; n < len(s.holds) && s.holds[n].ticket <= ticket; n++ {
		s.holds[n].release()
	}
	s.holds = slices.Delete(s.holds, 0, n)
	s.unsynced = slices.DeleteFunc(s.unsynced, func(m mark) bool { return m.ticket <= ticket })
}

// dropHeld disconnects the clients whose replies wait for a write or a sync that will
// not come soon. To them it is as after a crash: their commands may or may not have run.
func (s *Store) dropHeld() {
	s.host.DropHeldReplies()
	s.release(s.ticket)
}

func (s *Store) handleLogStatus(a *appender, st status) {
	switch {
	case st.err == nil:
		s.noteSynced(st.ticket)
		if a == s.log && s.logErr != nil && !a.failing.Load() {
			s.host.Logger().Info("the log is being written again, and writes are accepted")
			s.logErr, s.unsavedKeys = nil, nil
			s.holdReplies()
		}
	case a != s.log:
		s.host.Logger().Error("cannot finish writing an earlier log", zap.Error(st.err))
		if len(s.holds) > 0 {
			s.dropHeld()
		}
	default:
		s.fail(st.err)
		if st.fatal {
			s.closeLog()
			s.requestSave(nil)
		}
	}
}

func (s *Store) fail(err error) {
	first := s.logErr == nil
	if first {
		s.host.Logger().Error("cannot write the log; writes are refused until that is mended", zap.Error(err))
	}
	s.logErr = err
	if first && s.recorder.Begun() {
		s.failedInUnit = true
	}
	if s.options.Fsync == Always && s.unsavedKeys == nil {
		s.unsavedKeys = map[uint64]bool{}
		for _, m := range s.unsynced {
			s.unsavedKeys[m.hash] = true
		}
	}
	if first && s.flushDue || len(s.holds) > 0 {
		s.dropHeld()
	}
}
