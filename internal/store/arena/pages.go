package arena

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file holds the system calls. It uses unsafe because unix.Munmap cannot unmap
// a part of a mapping. The invariant: each slice is whole pages from mapPages.

func mapPages(length int) ([]byte, error) {
	p, err := unix.MmapPtr(-1, 0, nil, uintptr(length), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return nil, err
	}
	return unsafe.Slice((*byte)(p), length), nil
}

func unmapPages(mem []byte) error {
	return unix.MunmapPtr(unsafe.Pointer(unsafe.SliceData(mem)), uintptr(len(mem)))
}

func discardPages(mem []byte) {
	_ = unix.Madvise(mem, adviseUnused) // on failure the pages only stay resident
}

// splitPages makes count mappings out of the first count pages of one, if the
// system allows the process so many more.
func splitPages(mem []byte, count int) error {
	page := os.Getpagesize()
	for i := 1; i < count; i += 2 {
		if err := unix.Mprotect(mem[i*page:][:page], unix.PROT_NONE); err != nil {
			return err
		}
	}
	return nil
}
