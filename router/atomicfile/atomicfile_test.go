package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestADirectoryThatCannotBeSyncedIsPassedOver(t *testing.T) {
	// A pipe stands in for the directory, since no system can sync one.
	path := filepath.Join(t.TempDir(), "pipe")
	if err := syncDirectory(path); err == nil {
		t.Error("a missing directory was passed over")
	}
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	writer, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = writer.Close() }()
	if err := syncDirectory(path); err != nil {
		t.Error(err)
	}
}

func TestALinkIsFollowedAndTheModeChosen(t *testing.T) {
	for mode, write := range map[os.FileMode]func(string, []byte) error{0o640: Write, 0o600: WritePrivate} {
		dir := t.TempDir()
		path, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
		err := errors.Join(os.WriteFile(path, []byte("old"), 0o600), os.Chmod(path, 0o640), os.Symlink(path, link), write(link, []byte("new")))
		if err != nil {
			t.Fatal(err)
		}
		data, readErr := os.ReadFile(path)
		info, statErr := os.Stat(path)
		entries, listErr := os.ReadDir(dir)
		if err := errors.Join(readErr, statErr, listErr); err != nil {
			t.Fatal(err)
		}
		if string(data) != "new" || info.Mode() != mode || len(entries) != 2 {
			t.Errorf("got %q with mode %v among %v, want the new data with mode %v and no other file", data, info.Mode(), entries, mode)
		}
	}
}
