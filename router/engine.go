package router

// This file is the router as the executor sees it: engine and session implement the
// interfaces of package dispatch. A session's Run is in turn.go.

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"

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
		tenants: map[string]*tenant{}, conns: map[int64]*Conn{},
		counts:   counts{errorCodes: map[string]int64{}},
		readOnly: readOnly{logged: map[refusedWriter]bool{}}, overdrafts: overdrafts{seed: maphash.MakeSeed(), owing: map[*tenant]struct{}{}},
	}
	r.bound.Store(true)
	h.units.commits, h.round.end = []func(){h.commitCaches}, h.callBeforeReplies
	h.counts.routes = make([]RouteStats, h.table.help.index+1)
	h.keyChecks = make([]keyCheck, len(h.counts.routes))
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
	h.meter, h.parking.holders = private.Of[cache.Pool]().SetScheduler(h.pool, scheduler{h}), map[*cache.Cache]*task{}
	h.meter.Always = h.config.ParkAlways
	h.storage, _ = FindPlugin[Storage](h)
	h.warnOfWholeUnits()
	h.warnOfHiddenRoutes()
	h.watchRemovals()
	private.Of[cache.Pool]().SetKeyWatcher(h.pool, h.checkDeclared)
	h.background.ctx, h.background.cancel = context.WithCancel(context.Background())
	defer func() {
		if err != nil {
			err = errors.Join(err, e.Stop())
		}
	}()
	h.setTime(h.monotonic())
	if err := h.openGroups(); err != nil {
		return err
	}
	h.watchSystem()
	h.warnOfSystemLimit()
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
		h.lifecycle.started++
	}
	h.lifecycle.serving = true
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

func (e engine) Stop() (err error) {
	h := e.h
	h.background.cancel()
	h.setTime(h.monotonic())
	h.lifecycle.serving, h.readOnly.pauses, h.readOnly.whenReady = false, 0, nil
	h.enforceReadOnly() // a plugin may write what it holds as it stops
	for _, p := range slices.Backward(h.plugins[:h.lifecycle.started]) {
		if stopper, ok := p.Plugin.(Stopper); ok {
			if stopErr := h.callPlugin(stopper.Stop); stopErr != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", p.name, stopErr))
			}
			h.endUnit()
		}
	}
	h.awaitWorkers()
	h.pool.Close()
	h.faults.shield.Close()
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
	if !cn.InProcess() {
		cn.splicer, _ = link.(dispatch.Splicer)
	}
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

// A session is a Conn as the executor sees it.
type session struct{ *Conn }

func (s session) Tenant(req *request) *dispatch.Tenant {
	return &s.chargedTenant(s.host.table.forms[req.Route], req).Tenant
}

// OnlyReplies reports that a request would do nothing but reply, so that the
// executor may skip it for a client that has gone. In a transaction even a read
// counts, since refusing it would abort the rest.
func (s session) OnlyReplies(req *request) bool {
	route := s.host.table.forms[req.Route].route
	return s.divert == nil && route.Is(ReadOnly) && !route.Is(Blocking)
}

func (s session) Close() {
	cn, h := s.Conn, s.host
	if cn.parked != nil {
		h.finish(cn.parked)
	}
	cn.Charge(-cn.holds)
	cn.closing, cn.closed = true, true
	h.setTime(h.monotonic())
	if c := cn.running; c != nil {
		c.suspension.cancel()
		cn.running = nil
	}
	cn.cancelSlots()
	if cn.link.WasCut() {
		h.noteIncident(cn.charged, "disconnected", cn, 0)
	}
	h.notify(h.hooks.disconnect, cn)
	cn.leave()
	delete(h.conns, cn.id)
	h.endUnit()
}
