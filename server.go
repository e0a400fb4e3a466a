// Package respmux builds servers that speak the Redis protocol.
//
// Register commands in a [router.Router], give it to [New], and call
// [Server.Run]:
//
//	r := router.New()
//	r.Install(handlers.Standard()...)
//	srv, err := respmux.New(r, respmux.ListenRedis("127.0.0.1:6380"))
//	if err != nil {
//		return err
//	}
//	return srv.Run(ctx)
//
// Reactors read and match commands in parallel. One goroutine, the consumer,
// runs them against named groups of keys, so each command is atomic, and shares
// its time between the groups, so none can stall another. This package
// wires those parts together, and starts and stops them.
//
// To use a server inside a program, call [Start], and then [Server.Cache] or [Server.Do].
// Package respmuxtest starts one for a test.
package respmux

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/sockets"
	"github.com/respmux/respmux/router"
)

// A Server serves one router. Any goroutine may call its methods, but a handler
// must not call Do, Update or Shutdown, which would wait for the handler itself.
type Server struct {
	access    //lint:ignore U1000 package private uses it
	config    config
	host      *router.Host
	executor  *executor.Executor
	listeners atomic.Pointer[sockets.Server]

	ran            atomic.Bool
	ready, stopped chan struct{}
	stop           chan error // holds the first request to shut down
	err            error      // of Run, once stopped is closed

	// For callers in this process.
	entry   sync.Mutex // see runNow
	calls   sync.Pool  // of localCall
	getters sync.Pool  // of *getter
	flights flights
}

// New returns a server for r, which can no longer be changed. Without [Listen]
// or [ListenRedis] it has no socket, and serves only [Server.Do].
func New(r *router.Router, options ...Option) (*Server, error) {
	s := &Server{config: defaults(), ready: make(chan struct{}), stopped: make(chan struct{}), stop: make(chan error, 1)}
	for _, option := range options {
		option(&s.config)
	}
	if err := s.config.validate(); err != nil {
		return nil, err
	}
	engine, host, err := private.Of[router.Router]().Bind(r, dispatch.Config{
		Logger:            s.config.Logger,
		Clock:             s.config.clock,
		Monotonic:         s.config.monotonic,
		Prepare:           s.config.prepare,
		ParkAlways:        s.config.parkAlways,
		ClientMemoryLimit: sockets.TotalLimit(s.config.limits),
		Addr:              func(d dispatch.Dialect) net.Addr { return s.Addr(router.Dialect(d)) },
		Traffic:           s.traffic,
		Shutdown:          s.requestStop,
		Cgroup:            s.config.cgroup,

		AnnounceAllocation: s.config.announce,
		ShutdownTimeout:    s.config.grace,
	})
	if err != nil {
		return nil, err
	}
	s.config.Expose = s.mayExpose
	s.host, s.executor = host, executor.New(engine, executor.Options{Logger: s.config.Logger, Clock: s.config.monotonic})
	s.getters.New = newGetter
	s.calls.New = func() any { return private.Of[router.Router]().NewCall(host) }
	return s, nil
}

// Run serves until ctx ends or the server is shut down. It then waits for each
// [router.Drainer], as for lagging replicas, stops accepting, answers the commands
// that it has received, stops the plugins, and returns nil if all that went well.
// A client whose command is held by a pause is disconnected. A server runs once.
func (s *Server) Run(ctx context.Context) error {
	if s.ran.Swap(true) {
		return errors.New("the server has been run already")
	}
	s.runToEnd(ctx)
	return s.err
}

func (s *Server) runToEnd(ctx context.Context) {
	defer close(s.stopped)
	s.err = s.serve(ctx)
}

func (s *Server) serve(ctx context.Context) error {
	listeners, err := sockets.Listen(s.executor, s.config.Config, s.config.limits)
	if err != nil {
		return errors.Join(explainListen(err), s.executor.Stop())
	}
	s.listeners.Store(listeners)
	if err = s.executor.Start(); err == nil {
		err = listeners.Serve()
	}
	if err == nil {
		for i, addr := range listeners.Addrs() {
			s.config.Logger.Info("listening", zap.Stringer("addr", addr), zap.Bool("redis_dialect", s.config.Endpoints[i].Redis))
		}
		close(s.ready)
		select {
		case <-ctx.Done():
		case err = <-s.stop:
		}
		s.config.Logger.Info("shutting down")
		s.drain()
	}

	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.config.grace)
	defer cancel()
	if listeners.Shutdown(grace) != nil {
		s.config.Logger.Warn("disconnected clients that had not taken their replies", zap.Duration("after", s.config.grace))
	}
	return errors.Join(err, s.executor.Stop())
}

func (s *Server) drain() {
	drained := make(chan struct{})
	s.host.Post(func() { private.Of[router.Router]().Drain(s.host, func() { close(drained) }) })
	<-drained
}

// Shutdown does what the command SHUTDOWN does. Unlike the end of Run's context, it
// leaves the server running if the data cannot be saved or SHUTDOWN ABORT is sent,
// and returns the reason. With nil, Run will return. It waits for a busy script, where
// SHUTDOWN would be refused. Ending ctx ends only the wait.
func (s *Server) Shutdown(ctx context.Context) error {
	return s.shutdown(ctx, router.ShutdownOptions{})
}

func (s *Server) shutdown(ctx context.Context, options router.ShutdownOptions) error {
	outcome := make(chan error, 1)
	for ready := s.ready; ; ready = nil {
		select {
		case <-ready:
			s.host.Post(func() {
				private.Of[router.Router]().BeginShutdown(s.host, options, func(err error) { outcome <- err })
			})
		case err := <-outcome:
			return err
		case <-s.stopped:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Ready returns a channel that is closed once Run accepts clients. If Run fails
// first, it is never closed; [Start] waits for either.
func (s *Server) Ready() <-chan struct{} { return s.ready }

// Addr returns the first address that serves a dialect, with the port that was
// chosen for ":0". It is nil if there is none, and may be until [Server.Ready].
func (s *Server) Addr(d router.Dialect) net.Addr {
	if listeners := s.listeners.Load(); listeners != nil {
		for i, addr := range listeners.Addrs() {
			if s.config.Endpoints[i].Redis == (d == router.RedisDialect) {
				return addr
			}
		}
	}
	return nil
}

func (s *Server) traffic() dispatch.Traffic { return s.listeners.Load().Traffic() }

func (s *Server) requestStop(cause error) {
	select {
	case s.stop <- cause:
	default:
	}
}

// mayExpose decides whether an endpoint may be reachable from other machines.
func (s *Server) mayExpose(endpoint sockets.Endpoint) error {
	if s.config.unprotected || endpoint.TLS != nil && endpoint.TLS.ClientAuth == tls.RequireAndVerifyClientCert {
		return nil
	}
	err := errors.New("no plugin asks clients for a password")
	if p, ok := router.FindPlugin[router.PasswordEnforcer](s.host); ok {
		if err = p.RequirePasswords(s.host); err == nil {
			return nil
		}
	}
	return fmt.Errorf("other machines could connect, and %w; set a password with --requirepass (in Go, acl.Configure), "+
		"listen on 127.0.0.1, or accept the risk with --unprotected (in Go, respmux.Unprotected)", err)
}

// explainListen says what to change when an address is taken.
func explainListen(err error) error {
	failed, ok := errors.AsType[*sockets.ListenError](err)
	if !ok || !errors.Is(err, syscall.EADDRINUSE) {
		return err
	}
	setting := "--listen (in Go, respmux.Listen)"
	if failed.Endpoint.Redis {
		setting = "--redis-listen (in Go, respmux.ListenRedis)"
	}
	return fmt.Errorf("%w; choose another address with %s", err, setting)
}
