package persist

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// A disk is a data directory. Every file operation goes through it, so that tests
// can fail each one, and can lose what has not been synced.
type disk interface {
	fmt.Stringer
	create() error
	lock() (io.Closer, error)
	list() ([]string, error)
	open(name string, flag int) (file, error)
	stat(name string) (stamp, error)
	identify(name string) (dataFile, bool)
	rename(from, to string) error
	remove(name string) error
	// sync makes the creations, renames and removals so far durable, if the file
	// system can do that.
	sync() error
}

type file interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
	// Reserve sets space aside without changing the file's size. An error says that
	// a write there would not fit.
	Reserve(offset, n int64) error
}

type osFile struct{ *os.File }

const createFlag = os.O_WRONLY | os.O_CREATE | os.O_TRUNC

// A stamp tells one version of a file from another.
type stamp struct{ size, modified int64 }

// A directory is the real disk.
type directory string

func (d directory) String() string          { return string(d) }
func (d directory) path(name string) string { return filepath.Join(string(d), name) }

func (d directory) create() error {
	if _, err := os.Stat(string(d)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := directory(filepath.Dir(filepath.Clean(string(d))))
	if err := parent.create(); err != nil {
		return err
	}
	if err := os.Mkdir(string(d), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := parent.sync(); !errors.Is(err, fs.ErrPermission) { // a parent may be writable and not readable
		return err
	}
	return nil
}

// lock locks the directory itself, so that no file is left behind to go stale.
func (d directory) lock() (io.Closer, error) {
	f, err := os.Open(string(d))
	if err != nil {
		return nil, err
	}
	switch err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
	case err == nil:
		return unlocker{f}, nil
	case errors.Is(err, syscall.EWOULDBLOCK):
		err = errors.New("another server is using it")
	case isUnsupported(err) || errors.Is(err, syscall.ENOLCK):
		return noLock{err}, f.Close()
	}
	return nil, errors.Join(fmt.Errorf("cannot lock the directory %s: %w", d, err), f.Close())
}

// A noLock stands for the lock on a file system that has none.
type noLock struct{ cause error }

func (noLock) Close() error { return nil }

// isUnsupported reports whether err is one of the ways in which file systems say
// that they cannot sync or lock a directory.
func isUnsupported(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) ||
		errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.EBADF) || errors.Is(err, syscall.ENOTTY)
}

// An unlocker does not count on closing alone, since a child process shares the
// descriptor for a moment as it starts.
type unlocker struct{ *os.File }

func (u unlocker) Close() error {
	return errors.Join(syscall.Flock(int(u.Fd()), syscall.LOCK_UN), u.File.Close())
}

func (d directory) list() (names []string, err error) {
	entries, err := os.ReadDir(string(d))
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

func (d directory) open(name string, flag int) (file, error) {
	f, err := os.OpenFile(d.path(name), flag, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{f}, nil
}

func (d directory) stat(name string) (stamp, error) {
	info, err := os.Stat(d.path(name))
	if err != nil {
		return stamp{}, err
	}
	return stamp{info.Size(), info.ModTime().UnixNano()}, nil
}

func (d directory) rename(from, to string) error { return os.Rename(d.path(from), d.path(to)) }
func (d directory) remove(name string) error     { return os.Remove(d.path(name)) }

func (d directory) sync() error {
	f, err := os.Open(string(d))
	if err != nil {
		return err
	}
	err = f.Sync()
	if isUnsupported(err) {
		err = nil
	}
	return errors.Join(err, f.Close())
}

func pathOf(d disk, name string) string { return filepath.Join(d.String(), name) }

// withFile opens a file, gives it to use, and closes it.
func withFile(d disk, name string, flag int, use func(file) error) error {
	f, err := d.open(name, flag)
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}

// writeFile makes a durable file of all that source has.
func writeFile(d disk, name string, source io.Reader) error {
	return withFile(d, name, createFlag, func(f file) error {
		if _, err := io.Copy(io.NewOffsetWriter(f, 0), source); err != nil {
			return err
		}
		return f.Sync()
	})
}

// copyPart makes a durable file of the bytes of another from start up to end.
func copyPart(from disk, name string, start, end int64, to disk, newName string) error {
	return withFile(from, name, os.O_RDONLY, func(f file) error {
		if err := writeFile(to, newName, io.NewSectionReader(f, start, end-start)); err != nil {
			return err
		}
		return to.sync()
	})
}

// removeAll removes files, and returns those that it could not.
func removeAll(d disk, names []string) (left []string) {
	for _, name := range names {
		if err := d.remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			left = append(left, name)
		}
	}
	return left
}
