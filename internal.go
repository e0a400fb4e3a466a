package respmux

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/respmux/respmux/internal/cgroup"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/router"
)

// internalAPI has what this module's tests and the packages cli and respmuxtest reach through private.Of[Server].
type (
	internalAPI struct{}
	access      = private.Access[internalAPI]
)

// ParkAlways has every command that yields parked at every safe point.
func (internalAPI) ParkAlways() Option { return func(c *config) { c.parkAlways = true } }

// Cgroup has the server take its cgroup's limit and use from read.
func (internalAPI) Cgroup(read func() cgroup.Reading) Option {
	return func(c *config) { c.cgroup = read }
}

// AnnounceAllocations has announce called before each large allocation of a command, and done after it.
func (internalAPI) AnnounceAllocations(announce func(size int) (done func())) Option {
	return func(c *config) { c.announce = announce }
}

// SkippingClock lets FastForward move the server's clock, which is ahead by skipped nanoseconds.
func (internalAPI) SkippingClock(skipped *atomic.Int64) Option {
	return func(c *config) {
		c.skipped, c.cgroup = skipped, nil // which would be read for each second that is skipped
		c.clock = func() time.Time { return time.Now().Add(time.Duration(skipped.Load())) }
		c.monotonic = func() dispatch.Time { return dispatch.Now().Add(time.Duration(skipped.Load())) }
	}
}

// FastForward moves the clock, and returns once all that falls due has run.
func (internalAPI) FastForward(s *Server, d time.Duration) {
	done := make(chan struct{})
	if s.executor.FastForward(d, func(step time.Duration) { s.config.skipped.Add(int64(step)) }, func() { close(done) }) {
		select {
		case <-done:
		case <-s.stopped:
		}
	}
}

// BeginShutdown returns once the server has agreed to stop, or has stopped.
func (internalAPI) BeginShutdown(s *Server, options router.ShutdownOptions) {
	_ = s.shutdown(context.Background(), options) // Close has what went wrong
}

// DoRedis is Do in the Redis dialect.
func (internalAPI) DoRedis(s *Server, words []string) (router.Reply, error) {
	return s.doAlone(context.Background(), dispatch.RedisDialect, words)
}
