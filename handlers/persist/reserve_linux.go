package persist

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Reserve returns nil on a file system that cannot set space aside.
func (f osFile) Reserve(offset, n int64) error {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_FSIZE, &limit) == nil && uint64(offset+n) > limit.Cur {
		return unix.EFBIG
	}
	err := unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, offset, n)
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EFBIG) {
		return err
	}
	return nil
}
