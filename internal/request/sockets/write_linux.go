package sockets

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// writeNow writes what a non-blocking socket takes of p, which must not be empty.
// It does not tell the scheduler of the call: the call cannot block, and the
// scheduler would wake another thread to stand in for this one. The pointer to p
// is converted in the call's own arguments, which keeps it valid.
func writeNow(fd int, p []byte) int {
	n, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)))
	if errno != 0 {
		return 0
	}
	return int(n)
}
