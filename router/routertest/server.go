// Package routertest runs commands against a router in a test, with no socket
// and a clock that moves only when told to.
//
//	s := routertest.New(t, r)
//	s.Expect("visit default home by 2", "2")
//
// The test's goroutine is the consumer. A test fails if a handler panics or
// botches its reply, and if a route that is not declared with router.Writes
// changes data. The words of a command, and the values that it read from a cache,
// are overwritten once it has finished, so a handler that keeps a borrowed slice
// shows garbage at once. A value of a cache.ValueType is encoded and decoded each
// time Set or Update stores it, so what a restart would lose is lost at once too.
package routertest

import (
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/router"
)

// A Server is a router that has been started. Its embedded Client speaks the
// group dialect. Use it from one goroutine.
type Server struct {
	access //lint:ignore U1000 package private uses it
	*Client
	t            testing.TB
	engine       dispatch.Engine
	host         *router.Host
	clients      []*Client
	elapsed      time.Duration
	holds        []*hold
	beforeOutput []func()
	jobs         []func()
	stepwise     bool
	expiredIn    string // the latest hash to lose fields

	mu     sync.Mutex
	posted []func()
	wake   chan struct{}
}

// An Option changes how [New] runs a router.
type Option func(*settings)

type settings struct {
	logger *zap.Logger
	strict bool
}

// Strict also fails the test if a handler uses a key that its route does not declare, or changes
// a value of a cache.ValueType through what Get returned.
func Strict() Option { return func(s *settings) { s.strict = true } }

// Logger sends the server's log to logger, instead of failing the test at each
// entry of level Error.
func Logger(logger *zap.Logger) Option { return func(s *settings) { s.logger = logger } }

// New starts r, and stops it when the test ends. The clock begins at Unix time
// 2,000,000,000.
func New(t testing.TB, r *router.Router, options ...Option) *Server {
	t.Helper()
	s := &Server{t: t, wake: make(chan struct{}, 1)}
	chosen := settings{logger: zaptest.NewLogger(t, zaptest.WrapOptions(zap.Hooks(s.failOnError)))}
	for _, option := range options {
		option(&chosen)
	}
	config := dispatch.Config{
		Logger:     chosen.logger,
		Clock:      func() time.Time { return time.Unix(2_000_000_000, 0).Add(s.elapsed) },
		Monotonic:  s.now,
		ParkAlways: true,
		Strict:     chosen.strict,
		Addr:       func(dispatch.Dialect) net.Addr { return nil },
		Traffic:    func() dispatch.Traffic { return dispatch.Traffic{} },
		Shutdown:   func(error) { loop{s}.Post(s.closeClients) },

		ShutdownTimeout: 10 * time.Second,
	}
	var err error
	if s.engine, s.host, err = private.Of[router.Router]().Bind(r, config); err == nil {
		err = s.engine.Start(loop{s})
	}
	if err != nil {
		t.Fatalf("routertest: %v", err)
	}
	t.Cleanup(func() {
		s.engine.FinishParked()
		s.closeClients()
		if err := s.engine.Stop(); err != nil {
			t.Errorf("routertest: %v", err)
		}
	})
	private.Of[cache.Pool]().PoisonBorrowed(s.host.Groups().Pool())
	s.host.Groups().Pool().ObserveInterleaved(s.checkWrite)
	if chosen.strict {
		private.Of[cache.Pool]().CheckLentValues(s.host.Groups().Pool(), func(name string) {
			t.Errorf("routertest: a value of the type %q was changed through what Get returned, so no log or replica has that; use Update", name)
		})
	}
	s.Client = s.Connect(router.GroupDialect)
	return s
}

// Host returns the running server, for the test's own goroutine to use.
func (s *Server) Host() *router.Host { return s.host }

// Advance moves the clock, and runs the timers and expiry that fall due.
func (s *Server) Advance(d time.Duration) {
	end := s.now().Add(d)
	for s.runUntilIdle(); s.now() < end; s.runUntilIdle() {
		s.elapsed = min(s.engine.Due(), end).Sub(0)
		s.engine.Tick(s.now())
	}
}

// internalAPI has the methods that this module's own tests call through private.Of[Server].
type (
	internalAPI struct{}
	access      = private.Access[internalAPI]
)

// Spend is for a handler that is to seem slow. It moves the clock, and runs nothing.
func (internalAPI) Spend(s *Server, d time.Duration) { s.elapsed += d }

// Stepwise has commands stay parked, until Step or until it is called with false.
func (internalAPI) Stepwise(s *Server, on bool) {
	s.stepwise = on
	s.runUntilIdle()
}

// Step runs one parked command to its next safe point, and reports whether there was one.
func (internalAPI) Step(s *Server) bool {
	defer s.runUntilIdle()
	for len(s.jobs) == 0 && slices.ContainsFunc(s.clients, func(c *Client) bool { return c.corks > 0 }) {
		select { // the command is in Context.Await
		case <-s.wake:
			s.runUntilIdle()
		case <-time.After(patience):
			s.t.Fatalf("routertest: a parked command was not resumed within %v", patience)
		}
	}
	return s.runJob()
}

func (s *Server) now() dispatch.Time { return dispatch.Time(s.elapsed) }

func (s *Server) failOnError(entry zapcore.Entry) error {
	if entry.Level >= zap.ErrorLevel {
		s.t.Errorf("routertest: the server logged an error: %s", entry.Message)
	}
	return nil
}

func (s *Server) checkWrite(change *cache.Change) {
	c := s.host.Current()
	if c == nil || c.Route().Is(router.Write|router.Admin) || change.Event == "expired" || change.Event == "evicted" {
		return
	}
	// The last field of a hash takes its key with it.
	if change.Event == "hexpired" || change.Event == "del" && string(change.Key) == s.expiredIn {
		s.expiredIn = string(change.Key)
		return
	}
	s.t.Errorf("routertest: %q changed data (%s), so it must be registered with router.Writes()", c.Route().Pattern(), change.Event)
}

// runUntilIdle runs all that can run without the clock moving.
func (s *Server) runUntilIdle() {
	for busy := true; busy; {
		s.mu.Lock()
		posted := s.posted
		s.posted = nil
		s.mu.Unlock()
		for _, fn := range posted {
			fn()
		}
		busy = len(posted) > 0
		for _, c := range s.clients {
			busy = c.step() || busy
			busy = s.runJobs() || busy
			if c.closing && !c.closed && c.corks == 0 {
				c.disconnect()
				busy = true
			}
		}
		if s.engine.Due() <= s.now() {
			s.engine.Tick(s.now())
			busy = true
		}
		busy = s.runJobs() || busy
	}
	loop{s}.endRound()
	for _, c := range s.clients {
		c.deliver()
	}
}

// runJobs runs parked commands to their ends, unless the test has taken that over.
func (s *Server) runJobs() (ran bool) {
	for !s.stepwise && s.runJob() {
		ran = true
	}
	return ran
}

func (s *Server) runJob() bool {
	if len(s.jobs) == 0 {
		return false
	}
	job := s.jobs[0]
	s.jobs = s.jobs[1:]
	job()
	return true
}

func (s *Server) closeClients() {
	for _, c := range s.clients {
		c.disconnect()
	}
}
