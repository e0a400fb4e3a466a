package sockets

import (
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/panjf2000/gnet/v2"
)

// A waker wakes an event loop, through a socket that the loop polls like a
// client's. gnet's own tasks would allocate, and it runs them until none is left
// before it polls again, so a steady flow of them would starve reads.
type waker struct {
	writeEnd net.Conn
	buf      [1]byte
	pending  atomic.Bool // a byte has been written, and the loop has not yet woken
}

func (w *waker) open(client *gnet.Client) error {
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	readEnd := os.NewFile(uintptr(fds[1]), "waker")
	writeEnd, err := socketOf(os.NewFile(uintptr(fds[0]), "waker"))
	if err != nil {
		_ = readEnd.Close()
		return err
	}
	polled, err := socketOf(readEnd)
	if err == nil {
		w.writeEnd = writeEnd // before the loop can use it
		_, err = client.Enroll(polled)
	}
	if err != nil {
		w.writeEnd = nil
		writeEnd.Close()
	}
	return err
}

func (w *waker) isOpen() bool { return w.writeEnd != nil }

// wake does not block. It fails only when the loop has stopped.
func (w *waker) wake() {
	if !w.pending.Swap(true) {
		_, _ = w.writeEnd.Write(w.buf[:])
	}
}

// reset allows the next wake. The loop calls it before it does the work it was woken for.
func (w *waker) reset() { w.pending.Store(false) }

func (w *waker) close() { w.writeEnd.Close() }
