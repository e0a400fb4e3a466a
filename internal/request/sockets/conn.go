package sockets

import (
	"errors"
	"net"
	"sync/atomic"

	"github.com/panjf2000/gnet/v2"
	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
)

// A conn is one client. At any time at most one driver owns it. A driver that
// takes it over first stores itself here, and then looks at its state, so no notification
// is lost in between.
type conn struct {
	server *Server
	exec   *executor.Conn // the same client, in the executor
	secure *secure        // nil without TLS

	reactor atomic.Pointer[reactor]
	stream  atomic.Pointer[stream]

	// These are for the loop of the reactor that owns it.
	polled   gnet.Conn
	hasAsked bool // it may be waiting for a reply
}

// admit starts serving a client that has just connected.
func (s *Server) admit(sock socket, endpoint Endpoint) {
	s.tune(sock)
	c := &conn{server: s}
	c.exec = s.exec.NewConn(c, describe(sock, endpoint), s.budget)
	s.workers.Add(1)
	s.mu.Lock()
	s.conns[c] = struct{}{}
	s.mu.Unlock()
	c.exec.Open()

	switch {
	case endpoint.TLS != nil:
		c.secure = newSecure(endpoint.TLS)
		s.workers.Go(func() { c.serveTLS(sock) })
	case !pollable(sock):
		s.workers.Go(func() { c.serveStream(sock) })
	default:
		// Enrolling waits for the reactor, which accepting should not.
		s.enrolling <- struct{}{}
		s.workers.Go(func() {
			if err := c.enroll(sock); err != nil {
				c.drop(err)
			}
			<-s.enrolling
		})
	}
}

func describe(sock socket, endpoint Endpoint) dispatch.Peer {
	local := sock.LocalAddr()
	peer := dispatch.Peer{Network: local.Network(), Local: local.String(), FD: descriptor(sock)}
	if remote, ok := sock.RemoteAddr().(*net.TCPAddr); ok {
		peer.Remote = remote.String()
	} else {
		// The client of a Unix socket has no address. This is Redis's stand-in.
		peer.Local += ":0"
		peer.Remote = peer.Local
	}
	if endpoint.Redis {
		peer.Dialect = dispatch.RedisDialect
	}
	return peer
}

// tune sets the options that package net resets whenever it wraps a socket.
func (s *Server) tune(sock socket) {
	if tcp, ok := sock.(*net.TCPConn); ok {
		// This fails only for a connection that is already broken.
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{
			Enable: s.keepAlive > 0, Idle: s.keepAlive, Interval: s.keepAlive / 3, Count: 3,
		})
	}
}

// Notify implements [executor.Notifier].
func (c *conn) Notify() {
	c.server.enforceTotal()
	c.wake()
}

// wake has the connection's driver look at its state.
func (c *conn) wake() {
	if r := c.reactor.Load(); r != nil {
		r.schedule(c)
	} else if st := c.stream.Load(); st != nil {
		st.wake()
	}
}

// An enrollment is a connection on its way to a reactor.
type enrollment struct {
	conn *conn
	done bool
}

// enroll gives the connection to a reactor. It closes sock in any case.
func (c *conn) enroll(sock socket) error {
	s := c.server
	r := s.reactors[s.next.Add(1)%uint32(len(s.reactors))]
	e := &enrollment{conn: c}
	defer r.summonGnet()()
	if _, err := r.client.EnrollContext(sock, e); err != nil {
		return err
	}
	if !e.done { // gnet does not return this error
		return errors.New("the poller refused the descriptor")
	}
	return nil
}

// drop releases a connection that cannot be served, as when descriptors run out.
func (c *conn) drop(err error) {
	c.server.log.Warn("cannot keep a client's connection", zap.Error(err))
	c.release()
}

// release is the last thing that the last driver does.
func (c *conn) release() {
	s := c.server
	c.exec.Release()
	s.mu.Lock()
	delete(s.conns, c)
	s.mu.Unlock()
	s.workers.Done()
}
