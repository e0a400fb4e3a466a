package router

import (
	"cmp"
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/shield"
)

// A Host is the running server, as plugins see it. Its methods are for the
// consumer goroutine, except those that say otherwise; from elsewhere, reach
// the consumer with [Host.Post].
type Host struct {
	*registry
	config dispatch.Config
	table  *table
	loop   dispatch.Loop
	pool   *cache.Pool
	groups *groups.Registry

	tenants map[string]*tenant
	conns   map[int64]*Conn
	lastID  int64
	started int  // plugins that have started
	serving bool // all of them have

	shutdown *Shutdown // the request that is under way, or nil
	stopping bool      // the plugins have agreed to it

	clock
	timers     timers
	commits    []func()
	next       []func() // see afterUnit
	readOnly   readOnly
	overdrafts overdrafts
	resumed    []resumption
	waits      waits
	current    *Context
	busy       error // set during ServeOthers
	contexts   []*Context
	activity   activity

	beforeReplies []func()
	endRound      func() // callBeforeReplies, made once

	shield    shield.Shield
	exitStack []byte  // of the handler that has just called Goexit
	turns     [2]turn // the second is for ServeOthers

	stats       []RouteStats
	errorCodes  map[string]int64
	trafficBase dispatch.Traffic
	pushes      pushes
	prefetched  [prefetchWindow][]byte
	decoder     decoder

	// Deferred work runs under life, and Stop waits for it.
	life    context.Context
	endLife context.CancelFunc
	workers sync.WaitGroup
}

// A tenant is a group, with what the consumer keeps for it.
type tenant struct {
	dispatch.Tenant
	group   *groups.Group
	waiters map[string]*waitQueue
	stats   GroupStats
	debtors map[debtor]*cache.Cache // with the cache that each has put in debt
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
	h.workers.Go(func() { h.recovering(func() { work(h.life) }) })
}

// OnCommit has fn called at the end of each atomic unit of work: a command with
// all that it ran, a posted function, a timer, or a slice of upkeep. The changes
// that [cache.Pool.Observe] reported since the last call belong together. Fn is
// called very often, and must not change any cache. It cannot be removed.
func (h *Host) OnCommit(fn func()) { h.commits = append(h.commits, fn) }

// Shutdown asks the server to stop, as when its context ends. Its Run returns
// cause, which may be nil. Any goroutine may call it.
func (h *Host) Shutdown(cause error) { h.config.Shutdown(cause) }

func (h *Host) notify(hooks []func(*Conn), cn *Conn) {
	for _, hook := range hooks {
		h.safely(func() { hook(cn) })
	}
}
