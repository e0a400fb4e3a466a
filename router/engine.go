package router

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// internalAPI has the methods that the packages respmux and routertest call through private.Of[Router].
type (
	internalAPI struct{}
	access      = private.Access[internalAPI]
)

// Bind closes the router to changes and gives it to a server.
func (internalAPI) Bind(r *Router, config dispatch.Config) (dispatch.Engine, *Host, error) {
	if r.bound.Load() {
		return nil, nil, errors.New("the router already has a server; build one router for each, since plugins keep state")
	}
	h := &Host{
		registry: r.registry, config: config, table: newTable(r),
		tenants: map[string]*tenant{}, conns: map[int64]*Conn{}, errorCodes: map[string]int64{},
		readOnly: readOnly{logged: map[refusedWriter]bool{}}, overdrafts: overdrafts{seed: maphash.MakeSeed()},
	}
	r.bound.Store(true)
	h.commits, h.endRound = []func(){h.settleCaches}, h.callBeforeReplies
	h.stats = make([]RouteStats, h.table.help.index+1)
	return engine{h, h.table}, h, nil
}

// An engine is a Host as the executor sees it.
type engine struct {
	h *Host
	*table
}

func (e engine) Start(loop dispatch.Loop) (err error) {
	h := e.h
	h.loop, h.pool = loop, cache.NewPool()
	h.life, h.endLife = context.WithCancel(context.Background())
	defer func() {
		if err != nil {
			err = errors.Join(err, e.Stop())
		}
	}()
	h.setTime(h.monotonic())
	if err := h.openGroups(); err != nil {
		return err
	}
	for _, fn := range h.hooks.beforeStart {
		if err := h.callPlugin(func(h *Host) error { fn(h); return nil }); err != nil {
			return err
		}
	}
	for _, p := range h.plugins {
		if starter, ok := p.Plugin.(Starter); ok {
			if err := h.callPlugin(starter.Start); err != nil {
				return fmt.Errorf("%s: %w", p.name, explainStart(err))
			}
			h.endUnit()
		}
		h.started++
	}
	h.serving = true
	private.Of[groups.Registry]().Guard(h.groups)
	if !h.Loading() {
		h.announceLoaded()
		h.endUnit()
	}
	for _, p := range h.hooks.periodic {
		h.repeat(p)
	}
	return nil
}

func explainStart(err error) error {
	if errors.Is(err, ErrLoading) || errors.Is(err, ErrReadOnly) {
		return fmt.Errorf("%w; write in Router.OnLoaded, not in Start, and only if Host.IsReplica is false", err)
	}
	return err
}

func (h *Host) openGroups() (err error) {
	for _, extend := range h.hooks.extensions {
		if err := extend(h); err != nil {
			return err
		}
	}
	if h.groups, err = private.Of[groups.Registry]().NewRegistry(h.pool, h); err != nil {
		return err
	}
	private.Of[cache.Pool]().SetLender(h.pool, h.lend)
	private.Of[cache.Pool]().OnUnchosenEviction(h.pool, h.warnOfEviction)
	h.groups.Observe(h.trackGroup)
	h.trackGroup(h.groups.Default(), groups.Added)
	if h.config.Prepare != nil {
		return h.config.Prepare(h.groups)
	}
	return nil
}

func (e engine) Stop() (err error) {
	h := e.h
	h.endLife()
	h.setTime(h.monotonic())
	h.serving, h.readOnly.pauses, h.readOnly.whenReady = false, 0, nil
	h.enforceReadOnly() // a plugin may write what it holds as it stops
	for _, p := range slices.Backward(h.plugins[:h.started]) {
		if stopper, ok := p.Plugin.(Stopper); ok {
			if stopErr := h.callPlugin(stopper.Stop); stopErr != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", p.name, stopErr))
			}
			h.endUnit()
		}
	}
	h.awaitWorkers()
	h.pool.Close()
	h.shield.Close()
	return err
}

func (e engine) Open(link dispatch.Link) dispatch.Session {
	h := e.h
	if h.busy == nil {
		h.setTime(h.monotonic())
	}
	h.lastID++
	cn := &Conn{
		host: h, link: link, out: link.Output(), id: h.lastID, user: "default",
		dialect: Dialect(link.Peer().Dialect), selected: h.tenants[groups.DefaultName],
		opened: h.now, active: h.now,
	}
	cn.resp3 = cn.InProcess() // the richer types make the better typed reply
	h.conns[cn.id] = cn
	h.notify(h.hooks.connect, cn)
	h.endUnit()
	return session{cn}
}

func (e engine) Due() dispatch.Time { return min(e.h.timers.due(), e.h.upkeepDue()) }

func (e engine) Tick(now dispatch.Time) {
	h := e.h
	h.beginJob(nil)
	defer h.endJob()
	h.setTime(now)
	h.runTimers(now)
	if h.pool.Due() <= h.pool.Now() {
		h.safely(h.pool.Maintain)
		h.endUnit()
	}
}

func (h *Host) warnOfEviction(c *cache.Cache) {
	if g := h.groups.Owner(c); g != nil {
		h.Logger().Warn("a full group has begun to evict keys, by a policy that nobody chose; "+
			"set maxmemory-policy or the group's policy, to noeviction if its keys must stay",
			zap.String("group", g.Name()), zap.String("policy", c.Config().Policy))
	}
}

// trackGroup keeps the tenants in step with the registry.
func (h *Host) trackGroup(g *groups.Group, event groups.Event) {
	if event == groups.Added {
		h.tenants[g.Name()] = &tenant{group: g}
	}
	t := h.tenants[g.Name()]
	t.Weight = 1 << (g.Settings().Priority - groups.Low)
	if event == groups.Dropped {
		delete(h.tenants, g.Name())
		h.dismissWaiters(t)
	}
}

// endUnit ends an atomic unit of work, and then runs the commands that it woke.
func (h *Host) endUnit() {
	if h.busy != nil {
		return // the unit of the command that serves others is still open
	}
	h.commit()
	if h.hasWoken() {
		h.wake()
	}
}

// afterUnit has fn run as a unit of its own once the current one has ended, before
// any command.
func (h *Host) afterUnit(fn func()) { h.next = append(h.next, fn) }

// commit ends a unit, and no more.
func (h *Host) commit() { h.safely(h.callCommits) }

func (h *Host) callCommits() { h.callAll(h.commits) }

// settleCaches is the first of the commits. An eviction calls observers.
func (h *Host) settleCaches() {
	h.readOnly.refusals = 0
	h.pool.Settle()
	if h.overdrafts.inUnit != nil {
		h.noteDebtors()
	}
}
