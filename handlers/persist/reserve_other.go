//go:build !linux

package persist

import "golang.org/x/sys/unix"

// Reserve only checks that the space is free now.
func (f osFile) Reserve(_, n int64) error {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &stat) == nil && stat.Bavail*uint64(stat.Bsize) < uint64(n) {
		return unix.ENOSPC
	}
	return nil
}
