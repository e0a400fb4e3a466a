package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// A Host is the running server, as plugins see it. Its methods are for the
// consumer goroutine, except those that say otherwise; from elsewhere, reach
// the consumer with [Host.Post].
type Host struct {
	*registry
	config  dispatch.Config
	table   *table
	loop    dispatch.Loop
	pool    *cache.Pool
	groups  *groups.Registry
	storage Storage // may be nil

	tenants map[string]*tenant // by the group's name
	conns   map[int64]*Conn
	lastID  int64

	current  *Context // the innermost command that is running
	busy     error    // set during ServeOthers
	activity activity

	clock
	lifecycle  lifecycle
	background background
	timers     timers
	units      units
	round      round
	waits      waits
	readOnly   readOnly
	overdrafts overdrafts
	withheld   withheld
	system     system
	pushes     pushes
	faults     faults
	parking    parking
	meter      *pace.Meter
	counts     counts
	keyChecks  []keyCheck // by the route's index
	scratch    scratch
}

// lifecycle is how far the server has got with starting and stopping.
type lifecycle struct {
	started  int       // plugins that have started
	serving  bool      // all of them have
	shutdown *Shutdown // the request that is under way, or nil
	stopping bool      // the plugins have agreed to it

	afterScripts []earlyShutdown
}

// background is the work of [Host.Go] and [Context.Defer]. Stop cancels it and waits.
type background struct {
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// scratch is memory that commands reuse, so that they need not allocate.
type scratch struct {
	contexts   []*Context
	turn       *turn
	prefetched [prefetchWindow][]byte
	decoder    *decoder
}

// Groups returns the server's groups. Unlike [Context.FindGroup], it checks no
// user's rights.
func (h *Host) Groups() *groups.Registry { return h.groups }

// Routes returns all routes, sorted by pattern. Any goroutine may call it.
func (h *Host) Routes() []*Route { return slices.Clone(h.table.routes) }

// Logger returns the server's logger. Any goroutine may call it.
func (h *Host) Logger() *zap.Logger { return h.config.Logger }

// Addr returns the first address that serves a dialect, or nil. Any goroutine
// may call it.
func (h *Host) Addr(d Dialect) net.Addr { return h.config.Addr(dispatch.Dialect(d)) }

// Now returns the time by the server's clock, to the millisecond.
func (h *Host) Now() time.Time { return time.UnixMilli(h.pool.Now()) }

// Conns returns the open connections, oldest first.
func (h *Host) Conns() []*Conn {
	return slices.SortedFunc(maps.Values(h.conns), func(a, b *Conn) int { return cmp.Compare(a.id, b.id) })
}

// Conn returns the open connection with the given [Conn.ID], or nil.
func (h *Host) Conn(id int64) *Conn { return h.conns[id] }

// Current returns the innermost command that is running, or nil. It must not be kept.
func (h *Host) Current() *Context { return h.current }

// Post has fn run on the consumer, between commands, in the order posted. Any
// goroutine may call it once plugins are starting, and it never blocks. What is
// posted after the server has stopped is dropped.
func (h *Host) Post(fn func()) {
	h.loop.Post(func() {
		h.beginJob(nil)
		h.setTime(h.monotonic())
		h.safely(fn)
		h.endUnit()
		h.endJob()
	})
}

// Go runs work on another goroutine, whose context ends when the server begins
// to stop its plugins. The server then waits a few seconds for it to return. A
// panic in it is logged.
func (h *Host) Go(work func(ctx context.Context)) {
	h.background.workers.Go(func() { h.recovering(func() { work(h.background.ctx) }) })
}

// Shutdown asks the server to stop, as when its context ends. Its Run returns
// cause, which may be nil. Any goroutine may call it.
func (h *Host) Shutdown(cause error) { h.config.Shutdown(cause) }

func (h *Host) notify(hooks []func(*Conn), cn *Conn) {
	for _, hook := range hooks {
		h.safely(func() { hook(cn) })
	}
}

// Update runs fn as a unit of its own once the server is ready, unless ctx has ended.
// Done gets its error, or that of a write that was refused or not stored, when a client
// would get a reply. Any goroutine may call it.
func (internalAPI) Update(ctx context.Context, h *Host, fn func(*Host) error, done func(error)) {
	run := func() {
		if ctx.Err() != nil {
			return
		}
		err, changed := errors.New("the function given to Update did not return"), false
		defer h.afterUnit(func() {
			h.BeforeReplies(func() {
				if storage, ok := FindPlugin[Storage](h); ok && changed && err == nil && storage.Err() != nil {
					err = fmt.Errorf("the changes have been made, but could not be written: %w", storage.Err())
				}
				done(err)
			})
		})
		if err = fn(h); err == nil && h.readOnly.refusals > 0 {
			err = h.readOnly.inForce
		}
		changed = private.Of[cache.Pool]().Changed(h.pool)
	}
	h.Post(func() { h.WhenReady(run) })
}
