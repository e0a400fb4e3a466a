// Package sockets accepts clients, carries their requests to the executor, and
// carries the replies back.
//
// A connection is served by one of two drivers. A reactor, an event loop of
// gnet, serves any number of them with no goroutine or buffer for each, but can
// neither leave input unread nor wait for a socket to drain. A stream, a pair of
// goroutines, can. A connection becomes one while it needs to wait, and returns
// to a reactor after a second in which it has not.
package sockets

import (
	"crypto/tls"
	"fmt"
	"time"

	"go.uber.org/zap"
)

// Config configures a [Server]. A zero field means its default.
type Config struct {
	Endpoints []Endpoint
	// Reactors is the number of event loops that read, parse and write. The
	// default is half of GOMAXPROCS, from 1 to 8.
	Reactors int
	// KeepAlive is how long a TCP connection is silent before its peer is
	// probed. The default is five minutes; a negative value sends no probes.
	KeepAlive time.Duration
	// Expose is asked before an endpoint is bound to an address that other
	// machines could reach, and an error refuses that. Nil allows it.
	Expose func(Endpoint) error
	// Logger receives the server's log. By default nothing is logged.
	Logger *zap.Logger
}

// An Endpoint is an address to listen on.
type Endpoint struct {
	// Addr is host:port for TCP. For a Unix socket it is unix:PATH, or a path
	// with a slash in it.
	Addr string
	// Redis selects the Redis dialect, in which commands do not name a group.
	Redis bool
	// TLS, if not nil, makes clients connect with TLS.
	TLS *tls.Config
}

// A ListenError reports an endpoint that could not be bound. If the address is
// taken, it matches [syscall.EADDRINUSE] with [errors.Is].
type ListenError struct {
	Endpoint Endpoint
	Err      error
}

func (e *ListenError) Error() string {
	return fmt.Sprintf("cannot listen on %s: %v", e.Endpoint.Addr, e.Err)
}

// Unwrap returns the cause.
func (e *ListenError) Unwrap() error { return e.Err }
