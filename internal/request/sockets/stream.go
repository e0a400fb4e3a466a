package sockets

import (
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/respmux/respmux/internal/request/executor"
)

const (
	returnPeriod = time.Second            // without overload, before a return to a reactor
	killGrace    = 100 * time.Millisecond // for a killed client to take its last output
	lingerLimit  = 10 * time.Second       // for a closed client to stop sending
	lingerQuiet  = time.Second            // of silence that counts as having stopped
	lingerPoll   = 20 * time.Millisecond  // the same, during a shutdown
	maxWrite     = 256 << 10              // so that a slow reader's progress shows
	maxDiscarded = 16 << 20               // of replies for a client that has gone
)

// A stream drives one connection with blocking calls. Its first goroutine
// writes and is in charge; a second reads.
type stream struct {
	*conn
	sock socket
	rw   net.Conn // sock, or TLS over it

	writable, readable chan struct{} // wake the writer, and a reader that waits
	readerDone         chan struct{}

	written    atomic.Uint64 // counts writes
	overloaded atomic.Bool   // it has lately needed more than a reactor can do
	quitting   atomic.Bool   // the reader is to stop
	drained    atomic.Bool   // the reader has been told of the shutdown
	killed     atomic.Bool   // the writer has been given its deadline
	broken     bool          // a write has failed
	discarded  int           // output thrown away since
}

// becomeStream serves a connection that a reactor has given up.
func (c *conn) becomeStream(file *os.File) {
	c.server.workers.Go(func() {
		sock, err := socketOf(file)
		if err != nil {
			c.drop(err)
			return
		}
		c.server.tune(sock)
		c.serveStream(sock)
	})
}

// serveStream drives the connection until it ends or goes to a reactor.
func (c *conn) serveStream(sock socket) {
	st := &stream{
		conn: c, sock: sock, rw: sock,
		writable:   make(chan struct{}, 1),
		readable:   make(chan struct{}, 1),
		readerDone: make(chan struct{}),
	}
	if c.secure != nil {
		c.secure.wire.Conn, st.rw = sock, c.secure
	}
	c.exec.SetFD(descriptor(sock))
	c.stream.Store(st)
	st.wake()
	go st.read()
	spare := st.write()
	st.stopReader()
	c.stream.Store(nil)
	if spare != nil {
		c.moveToReactor(sock, spare)
		return
	}
	st.linger()
	sock.Close()
	c.release()
}

// moveToReactor falls back on the spare descriptor if no reactor takes the socket.
func (c *conn) moveToReactor(sock socket, spare *os.File) {
	if c.enroll(sock) == nil {
		_ = spare.Close()
	} else {
		c.becomeStream(spare)
	}
}

// wake has the reader and the writer look at the connection's state, and interrupts
// their blocking calls if the connection or the server is closing.
// Setting a deadline fails only on a closed socket, where nothing waits.
func (st *stream) wake() {
	if st.server.aborting.Err() != nil {
		st.sock.Close()
	}
	if st.server.draining.Err() != nil && !st.drained.Swap(true) {
		_ = st.sock.SetReadDeadline(time.Now())
	}
	if st.exec.State() == executor.Killed && !st.killed.Swap(true) {
		_ = st.sock.SetWriteDeadline(time.Now().Add(killGrace))
	}
	signal(st.writable)
	signal(st.readable)
}

func signal(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// write sends output until there will be no more, and returns nil; or until the
// connection can go back to a reactor, and returns a spare descriptor to fall
// back on.
func (st *stream) write() (spare *os.File) {
	var tryReturn <-chan time.Time
	if st.secure != nil {
		st.broken = st.secure.wire.sendRest() != nil
	}
	if pollable(st.sock) {
		ticker := time.NewTicker(returnPeriod)
		defer ticker.Stop()
		tryReturn = ticker.C
	}
	for {
		state := st.exec.State()
		st.flush()
		if state != executor.Open || st.server.aborting.Err() != nil {
			return nil
		}
		select {
		case <-st.writable:
		case <-tryReturn:
			if !st.overloaded.Swap(false) && !st.broken && !st.exec.Ended() && !st.hasLargeInput() && st.exec.ReadMode() == executor.ReadNow {
				if spare, err := duplicate(descriptor(st.sock)); err == nil {
					return spare
				}
			}
		}
	}
}

// flush sends all the output there is. After a failure it throws output away,
// so that the writes of a client that did not wait for its replies still run. A
// backlog of large reads would only waste the consumer's time, and is skipped.
func (st *stream) flush() {
	total := 0
	for out := st.exec.Output(); len(out) > 0; out = st.exec.Output() {
		if !st.broken {
			out = out[:min(len(out), maxWrite)]
			n, err := st.rw.Write(out)
			st.server.bytesOut.Add(uint64(n))
			st.written.Add(1)
			st.broken = err != nil
		} else {
			st.discarded += len(out)
			if st.discarded > maxDiscarded {
				st.exec.SkipReads()
			}
		}
		st.exec.Sent(len(out))
		total += len(out)
	}
	if total >= maxWrite/2 {
		st.overloaded.Store(true)
	}
}

func (st *stream) stopReader() {
	st.quitting.Store(true)
	_ = st.sock.SetReadDeadline(time.Now())
	signal(st.readable)
	<-st.readerDone
}

// linger ends the output, and discards input until the client has its replies.
// Closing a socket with input unread resets it, which destroys those in transit.
func (st *stream) linger() {
	if st.broken {
		return
	}
	limit := lingerLimit
	if st.killed.Load() {
		limit = killGrace
	}
	end := time.Now().Add(limit)
	if st.secure != nil {
		timer := time.AfterFunc(limit, func() { st.sock.Close() })
		_ = st.secure.CloseWrite() // sets a deadline of its own
		timer.Stop()
	}
	if st.sock.CloseWrite() != nil {
		return
	}
	_, isUnix := st.sock.(*net.UnixConn) // which has nothing in transit
	discard := make([]byte, readBufferSize)
	for lastInput := time.Now(); time.Now().Before(end) && st.server.aborting.Err() == nil; {
		_ = st.sock.SetReadDeadline(time.Now().Add(lingerPoll))
		if _, err := st.sock.Read(discard); err == nil {
			lastInput = time.Now()
			continue
		} else if !isTimeout(err) {
			return
		}
		quiet := st.server.draining.Err() != nil || time.Since(lastInput) >= lingerQuiet
		if fd := descriptor(st.sock); quiet && !hasUnread(fd) && (isUnix || delivered(fd)) {
			return
		}
	}
}
