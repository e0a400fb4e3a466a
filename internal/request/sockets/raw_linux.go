package sockets

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// writeNow writes what a non-blocking socket takes of p, which must not be empty.
func writeNow(fd int, p []byte) int { return transfer(unix.SYS_SENDTO, fd, p, unix.MSG_NOSIGNAL) }

// readNow reads what a non-blocking socket has. It returns 0 for nothing, the end, or an error.
func readNow(fd int, p []byte) int { return transfer(unix.SYS_RECVFROM, fd, p, 0) }

// transfer does not tell the scheduler of the call: the call cannot block, and the
// scheduler would wake another thread to stand in for this one. The pointer to p
// is converted in the call's own arguments, which keeps it valid.
func transfer(call uintptr, fd int, p []byte, flags uintptr) int {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
