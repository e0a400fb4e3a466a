package persist

// This file writes frames to the log's files.

import (
	"bytes"
	"cmp"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"os"
	"sync"
	"sync/atomic"

	"github.com/respmux/respmux/handlers/internal/spool"
)

// reserveStep is how much space is set aside for the log at a time.
const reserveStep = 1 << 20

// A logWriter has the current file of the log.
type logWriter struct {
	disk disk
	room atomic.Int64 // the bytes that have been set aside after the end

	// syncing is held for the length of a sync, and is taken after mu.
	syncing sync.Mutex
	syncErr error

	// The methods whose comments do not say otherwise need mu to be held.
	mu       sync.Mutex
	file     file // nil before the first, and between two
	current  segment
	unsynced bool
	reserved bool
	broken   error // why it takes no more writes
}

func (w *logWriter) writeFrame(frame []byte) error {
	sealFrame(frame, w.current.size)
	// A write that fails leaves at most the start of the frame, which the next try covers.
	if _, err := w.file.WriteAt(frame, w.current.size); err != nil {
		return err
	}
	w.advance(int64(len(frame)))
	return nil
}

// writeSpool writes a frame that is too large for memory. Until its checksum is known
// its line gives a length past any file's end, so a crash leaves a frame cut short.
func (w *logWriter) writeSpool(units *spool.Spool) error {
	if err := units.Err(); err != nil {
		w.broken = err
		return err
	}
	start, sum := w.current.size, crc32.New(castagnoli)
	line := frameLine(start, math.MaxInt64, 0)
	if _, err := w.file.WriteAt(line[:], start); err != nil {
		return err
	}
	if _, err := io.Copy(io.MultiWriter(io.NewOffsetWriter(w.file, start+frameLineSize), sum), units.Reader()); err != nil {
		return err
	}
	line = frameLine(start, uint64(units.Size()), sum.Sum32())
	if _, err := w.file.WriteAt(line[:], start); err != nil {
		return err
	}
	w.advance(frameLineSize + units.Size())
	return nil
}

func (w *logWriter) advance(n int64) {
	w.current.size += n
	w.unsynced = true
	w.room.Store(max(w.room.Load()-n, 0))
}

// reserve sets n bytes aside after the end, or returns the error of a full disk. It
// takes mu itself, and returns nil at once if mu is held.
func (w *logWriter) reserve(n int64) error {
	if !w.mu.TryLock() {
		return nil
	}
	defer w.mu.Unlock()
	if w.file == nil {
		return nil
	}
	w.reserved = true
	size := n + reserveStep
	err := w.file.Reserve(w.current.size, size)
	if err != nil {
		size = n
		err = w.file.Reserve(w.current.size, size)
	}
	if err == nil {
		w.room.Store(size)
	}
	return err
}

// open makes a file the current one, once the one before is on disk. A new one appears
// whole or not at all.
func (w *logWriter) open(log segment) (err error) {
	w.broken = w.closeFile()
	if w.broken != nil {
		return w.broken
	}
	w.unsynced = log.size > 0 // the last run may not have synced it
	if log.size == 0 {
		if err := writeFile(w.disk, logTemp, bytes.NewReader(logHeader(log.from, w.current))); err != nil {
			return err
		}
		if err := w.disk.rename(logTemp, log.name()); err != nil {
			return err
		}
		if err := w.disk.sync(); err != nil {
			return err
		}
		log.size = logHeaderSize
	}
	if w.file, err = w.disk.open(log.name(), os.O_WRONLY); err == nil {
		w.current = log
	}
	return err
}

func (w *logWriter) closeFile() error {
	if w.file == nil {
		return nil
	}
	w.syncing.Lock()
	defer w.syncing.Unlock()
	if w.reserved {
		_ = w.file.Truncate(w.current.size) // which only gives space back
	}
	if w.syncErr == nil && w.unsynced && w.broken == nil {
		w.syncErr = w.file.Sync()
	}
	err := errors.Join(w.syncErr, w.file.Close())
	w.file, w.unsynced, w.reserved = nil, false, false
	w.room.Store(0)
	return err
}

// close takes mu itself. It returns no error that an earlier call has.
func (w *logWriter) close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	earlier, err := w.broken, w.closeFile()
	w.broken = cmp.Or(earlier, err, fs.ErrClosed)
	if earlier != nil {
		return nil
	}
	return err
}

// sync takes mu itself, but not for long, so that writes go on beside it.
func (w *logWriter) sync() error {
	w.mu.Lock()
	w.syncing.Lock()
	f, needed, err := w.file, w.unsynced && w.file != nil, w.broken
	w.unsynced = false
	w.mu.Unlock()
	if err == nil && needed {
		err = f.Sync()
		w.syncErr = err
	}
	w.syncing.Unlock()
	if err != nil {
		w.mu.Lock()
		w.broken = err
		w.mu.Unlock()
	}
	return err
}

// hasUnsynced takes mu itself.
func (w *logWriter) hasUnsynced() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.unsynced
}

// isBroken takes mu itself.
func (w *logWriter) isBroken() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.broken != nil
}
