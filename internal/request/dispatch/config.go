package dispatch

import (
	"net"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/cgroup"
)

// Config is what a router needs from the server that it is given to.
type Config struct {
	Logger *zap.Logger
	// Clock tells the date for expiry. Nil means the system's clock.
	Clock func() time.Time
	// Monotonic replaces [Now], for tests. It may be nil.
	Monotonic func() Time
	// ParkAlways parks commands at every safe point, for tests.
	ParkAlways bool
	// Strict looks for undeclared keys in every command, and logs them as errors, for tests.
	Strict bool
	// Prepare sets up the groups, before any plugin starts. It may be nil.
	Prepare func(*groups.Registry) error
	// Addr returns the first address that serves a dialect, or nil.
	Addr func(Dialect) net.Addr
	// Traffic returns the listeners' totals.
	Traffic func() Traffic
	// ClientMemoryLimit bounds the ClientMemory of Traffic. It is 0 if there is none.
	ClientMemoryLimit int
	// Cgroup reads the system's limit on the process's memory. It may be nil.
	Cgroup func() cgroup.Reading
	// AnnounceAllocation is called on any goroutine before a large allocation, and done after it. It may be nil.
	AnnounceAllocation func(size int) (done func())
	// Shutdown asks the server to stop, and does not wait.
	Shutdown func(cause error)
	// ShutdownTimeout is how long plugins may wait for other servers before a stop.
	ShutdownTimeout time.Duration
}

// Traffic is what the listeners have carried.
type Traffic struct {
	BytesIn, BytesOut uint64 // of requests and replies, before any encryption
	LimitCuts         uint64 // connections closed for exceeding a limit
	ClientMemory      int    // bytes that connections make the server hold now
}
