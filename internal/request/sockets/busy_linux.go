package sockets

// This file lets a reactor poll for itself while its clients keep it busy.
//
// Gnet yields its thread whenever a poll finds nothing, which wakes another thread, and it does not say
// where a batch of events ends, which costs a reactor a write to its waker. Without pipelining both
// happen for most commands. So the reactor keeps its descriptors in an epoll set of its own too. Both
// sets are level-triggered, so whatever it leaves unread, gnet finds.

import (
	"runtime"

	"golang.org/x/sys/unix"
)

const (
	idleMillis = 100 // of silence, after which gnet has the loop back
	busyEvents = 256
	busyRead   = 64 << 10
)

// A busyLoop is that second set. If the system refuses any part of it, gnet does all the polling.
type busyLoop struct {
	epoll  int
	conns  map[int32]*conn // by descriptor, with nil for the waker; a nil map if the set is closed
	events []unix.EpollEvent
	buf    []byte
}

func (b *busyLoop) open() {
	if epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC); err == nil {
		*b = busyLoop{epoll, map[int32]*conn{}, make([]unix.EpollEvent, busyEvents), make([]byte, busyRead)}
	}
}

func (b *busyLoop) close() {
	if b.conns != nil {
		_ = unix.Close(b.epoll) // it holds no data
		b.conns = nil
	}
}

func (b *busyLoop) add(fd int, c *conn) {
	if b.conns == nil {
		return
	}
	b.conns[int32(fd)] = c
	if unix.EpollCtl(b.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}) != nil {
		b.close()
	}
}

// remove comes before the descriptor is closed, since a duplicate would keep it in the set.
func (b *busyLoop) remove(fd int) {
	delete(b.conns, int32(fd))
	if b.conns != nil && unix.EpollCtl(b.epoll, unix.EPOLL_CTL_DEL, fd, nil) != nil {
		b.close()
	}
}

// stayBusy serves rounds until the clients fall silent, or there is work for gnet: a socket
// to enroll, or one that has ended.
func (r *reactor) stayBusy() {
	b, isOnlyThread := &r.busy, runtime.GOMAXPROCS(0) == 1
	for ended := false; !ended && b.conns != nil && r.gnetTasks.Load() == 0; {
		if isOnlyThread {
			runtime.Gosched() // nobody else can run what the round has woken
		}
		n, err := unix.EpollWait(b.epoll, b.events, idleMillis)
		if err != nil || n == 0 {
			return
		}
		r.claimRound(nil)
		for _, event := range b.events[:n] {
			if r.roundInput >= maxRoundInput {
				r.round()
				r.claimRound(nil)
			}
			ended = !r.read(event.Fd) || ended
		}
		r.round()
	}
}

// read takes a descriptor's input, and reports false if it has ended or failed.
func (r *reactor) read(fd int32) bool {
	c, ok := r.busy.conns[fd]
	if !ok {
		return true // a round has closed it
	}
	n := readNow(int(fd), r.busy.buf)
	switch {
	case n == 0:
		return false
	case c == nil:
		r.waker.reset()
	default:
		r.feed(c, r.busy.buf[:n])
	}
	return true
}
