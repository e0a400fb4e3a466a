package sockets

// This file makes TLS handshakes, and lets a reactor serve a connection once that is done.

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
)

const (
	handshakeTimeout       = 10 * time.Second
	handshakeWarningPeriod = 10 * time.Second
	maxRecord              = 16 << 10 // the most that one TLS record holds
)

// A wire is what a TLS connection reads and writes. Under a stream that is a socket. Under a
// reactor it never waits: it reads what it has been fed, and keeps what the socket does not take.
type wire struct {
	net.Conn // the stream's socket; nil under a reactor

	fd       int
	input    []byte
	unsent   []byte // under a reactor, the sign to become a stream
	resuming sync.Mutex
}

// errNoInput is temporary, so the TLS connection keeps its place in a record.
var errNoInput = os.ErrDeadlineExceeded

func (w *wire) Read(p []byte) (int, error) {
	switch {
	case w.Conn != nil:
		return w.Conn.Read(p)
	case len(w.input) == 0:
		return 0, errNoInput
	}
	n := copy(p, w.input)
	w.input = w.input[n:]
	return n, nil
}

func (w *wire) Write(p []byte) (int, error) {
	if w.Conn != nil {
		if err := w.sendRest(); err != nil {
			return 0, err
		}
		return w.Conn.Write(p)
	}
	var n int
	if len(w.unsent) == 0 && len(p) > 0 {
		n = max(writeNow(w.fd, p), 0)
	}
	w.unsent = append(w.unsent, p[n:]...)
	return len(p), nil
}

// sendRest is a stream's first write. Its reader can write too, when the client updates its keys.
func (w *wire) sendRest() (err error) {
	w.resuming.Lock()
	defer w.resuming.Unlock()
	if len(w.unsent) > 0 {
		_, err = w.Conn.Write(w.unsent)
	}
	w.unsent = nil
	return err
}

// A secure is the TLS side of a connection.
type secure struct {
	*tls.Conn
	wire wire
}

func newSecure(config *tls.Config) *secure {
	s := new(secure)
	s.Conn = tls.Server(&s.wire, config)
	return s
}

// decrypt gives feed all that can be read with data, and reports whether a reactor can go on. If not,
// a stream will find the end or the error again.
func (s *secure) decrypt(data, buf []byte, feed func([]byte)) bool {
	s.wire.input = data
	defer func() { s.wire.input = nil }()
	for {
		n, err := s.Read(buf)
		if n > 0 {
			feed(buf[:n])
		}
		if err != nil {
			return errors.Is(err, errNoInput) && len(s.wire.unsent) == 0
		}
	}
}

// encrypt sends the start of p, and returns how much. It reports whether a reactor can go on.
func (s *secure) encrypt(p []byte) (n int, ok bool) {
	n, err := s.Write(p[:min(len(p), maxRecord)])
	return n, err == nil && len(s.wire.unsent) == 0
}

// serveTLS makes the handshake, and then serves the connection as any other.
func (c *conn) serveTLS(sock socket) {
	if !c.handshake(sock) {
		sock.Close()
		c.release()
		return
	}
	if pollable(sock) {
		if spare, err := duplicate(descriptor(sock)); err == nil {
			c.moveToReactor(sock, spare)
			return
		}
	}
	c.serveStream(sock)
}

func (c *conn) handshake(sock socket) bool {
	c.secure.wire.Conn = sock
	ctx, cancel := context.WithTimeout(c.server.draining, handshakeTimeout)
	defer cancel()
	// A shutdown ends the handshake by a deadline, since closing the socket, as
	// HandshakeContext does, could break a handshake that has just succeeded.
	expired := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = sock.SetDeadline(time.Now().Add(killGrace))
		close(expired)
	})
	err := c.secure.Handshake()
	if !stop() {
		<-expired
		_ = sock.SetDeadline(time.Time{})
	}
	if err != nil {
		c.server.reportHandshake(sock, err)
	}
	return err == nil
}

// reportHandshake warns of one failure in each period. A client that sends nothing, as a health check does, is none.
func (s *Server) reportHandshake(sock socket, err error) {
	level, now, next := zap.DebugLevel, int64(dispatch.Now()), s.nextHandshakeWarning.Load()
	if !errors.Is(err, io.EOF) && now >= next && s.nextHandshakeWarning.CompareAndSwap(next, now+int64(handshakeWarningPeriod)) {
		level = zap.WarnLevel
	}
	s.log.Log(level, "a TLS handshake failed", zap.Stringer("client", sock.RemoteAddr()), zap.Error(err))
}
