package sockets

import (
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/panjf2000/gnet/v2"
)

// A bell wakes an event loop, through a socket that the loop polls like a
// client's. gnet's own tasks would allocate, and it runs them until none is left
// before it polls again, so a steady flow of them would starve reads.
type bell struct {
	rope net.Conn
	note [1]byte
	rung atomic.Bool // and not yet heard
}

func newBell(client *gnet.Client) (*bell, error) {
	syscall.ForkLock.RLock()
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err == nil {
		syscall.CloseOnExec(fds[0])
		syscall.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	ear := os.NewFile(uintptr(fds[1]), "bell")
	rope, err := socketOf(os.NewFile(uintptr(fds[0]), "bell"))
	if err != nil {
		_ = ear.Close()
		return nil, err
	}
	polled, err := socketOf(ear)
	if err == nil {
		_, err = client.Enroll(polled)
	}
	if err != nil {
		rope.Close()
		return nil, err
	}
	return &bell{rope: rope}, nil
}

// ring does not block. It fails only when the loop has stopped.
func (b *bell) ring() {
	if !b.rung.Swap(true) {
		_, _ = b.rope.Write(b.note[:])
	}
}

// heard is for the loop, before it acts on the ringing.
func (b *bell) heard() { b.rung.Store(false) }

func (b *bell) close() { b.rope.Close() }
