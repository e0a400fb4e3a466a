package sockets

import (
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// A socket is a [*net.TCPConn] or a [*net.UnixConn].
type socket interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// descriptor is valid until sock is closed. It is -1 afterwards.
func descriptor(sock socket) int {
	fd := -1
	if raw, err := sock.SyscallConn(); err == nil {
		_ = raw.Control(func(d uintptr) { fd = int(d) })
	}
	return fd
}

func duplicate(fd int) (*os.File, error) {
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("dup", err)
	}
	return os.NewFile(uintptr(dup), "client"), nil
}

// socketOf wraps a duplicated descriptor, and closes file.
func socketOf(file *os.File) (socket, error) {
	nc, err := net.FileConn(file)
	_ = file.Close()
	if err != nil {
		return nil, err
	}
	return nc.(socket), nil
}

// pollable reports whether gnet can be given the socket. It panics on one with
// no remote address, and reuses the memory of an IPv6 zone's name, which package
// net shares between addresses.
func pollable(sock socket) bool {
	switch remote := sock.RemoteAddr().(type) {
	case *net.TCPAddr:
		local, ok := sock.LocalAddr().(*net.TCPAddr)
		return ok && local.Zone == "" && remote.Zone == ""
	case *net.UnixAddr:
		return true
	}
	return false
}

// hasUnread reports whether input is waiting in the kernel.
func hasUnread(fd int) bool {
	var b [1]byte
	n, _, _ := unix.Recvfrom(fd, b[:], unix.MSG_PEEK|unix.MSG_DONTWAIT)
	return n > 0
}
