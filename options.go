package respmux

import (
	"crypto/tls"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/cgroup"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/sockets"
	"github.com/respmux/respmux/transport"
)

// An Option configures a server.
type Option func(*config)

type config struct {
	sockets.Config
	limits      transport.Limits
	setup       []func(*groups.Registry) error
	maxMemory   int64
	clock       func() time.Time
	monotonic   func() dispatch.Time // nil but for SkippingClock
	skipped     *atomic.Int64
	grace       time.Duration
	unprotected bool
	parkAlways  bool
	announce    func(size int) (done func()) // may be nil
	cgroup      func() cgroup.Reading
	invalid     error // of an option
}

func defaults() config {
	return config{Config: sockets.Config{Logger: zap.NewNop()}, grace: 10 * time.Second, cgroup: cgroup.OfProcess().Read}
}

// Listen serves the group dialect, in which commands name their group, on addr:
// "host:port", or "unix:PATH". It may be given more than once.
func Listen(addr string) Option {
	return func(c *config) { c.Endpoints = append(c.Endpoints, sockets.Endpoint{Addr: addr}) }
}

// ListenRedis is like [Listen], for the Redis dialect, which stock clients speak.
func ListenRedis(addr string) Option {
	return func(c *config) { c.Endpoints = append(c.Endpoints, sockets.Endpoint{Addr: addr, Redis: true}) }
}

// ListenTLS is like [Listen], for clients that connect with TLS. To serve
// certificates from files, with mutual TLS or without, and to renew them while
// the server runs, see [transport.Certificates].
func ListenTLS(addr string, secure *tls.Config) Option {
	return listenTLS(sockets.Endpoint{Addr: addr, TLS: secure})
}

// ListenRedisTLS is like [ListenTLS], for the Redis dialect.
func ListenRedisTLS(addr string, secure *tls.Config) Option {
	return listenTLS(sockets.Endpoint{Addr: addr, Redis: true, TLS: secure})
}

func listenTLS(endpoint sockets.Endpoint) Option {
	return func(c *config) {
		if endpoint.TLS == nil {
			c.invalid = fmt.Errorf("the TLS configuration for %s is nil", endpoint.Addr)
		}
		c.Endpoints = append(c.Endpoints, endpoint)
	}
}

// Unprotected lets the server listen beyond loopback even if clients need no
// password. Without it, such an address must demand client certificates, or the
// router must have a plugin that demands passwords, as package acl can. That is
// a plugin with this method, which is called before any plugin starts:
//
//	// RequirePasswords fails if a client could get in without a password.
//	// Otherwise it sees to it that none ever can.
//	RequirePasswords(h *router.Host) error
func Unprotected() Option { return func(c *config) { c.unprotected = true } }

// KeepAlive sets how long a TCP connection is silent before its peer is probed.
// The default is five minutes; a negative value sends no probes.
func KeepAlive(d time.Duration) Option { return func(c *config) { c.KeepAlive = d } }

// Logger has the server log to logger. Without it the server is silent.
func Logger(logger *zap.Logger) Option { return func(c *config) { c.Logger = logger } }

// Group has a group exist, with these settings, before any plugin starts. The
// name may be "default".
func Group(name string, settings groups.Settings) Option {
	return func(c *config) {
		c.setup = append(c.setup, func(r *groups.Registry) (err error) {
			if name == groups.DefaultName {
				if err = r.Default().Configure(settings); err == nil {
					err = r.Default().SetPolicy(settings.Policy)
				}
			} else {
				_, err = r.Add(name, settings)
			}
			if err != nil {
				return fmt.Errorf("group %q: %w", name, err)
			}
			return nil
		})
	}
}

// Loader has the misses of the named group filled by loader. The group itself
// comes from [Group], a command or stored data.
func Loader(group string, loader groups.Loader) Option {
	return func(c *config) {
		c.setup = append(c.setup, func(r *groups.Registry) error { return r.SetLoader(group, loader) })
	}
}

// MaxMemory caps the bytes that all groups use together. The groups' own budgets
// must not add up to more. Zero, the default, is no cap.
func MaxMemory(bytes int64) Option { return func(c *config) { c.maxMemory = bytes } }

// Limits bounds the memory that clients' requests and replies can take.
func Limits(limits transport.Limits) Option { return func(c *config) { c.limits = limits } }

// Reactors sets the number of event loops that read, parse and write. The
// default is half of GOMAXPROCS, from 1 to 8.
func Reactors(n int) Option { return func(c *config) { c.Reactors = n } }

// Clock replaces the clock that keys expire by. Only the consumer calls it.
func Clock(now func() time.Time) Option { return func(c *config) { c.clock = now } }

// ShutdownGrace sets how long a stopping server waits for lagging replicas, and then
// for clients to take their replies, before it disconnects them. The default is ten
// seconds for each.
func ShutdownGrace(d time.Duration) Option { return func(c *config) { c.grace = d } }

func (c *config) validate() error {
	switch {
	case c.invalid != nil:
		return c.invalid
	case c.Logger == nil:
		return errors.New("the logger is nil; leave the option out for silence")
	case c.maxMemory < 0:
		return fmt.Errorf("the memory cap %d is negative", c.maxMemory)
	case c.Reactors < 0:
		return fmt.Errorf("the number of reactors, %d, is negative", c.Reactors)
	}
	return sockets.ValidateLimits(c.limits)
}

// prepare applies the settings that belong to the consumer.
func (c *config) prepare(registry *groups.Registry) error {
	if err := registry.Pool().SetMaxBytes(c.maxMemory); err != nil {
		return err
	}
	for _, step := range c.setup {
		if err := step(registry); err != nil {
			return err
		}
	}
	return nil
}
