// Package sockets is the contract between package respmux, which starts and stops
// a server, and package transport, which serves its clients. Keeping it here
// keeps it out of the transport's public API.
package sockets

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// A Server serves the clients of a set of endpoints. Any goroutine but the
// consumer may call its methods; Addrs and Traffic are for the consumer too.
type Server interface {
	// Addrs returns the bound addresses, in the order of the endpoints.
	Addrs() []net.Addr
	// Traffic returns the totals since the server began.
	Traffic() dispatch.Traffic
	// Serve starts accepting clients, and returns at once.
	Serve() error
	// Shutdown stops accepting, answers the commands that have been received, and
	// closes each connection once its replies are sent. A client that is blocked
	// with no end in sight, as by BLPOP, is just disconnected. If ctx ends first,
	// so are all the rest, and the error is the context's. It frees the addresses
	// whether or not Serve was called.
	//
	// No goroutine is left afterwards, unless a handler is stuck on one.
	Shutdown(ctx context.Context) error
}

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
