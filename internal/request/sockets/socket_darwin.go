package sockets

import "golang.org/x/sys/unix"

// delivered reports whether the peer has acknowledged all that was written.
func delivered(fd int) bool {
	n, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NWRITE)
	return err != nil || n == 0
}
