package router

// This file is the API by which a long command lets other groups go on. How it is parked
// is in task.go, and who waits for it in held.go.

import (
	"reflect"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/private"
)

// Yields lets a long command be parked, so that it keeps only its own group waiting. The
// command stays atomic: until it ends, nothing else reads or changes that group, its clock
// stands still, and its slices stay valid.
//
// It can be parked in any method of a cache, its group or its [Writer], in [Context.Call],
// and in [Context.Yield]. Other groups' commands run meanwhile, of this route too. So at
// those points the handler must not be halfway through changing Go state that they share.
// If it uses a second group, flag it [CrossesGroups].
//
// Nothing is parked beneath or after code that has not agreed to it in this way. For
// middleware see [AllowYield], and for an observer of changes [cache.Pool.ObserveInterleaved].
// A guard or an observer of commands agrees by being added to a sub-router with this option:
//
//	r.Sub("", router.Yields()).Guard(check)
func Yields() Option { return Flags(Yielding) }

// AllowYield marks middleware beneath which a command may be parked: see [Yields]. Other
// commands may then enter and leave it while it is inside next.
func AllowYield(m Middleware) Middleware { return yieldingMiddleware{m}.wrap }

type yieldingMiddleware struct{ inner Middleware }

func (y yieldingMiddleware) wrap(next Handler) Handler { return y.inner(next) }

// keepsWhole recognises what AllowYield returns by its code, since a func has no other mark.
func (m Middleware) keepsWhole() bool {
	return reflect.ValueOf(m).Pointer() != reflect.ValueOf(yieldingMiddleware{}.wrap).Pointer()
}

// yields reports whether what is added to the router agrees to parking.
func (r *Router) yields() bool { return r.optionFlags()&Yielding != 0 }

// optionFlags returns the flags that r gives to its routes.
func (r *Router) optionFlags() Flag {
	var probe Route
	for _, option := range r.options {
		option(&probe)
	}
	return probe.flags
}

// warnOfWholeUnits tells the operator if some code keeps routes that yield from doing so.
func (h *Host) warnOfWholeUnits() {
	var kept []string
	for _, route := range h.table.routes {
		if route.Is(Yielding) && !route.yields {
			kept = append(kept, route.name)
		}
	}
	if len(kept) > 0 {
		h.Logger().Info("a guard or middleware keeps some commands from yielding, so a long one makes every group wait; see router.Yields",
			zap.Int("routes", len(kept)), zap.String("first", kept[0]))
	}
}

// withoutParking runs code that has not agreed to parking, and leaves nothing half done.
func (h *Host) withoutParking(fn func()) {
	if t := h.parking.task; t != nil && t.mayPark {
		t.mayPark = false
		defer func() { t.mayPark = true }()
	}
	fn()
}

// Yield is a point at which the command may be parked, if its route [Yields]. Call it in a
// loop that uses neither a cache nor the reply, at least every 100 µs. It takes about 15 ns.
func (c *Context) Yield() { c.host.Yield() }

// Await runs slow work, such as a network call, in the middle of a command, which unlike one that
// uses [Context.Defer] stays atomic. If the route [Yields], the command is parked meanwhile, and only
// its own group waits. Otherwise every client does, so work must bound its own time. It may run on
// another goroutine, and must not use the Context or a cache.
func (c *Context) Await(work func()) { c.host.Await(work) }

// Await is [Context.Await] for code that has no command at hand, such as a snapshot's visitor.
func (h *Host) Await(work func()) {
	if (scheduler{h}).CanPark() {
		h.parking.task.parkDuring(work)
	} else {
		work()
	}
}

// Offload is Await for work that keeps a processor busy, and cannot yield. Only so many run at once
// that the consumer keeps a processor.
// If work makes one large allocation, allocates is its size, for which the collector is then prepared; otherwise it is 0.
func (c *Context) Offload(allocates int, work func()) { scheduler{c.host}.Offload(allocates, work) }

// Yield is [Context.Yield] for code that has no command at hand, such as an observer.
func (h *Host) Yield() { scheduler{h}.Checkpoint() }

// Grow is [slices.Grow], but yields while it allocates and copies a large slice. In a handler, a
// large slice counts toward the client's limits until the command ends. If they have no room for it,
// and the command has yet to write, Grow does not return: the command ends with an OOM error.
func Grow[T any](h *Host, s []T, n int) []T { return pace.Grow(h.meter, s, n) }

// Append adds one element to s, and yields as [Grow] does.
func Append[T any](h *Host, s []T, v T) []T { return pace.Append(h.meter, s, v) }

// AppendBytes adds bytes to dst, and yields while it copies many.
func AppendBytes(h *Host, dst, src []byte) []byte { return pace.AppendBytes(h.meter, dst, src) }

// Hold returns once no parked command holds g, which is then this command's until it ends.
// Using a group's cache does the same, so only a command that reads and then changes a
// group's settings needs it.
func (c *Context) Hold(g *groups.Group) { private.Of[cache.Pool]().Enter(g.Cache()) }

// HoldAll is Hold for a command that is flagged [CrossesGroups], which calls it before it uses any
// cache. If a script holds one of the groups, the command waits for it while holding none, not
// even its own, so that their clients need not wait as well. The error is for a command whose own
// group was dropped meanwhile. Any of the others may have been, too.
func (c *Context) HoldAll(all ...*groups.Group) error {
	h := c.host
	if len(h.parking.parked) == 0 || c.parent != nil {
		return nil // the caches are entered as they are used
	}
	needed := map[*cache.Cache]bool{}
	if c.tenant != nil {
		all = append(slices.Clip(all), c.tenant.group)
	}
	for _, g := range all {
		needed[g.Cache()] = true
	}
	blocks := func(t *task) bool {
		return followsScript(t) && slices.ContainsFunc(t.held, func(held *cache.Cache) bool { return needed[held] })
	}
	if h.findParked(blocks) != nil && (scheduler{h}).CanPark() && private.Of[cache.Pool]().Leave(h.pool) {
		h.awaitNone(blocks)
	}
	for _, g := range all {
		if !g.Dropped() {
			c.Hold(g)
		}
	}
	if c.tenant != nil && c.tenant.group.Dropped() {
		return cache.ErrDropped
	}
	return nil
}

// WhenFree calls fn at once, unless a parked command holds g. Then it runs fn afterwards, as a
// unit of its own. Fn must use no other group. It is for timers and posted functions, which
// cannot be parked: one that uses a held group first runs the parked command to its end,
// while every client waits. Call it before using any cache.
func (h *Host) WhenFree(g *groups.Group, fn func()) {
	if holder := h.parking.holders[g.Cache()]; holder != nil && !holder.isRunning() {
		holder.onEnd(func() { h.afterUnit(func() { h.WhenFree(g, fn) }) })
		return
	}
	defer func(was bool) { h.parking.confined = was }(h.parking.confined)
	h.parking.confined = true
	fn()
}

// StartYielding has fn run after the current unit of work, as a unit of its own that may be
// parked as a command is: see [Yields]. It is for a plugin's own long work. Flags may have [Write]
// and [CrossesGroups].
func (h *Host) StartYielding(flags Flag, fn func()) {
	h.afterUnit(func() {
		t := &task{host: h, tenant: &h.parking.background}
		t.start(t.unit(func() {
			t.allowParking(flags&CrossesGroups == 0, h.monotonic())
			t.mayWrite = flags&Write != 0
			h.recovering(fn)
		}))
	})
}

// OnPark has fn called whenever a unit of work is set aside before its end, until stop is
// called. It is for a plugin that keeps state about the open unit. Fn takes that state away, and returns a function that
// puts it back, or nil. Neither may use a cache.
func (h *Host) OnPark(fn func() (restore func())) (stop func()) {
	p := &h.parking
	p.hooks = append(p.hooks, &fn)
	return func() {
		p.hooks = slices.DeleteFunc(slices.Clone(p.hooks), func(hook *parkHook) bool { return hook == &fn })
	}
}

type parkHook = func() (restore func())

// BeforeCommit has fn called once, as the open unit of work ends. Unlike the functions of
// [Host.OnCommit] it may be parked, and may read the caches that the unit has used.
func (h *Host) BeforeCommit(fn func()) { h.units.beforeCommit = append(h.units.beforeCommit, fn) }
