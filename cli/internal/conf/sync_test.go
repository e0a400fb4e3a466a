package conf

import (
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
