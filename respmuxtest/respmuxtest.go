// Package respmuxtest gives a test a Redis of its own, in its own process.
//
//	s := respmuxtest.Run(t)
//	client := redis.NewClient(&redis.Options{Addr: s.Addr()})
//
// It is a whole respmux on a loopback socket, in the Redis dialect, with Lua. To test a plugin's
// handlers one command at a time, with no socket, see package routertest.
package respmuxtest

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/router"
)

// A Server is a running respmux. A method that cannot do its work fails the test. Stop and Restart
// must not be called while another method runs.
type Server struct {
	t       testing.TB
	install []func(*router.Router)
	options []respmux.Option
	dir     string
	addr    string
	skipped atomic.Int64 // nanoseconds
	failure atomic.Pointer[router.Error]
	server  *respmux.Server // nil while it is stopped
}

// An Option changes the server that [Run] starts.
type Option func(*Server)

// Install has install add routes and plugins to the standard ones. It is called for each start,
// since a plugin serves one server.
func Install(install func(r *router.Router)) Option {
	return func(s *Server) { s.install = append(s.install, install) }
}

// With gives the server options, such as [respmux.Group] or [respmux.Logger].
func With(options ...respmux.Option) Option {
	return func(s *Server) { s.options = append(s.options, options...) }
}

// Run starts an empty server, and stops it when the test ends.
func Run(t testing.TB, options ...Option) *Server {
	t.Helper()
	s := &Server{t: t, dir: t.TempDir()}
	for _, option := range options {
		option(s)
	}
	s.must(s.start())
	t.Cleanup(func() { s.stop(router.ShutdownOptions{NoSave: true, Now: true, Force: true}) })
	return s
}

func (s *Server) start() (err error) {
	r := router.New()
	r.Sub("", router.Yields()).Guard(s.guard)
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}), persist.Plugin(persist.Options{Dir: s.dir, NoLog: true}))
	for _, install := range s.install {
		install(r)
	}
	s.server, err = respmux.Start(context.Background(), r, append([]respmux.Option{
		respmux.ListenRedis(cmp.Or(s.addr, "127.0.0.1:0")), respmux.Reactors(1), respmux.ShutdownGrace(100 * time.Millisecond),
		private.Of[respmux.Server]().SkippingClock(&s.skipped),
	}, s.options...)...)
	if err == nil && s.addr == "" {
		s.addr = s.server.Addr(router.RedisDialect).String()
	}
	return err
}

func (s *Server) stop(how router.ShutdownOptions) {
	s.t.Helper()
	if s.server == nil {
		return
	}
	private.Of[respmux.Server]().BeginShutdown(s.server, how)
	if err := s.server.Close(); err != nil {
		s.t.Errorf("respmuxtest: %v", err)
	}
	s.server = nil
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("respmuxtest: %v", err)
	}
}

func (s *Server) running() *respmux.Server {
	s.t.Helper()
	if s.server == nil {
		s.must(respmux.ErrStopped)
	}
	return s.server
}

// Addr returns the server's "host:port", which a restart keeps.
func (s *Server) Addr() string { return s.addr }

// FastForward moves the server's clock ahead, and returns once the keys have expired, the blocked
// commands have timed out and the timers have run that fall due meanwhile. The clock also runs by
// itself. A command must have reached the server for its timeout to count.
func (s *Server) FastForward(d time.Duration) {
	s.t.Helper()
	if d < 0 {
		s.must(errors.New("the clock cannot go back"))
	}
	private.Of[respmux.Server]().FastForward(s.running(), d)
}

// Do runs a command in database 0, as a client with all rights would write it. An error
// reply fails the test. It is not refused by [Server.Fail].
func (s *Server) Do(words ...string) router.Reply {
	s.t.Helper()
	reply, err := private.Of[respmux.Server]().DoRedis(s.running(), words)
	s.must(err)
	return reply
}

// Set stores a string in database 0.
func (s *Server) Set(key, value string) {
	s.t.Helper()
	s.must(s.Cache(groups.DefaultName).Set(context.Background(), key, []byte(value), 0))
}

// Get returns a string of database 0, and whether there is one.
func (s *Server) Get(key string) (value string, ok bool) {
	s.t.Helper()
	found, ok, err := s.Cache(groups.DefaultName).Get(context.Background(), key)
	s.must(err)
	return string(found), ok
}

// Cache returns a typed handle on a database, such as "0", or on a group. It lasts until the server stops.
func (s *Server) Cache(group string) *respmux.Cache {
	s.t.Helper()
	return s.running().Cache(group)
}

// Fail has clients get an error reply, such as "LOADING please wait", for every command that the
// server knows, until it is called with "".
func (s *Server) Fail(reply string) {
	failure, _ := errors.AsType[*router.Error](router.Reply{Kind: router.KindError, Text: reply}.Err())
	if reply == "" {
		failure = nil
	}
	s.failure.Store(failure)
}

func (s *Server) guard(c *router.Context) error {
	if failure := s.failure.Load(); failure != nil && !c.Conn().InProcess() {
		return failure
	}
	return nil
}

// Stop disconnects the clients and refuses new ones, until Restart.
func (s *Server) Stop() {
	s.t.Helper()
	s.stop(router.ShutdownOptions{Save: true, Now: true, Force: true})
}

// Restart stops the server, unless it is stopped, and starts it at the same address. As in a
// Redis that saves, the keys and functions are kept, and scripts, users and settings are not.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	err := s.start()
	// Meanwhile the system may have lent the port to a client of some other test.
	for deadline := time.Now().Add(5 * time.Second); errors.Is(err, syscall.EADDRINUSE) && time.Now().Before(deadline); err = s.start() {
		time.Sleep(10 * time.Millisecond)
	}
	s.must(err)
}
