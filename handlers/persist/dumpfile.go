package persist

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
)

// syncEvery spreads a snapshot's syncing out, so that the log's never queues behind
// much of it.
const syncEvery = 8 << 20

// A dumpFile is a snapshot on its way to the disk. The consumer reads only size.
type dumpFile struct {
	disk   disk
	logger *zap.Logger
	known  stamp // of the snapshot that this one replaces
	size   atomic.Int64

	mu     sync.Mutex
	file   file // made by the first write
	synced int64
	over   bool
}

// An outcome is how a snapshot ended, and what it did to the directory.
type outcome struct {
	err     error
	dump    stamp
	removed []string
}

func (d *dumpFile) Write(p []byte) (n int, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.over {
		return 0, fs.ErrClosed
	}
	if d.file == nil {
		if d.file, err = d.disk.open(dumpTemp, createFlag); err != nil {
			return 0, err
		}
	}
	n, err = d.file.WriteAt(p, d.size.Load())
	if size := d.size.Add(int64(n)); err == nil && size-d.synced >= syncEvery {
		d.synced, err = size, d.file.Sync()
	}
	return n, err
}

// finish puts the snapshot in place, unless err says that it is incomplete, and
// then removes the logs that it replaces.
func (d *dumpFile) finish(err error, waitForOldLogs func() error, replaced []string) outcome {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.over = true
	if err == nil {
		err = d.file.Sync()
	}
	if d.file != nil {
		err = errors.Join(err, d.file.Close())
	}
	if err == nil {
		err = waitForOldLogs()
	}
	if err == nil {
		err = d.install()
	}
	if err != nil {
		removeAll(d.disk, []string{dumpTemp})
		return outcome{err: err, dump: d.known}
	}
	left := removeAll(d.disk, replaced)
	return outcome{dump: d.known, removed: slices.DeleteFunc(replaced, func(name string) bool { return slices.Contains(left, name) })}
}

func (d *dumpFile) install() error {
	if err := d.keepForeignSnapshot(); err != nil {
		return err
	}
	stamp, err := d.disk.stat(dumpTemp)
	if err != nil {
		return err
	}
	if err := d.disk.rename(dumpTemp, dumpOf(d.disk)); err != nil {
		return err
	}
	d.known = stamp
	return d.disk.sync()
}

// keepForeignSnapshot copies a snapshot that someone has put here while the server ran.
func (d *dumpFile) keepForeignSnapshot() error {
	found, err := d.disk.stat(dumpOf(d.disk))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil || found == d.known {
		return err
	}
	name := fmt.Sprintf("%s.found-%d", dumpOf(d.disk), found.modified)
	d.logger.Warn("keeping a copy of a snapshot that this server neither wrote nor loaded", zap.String("file", pathOf(d.disk, name)))
	return copyPart(d.disk, dumpOf(d.disk), 0, found.size, d.disk, name)
}
