package sockets

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"time"

	"go.uber.org/zap"
)

// A listener is a bound endpoint. Accepting is not left to gnet, whose acceptor
// stops for good when descriptors run out, and deletes whatever is at the path
// of a Unix socket.
type listener struct {
	net.Listener
	endpoint Endpoint
}

func bind(endpoint Endpoint, expose func(Endpoint) error) (listener, error) {
	ln, err := listenOn(endpoint, expose)
	if err != nil {
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err // without the address, which ListenError gives
		}
		return listener{}, &ListenError{Endpoint: endpoint, Err: err}
	}
	return listener{ln, endpoint}, nil
}

func listenOn(endpoint Endpoint, expose func(Endpoint) error) (net.Listener, error) {
	if c := endpoint.TLS; c != nil && len(c.Certificates) == 0 && c.GetCertificate == nil && c.GetConfigForClient == nil {
		return nil, errors.New("the TLS configuration has no certificate")
	}
	path, isUnix := strings.CutPrefix(endpoint.Addr, "unix:")
	switch {
	case path == "" || strings.Contains(endpoint.Addr, "://"):
		return nil, errors.New("the address must be host:port or unix:PATH")
	case !isUnix && !strings.Contains(path, "/"):
		config := net.ListenConfig{KeepAlive: -1} // see Server.tune
		config.SetMultipathTCP(false)
		// Control sees the address that a name has resolved to, before it is bound.
		config.Control = func(_, resolved string, _ syscall.RawConn) error {
			if addr, _ := netip.ParseAddrPort(resolved); expose == nil || addr.Addr().IsLoopback() {
				return nil
			}
			return expose(endpoint)
		}
		return config.Listen(context.Background(), "tcp", endpoint.Addr)
	}
	ln, err := net.Listen("unix", path)
	if !errors.Is(err, syscall.EADDRINUSE) {
		return ln, err
	}
	if info, statErr := os.Lstat(path); statErr == nil && info.Mode().Type() != fs.ModeSocket {
		return nil, fmt.Errorf("a file that is not a socket is in the way: %w", syscall.EADDRINUSE)
	}
	if !isStaleSocket(path) || os.Remove(path) != nil {
		return nil, err
	}
	return net.Listen("unix", path)
}

// isStaleSocket reports whether the socket's server has gone.
func isStaleSocket(path string) bool {
	nc, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		nc.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}

// accept admits clients until the listener is closed.
func (s *Server) accept(ln listener) {
	var delay time.Duration
	for {
		nc, err := ln.Accept()
		if err == nil {
			delay = 0
			s.admit(nc.(socket), ln.endpoint)
			continue
		}
		if errors.Is(err, net.ErrClosed) {
			return
		}
		// Most likely descriptors have run out, and will come back.
		delay = min(max(2*delay, 5*time.Millisecond), time.Second)
		s.log.Warn("cannot accept a client", zap.Error(err), zap.Duration("retry", delay))
		select {
		case <-time.After(delay):
		case <-s.draining.Done():
			return
		}
	}
}
