package sockets

import "golang.org/x/sys/unix"

// writeNow writes what a non-blocking socket takes of p.
func writeNow(fd int, p []byte) int {
	n, _ := unix.Write(fd, p)
	return max(n, 0)
}
