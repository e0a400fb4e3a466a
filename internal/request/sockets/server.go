package sockets

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/transport"
)

const (
	defaultKeepAlive = 5 * time.Minute
	maxEnrolling     = 64          // new connections on their way to a reactor
	abortGrace       = time.Second // for goroutines to end, once Shutdown has run out of time
)

// A Server serves the clients of a set of endpoints. Any goroutine but the
// consumer may call its methods; Addrs and Traffic are for the consumer too.
type Server struct {
	exec      *executor.Executor
	budget    *executor.Budget
	keepAlive time.Duration
	log       *zap.Logger

	listeners []listener
	reactors  []*reactor
	next      atomic.Uint32 // the reactor for the next connection
	enrolling chan struct{}

	bytesIn, bytesOut    atomic.Uint64
	nextHandshakeWarning atomic.Int64 // a dispatch.Time

	// The two stages of a shutdown: no more input, and no more waiting.
	draining, aborting context.Context
	drain, abort       context.CancelFunc
	stopped            chan struct{}

	lifecycle sync.Mutex // orders Serve and Shutdown
	serving   bool
	acceptors sync.WaitGroup
	workers   sync.WaitGroup // connections, and their goroutines

	mu    sync.Mutex
	conns map[*conn]struct{}
}

// Listen binds every endpoint, or none. If one fails, the error is a
// [*ListenError]. Clients wait until [Server.Serve].
func Listen(exec *executor.Executor, config Config, chosen transport.Limits) (*Server, error) {
	limits, err := resolveLimits(chosen)
	if err != nil {
		return nil, err
	}
	s := &Server{
		exec:      exec,
		budget:    exec.NewBudget(limits),
		keepAlive: cmp.Or(config.KeepAlive, defaultKeepAlive),
		log:       cmp.Or(config.Logger, zap.NewNop()),
		enrolling: make(chan struct{}, maxEnrolling),
		stopped:   make(chan struct{}),
		conns:     map[*conn]struct{}{},
	}
	for _, endpoint := range config.Endpoints {
		ln, err := bind(endpoint, config.Expose)
		if err != nil {
			s.closeListeners()
			return nil, err
		}
		s.listeners = append(s.listeners, ln)
	}
	if len(config.Endpoints) > 0 {
		for range cmp.Or(config.Reactors, min(max(runtime.GOMAXPROCS(0)/2, 1), 8)) {
			s.reactors = append(s.reactors, newReactor(s))
		}
	}
	s.draining, s.drain = context.WithCancel(context.Background())
	s.aborting, s.abort = context.WithCancel(context.Background())
	return s, nil
}

// Addrs returns the bound addresses, in the order of the endpoints.
func (s *Server) Addrs() []net.Addr {
	addrs := make([]net.Addr, len(s.listeners))
	for i, ln := range s.listeners {
		addrs[i] = ln.Addr()
	}
	return addrs
}

// Traffic returns the totals since the server began.
func (s *Server) Traffic() dispatch.Traffic {
	return dispatch.Traffic{BytesIn: s.bytesIn.Load(), BytesOut: s.bytesOut.Load(), LimitCuts: s.budget.Cuts(), ClientMemory: s.budget.Used()}
}

// Serve starts accepting clients, and returns at once.
func (s *Server) Serve() error {
	s.lifecycle.Lock()
	defer s.lifecycle.Unlock()
	if s.serving || s.draining.Err() != nil {
		return errors.New("the server has already been started or shut down")
	}
	s.serving = true
	for _, r := range s.reactors {
		if err := r.start(); err != nil {
			return fmt.Errorf("cannot start a reactor: %w", err)
		}
	}
	for _, ln := range s.listeners {
		s.acceptors.Go(func() { s.accept(ln) })
	}
	return nil
}

// Shutdown stops accepting, answers the commands that have been received, and
// closes each connection once its replies are sent. A client that is blocked
// with no end in sight, as by BLPOP, is just disconnected. If ctx ends first,
// so are all the rest, and the error is the context's. It frees the addresses
// whether or not Serve was called.
//
// No goroutine is left afterwards, unless a handler is stuck on one.
func (s *Server) Shutdown(ctx context.Context) error {
	s.lifecycle.Lock()
	if s.draining.Err() == nil {
		s.drain()
		s.closeListeners()
		go s.windDown()
	}
	s.lifecycle.Unlock()

	select {
	case <-s.stopped:
		return nil
	case <-ctx.Done():
	}
	cutShort := len(s.snapshot()) > 0
	s.abort()
	s.notifyAll()
	select {
	case <-s.stopped:
		if !cutShort {
			return nil
		}
	case <-time.After(abortGrace):
	}
	return ctx.Err()
}

func (s *Server) windDown() {
	defer close(s.stopped)
	s.acceptors.Wait()
	s.notifyAll()
	s.workers.Wait()
	for _, r := range s.reactors {
		r.stop()
	}
}

func (s *Server) closeListeners() {
	for _, ln := range s.listeners {
		ln.Close()
	}
}

func (s *Server) snapshot() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.conns))
}

func (s *Server) notifyAll() {
	for _, c := range s.snapshot() {
		c.wake()
	}
}

// enforceTotal cuts connections until the rest are within the limits on memory.
func (s *Server) enforceTotal() { s.budget.Enforce(s.eachConn) }

func (s *Server) eachConn(yield func(*executor.Conn) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		if !yield(c.exec) {
			return
		}
	}
}
