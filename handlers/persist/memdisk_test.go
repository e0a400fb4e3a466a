package persist

import (
	"bytes"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
)

// A memDisk is a directory in memory that knows what has been synced.
type memDisk struct {
	// before, if set, runs ahead of each operation, which fails if it does.
	before atomic.Pointer[func(op, name string) error]

	mu             sync.Mutex
	names, durable map[string]*inode
	clock          int64
}

type inode struct {
	data, durable []byte
	modified      int64
}

func newMemDisk() *memDisk { return &memDisk{names: map[string]*inode{}} }

func (d *memDisk) intercept(before func(op, name string) error) { d.before.Store(&before) }

// image returns what a crash would leave if it lost the names, or the bytes, that
// have not been synced.
func (d *memDisk) image(loseNames, loseBytes bool) *memDisk {
	d.mu.Lock()
	defer d.mu.Unlock()
	image, names := newMemDisk(), d.names
	image.clock = d.clock
	if loseNames {
		names = d.durable
	}
	for name, node := range names {
		data := node.data
		if loseBytes {
			data = node.durable
		}
		image.names[name] = &inode{bytes.Clone(data), bytes.Clone(data), node.modified}
	}
	image.durable = maps.Clone(image.names)
	return image
}

func (d *memDisk) do(op, name string, work func() error) error {
	if before := d.before.Load(); before != nil && *before != nil {
		if err := (*before)(op, name); err != nil {
			return &fs.PathError{Op: op, Path: name, Err: err}
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return work()
}

func (d *memDisk) withNode(op, name string, work func(*inode)) error {
	return d.do(op, name, func() error {
		if d.names[name] == nil {
			return fs.ErrNotExist
		}
		work(d.names[name])
		return nil
	})
}

func nothing() error { return nil }

func (d *memDisk) String() string           { return "memory" }
func (d *memDisk) create() error            { return d.do("create", "", nothing) }
func (d *memDisk) lock() (io.Closer, error) { return io.NopCloser(nil), d.do("lock", "", nothing) }

func (d *memDisk) list() (names []string, err error) {
	err = d.do("list", "", func() error { names = slices.Sorted(maps.Keys(d.names)); return nil })
	return names, err
}

func (d *memDisk) stat(name string) (s stamp, err error) {
	err = d.withNode("stat", name, func(n *inode) { s = stamp{int64(len(n.data)), n.modified} })
	return s, err
}

func (d *memDisk) identify(string) (dataFile, bool) { return dataFile{}, false }

func (d *memDisk) rename(from, to string) error {
	return d.withNode("rename", from, func(n *inode) { delete(d.names, from); d.names[to] = n })
}

func (d *memDisk) remove(name string) error {
	return d.withNode("remove", name, func(*inode) { delete(d.names, name) })
}

func (d *memDisk) sync() error {
	return d.do("syncdir", "", func() error { d.durable = maps.Clone(d.names); return nil })
}

func (d *memDisk) open(name string, flag int) (f file, err error) {
	err = d.do("open", name, func() error {
		if d.names[name] == nil && flag&os.O_CREATE == 0 {
			return fs.ErrNotExist
		}
		if d.names[name] == nil {
			d.names[name] = new(inode)
		}
		if flag&os.O_TRUNC != 0 {
			d.names[name].data = nil
		}
		f = memFile{d, d.names[name], name}
		return nil
	})
	return f, err
}

type memFile struct {
	disk *memDisk
	*inode
	name string
}

func (f memFile) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.disk.do("read", f.name, func() (err error) {
		n, err = bytes.NewReader(f.data).ReadAt(p, offset)
		return err
	})
	return n, err
}

// WriteAt takes two operations, so that a fault can come in the middle.
func (f memFile) WriteAt(p []byte, offset int64) (n int, err error) {
	for _, end := range []int{len(p) / 2, len(p)} {
		err = f.disk.do("write", f.name, func() error {
			f.data = append(f.data, make([]byte, max(0, int(offset)+end-len(f.data)))...)
			f.disk.clock++
			n, f.modified = copy(f.data[offset:], p[:end]), f.disk.clock
			return nil
		})
		if err != nil {
			break
		}
	}
	return n, err
}

func (f memFile) Reserve(int64, int64) error { return f.disk.do("reserve", f.name, nothing) }

func (f memFile) Truncate(size int64) error {
	return f.disk.do("truncate", f.name, func() error { f.data = f.data[:size]; return nil })
}

func (f memFile) Sync() error {
	return f.disk.do("sync", f.name, func() error { f.durable = bytes.Clone(f.data); return nil })
}

func (f memFile) Close() error { return f.disk.do("close", f.name, nothing) }
