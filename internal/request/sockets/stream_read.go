package sockets

import (
	"errors"
	"os"
	"runtime"
	"time"

	"github.com/respmux/respmux/internal/request/executor"
)

const (
	// readBufferSize is small, since an idle stream holds it. Heavy input is
	// read into place.
	readBufferSize = 4 << 10
	// A client that takes no output for this long is stuck in a write of its own.
	stuckAfter    = 100 * time.Millisecond
	readLaterPoll = 10 * time.Millisecond
	// drainGrace is for reading what was in the kernel when a shutdown began.
	drainGrace = 100 * time.Millisecond
)

// read feeds the executor until the input ends or the reader is stopped.
func (st *stream) read() {
	defer close(st.readerDone)
	var (
		buf        = make([]byte, readBufferSize)
		pace       pacer
		heavy      bool // the last read was large
		graceGiven bool // drainGrace has been given
		s, conn    = st.server, st.exec
	)
	for pace.wait(st) {
		var n int
		var err error
		if heavy && conn.Missing() > 0 {
			n, err = st.rw.Read(conn.Space())
			conn.Filled(n)
		} else if n, err = st.rw.Read(buf); n > 0 {
			conn.Feed(buf[:n])
		}
		heavy = n >= len(buf)
		s.bytesIn.Add(uint64(n))
		s.enforceTotal()
		s.exec.Drive()
		if heavy {
			// A flood's reads never block, and the runtime would let each
			// such reader keep a processor for 10 ms.
			runtime.Gosched()
		}

		switch {
		case err == nil:
		case !isTimeout(err):
			conn.End()
			return
		case st.quitting.Load():
		case !graceGiven && hasUnread(descriptor(st.sock)):
			graceGiven = true
			_ = st.sock.SetReadDeadline(time.Now().Add(drainGrace))
		default:
			// The server is shutting down. Input is still read, and thrown
			// away, so that the client is not stuck writing it.
			conn.End()
			_ = st.sock.SetReadDeadline(time.Time{})
		}
	}
}

// isTimeout reports that a deadline of ours has passed, not one of the kernel's.
func isTimeout(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }

// A pacer holds a reader back while its connection's [executor.ReadMode] says to wait.
type pacer struct {
	written uint64    // the stream's count of writes
	since   time.Time // when that count was first seen
}

// wait reports whether to read again, once it is time to.
func (p *pacer) wait(st *stream) bool {
	for !st.quitting.Load() {
		mode := st.exec.ReadMode()
		if mode == executor.ReadNow {
			return true
		}
		st.overloaded.Store(true)
		var stuck <-chan time.Time
		switch mode {
		case executor.ReadLater:
			stuck = time.After(readLaterPoll)
		case executor.ReadIfStuck:
			if written := st.written.Load(); written != p.written || p.since.IsZero() {
				p.written, p.since = written, time.Now()
			}
			left := stuckAfter - time.Since(p.since)
			if left <= 0 {
				return true
			}
			stuck = time.After(left)
		}
		select {
		case <-st.readable:
		case <-stuck:
		}
	}
	return false
}
