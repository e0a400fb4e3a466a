// Package atomicfile replaces a small file whole or not at all, as CONFIG REWRITE and
// ACL SAVE do. After a crash, the file has either its old contents or its new ones.
package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
)

// Write replaces the file at path with data, and syncs it and its directory. It follows
// a symbolic link. The file keeps its permissions, and its owner and group as far as
// this user may set them. A new file can be read only by its owner.
func Write(path string, data []byte) error { return replace(path, data, copyAccess) }

// WritePrivate is like [Write], but the file always ends up belonging to this user, and
// readable by no other.
func WritePrivate(path string, data []byte) error {
	return replace(path, data, func(*os.File, string) error { return nil })
}

func replace(path string, data []byte, setAccess func(temp *os.File, path string) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	temp, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	accessErr := setAccess(temp, path)
	_, writeErr := temp.Write(data)
	err = errors.Join(accessErr, writeErr, temp.Sync(), temp.Close())
	if err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(temp.Name()))
	}
	return syncDirectory(filepath.Dir(path))
}

// copyAccess gives temp the owner and permissions of the file at path, if there is one.
func copyAccess(temp *os.File, path string) error {
	old, err := os.Stat(path)
	if err != nil {
		return nil
	}
	owner, ok := old.Sys().(*syscall.Stat_t)
	if ok && temp.Chown(int(owner.Uid), int(owner.Gid)) != nil {
		_ = temp.Chown(-1, int(owner.Gid)) // only root can change the owner, so keep at least the group
	}
	return temp.Chmod(old.Mode().Perm())
}

// syncDirectory makes a rename durable, unless the file system cannot sync a
// directory or this user cannot open it.
func syncDirectory(path string) error {
	dir, err := os.Open(path)
	if err == nil {
		err = errors.Join(dir.Sync(), dir.Close())
	}
	for _, cannot := range []error{errors.ErrUnsupported, os.ErrPermission, syscall.EINVAL, syscall.EBADF, syscall.ENOTTY} {
		if errors.Is(err, cannot) {
			return nil
		}
	}
	return err
}
