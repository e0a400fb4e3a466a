package router

// This file finds the group that a command works in.

import (
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// A tenant is the router's record for one group: its share of the consumer's time, its
// blocked clients and its counts. The group itself has the name, settings and data.
type tenant struct {
	dispatch.Tenant
	group       *groups.Group
	waiters     map[string]*waitQueue
	stats       GroupStats
	incidents   []Incident // the latest first
	account     dispatch.Account
	spared      *Conn // see spareForRemoved
	clients     int
	pluginBytes int64
	debtors     map[debtor]*cache.Cache // with the cache that each has put in debt
}

// Group returns the group that the command named with :group, or else the one
// that the connection has selected. If that has been dropped, or the user may
// not use it, Group does not return: the command ends with an error.
func (c *Context) Group() *groups.Group {
	if c.tenant == nil || c.tenant.group.Dropped() {
		if err := c.resolveGroup(); err != nil {
			panic(refusal{err})
		}
	}
	return c.tenant.group
}

// UsedGroup returns the group that the command has worked in so far, or nil if
// there is none. Unlike [Context.Group] it never fails, so an observer may call
// it. The group may have been dropped.
func (c *Context) UsedGroup() *groups.Group {
	if c.tenant == nil {
		return nil
	}
	return c.tenant.group
}

// Cache returns the keyspace of [Context.Group].
func (c *Context) Cache() *cache.Cache { return c.Group().Cache() }

// FindGroup returns the group with a name or an index, if the user may use it.
// A command that reaches into a second group gets it here.
func (c *Context) FindGroup(nameOrIndex string) (*groups.Group, error) {
	name, err := c.conn.groupName(nameOrIndex)
	if err != nil {
		return nil, err
	}
	if err := c.conn.CheckGroup(name); err != nil {
		return nil, err
	}
	return c.host.groups.Find(name)
}

// Groups returns the groups that the user may use, in order of index.
func (c *Context) Groups() []*groups.Group {
	return slices.DeleteFunc(c.host.groups.All(), func(g *groups.Group) bool { return !c.conn.mayUse(g.Name()) })
}

func (c *Context) resolveGroup() error {
	t := c.conn.findTenant(c.form, c.req)
	if t == nil {
		name := c.conn.selected.group.Name()
		if at := c.form.GroupAt; at >= 0 {
			name = string(c.req.Words[at])
		}
		g, err := c.FindGroup(name)
		if err != nil {
			return err
		}
		t = c.host.tenants[g.Name()]
	} else if err := c.conn.CheckGroup(t.group.Name()); err != nil {
		return err
	}
	c.tenant = t
	if c.overdraft.origin == nil {
		c.overdraft.origin = t
	}
	return nil
}

// findTenant returns the tenant of a request's group, or nil. It checks no rights.
func (cn *Conn) findTenant(f *form, req *request) *tenant {
	if f.GroupAt < 0 || f.GroupAt >= len(req.Words) {
		if cn.selected.group.Dropped() {
			// The selection is of a name: it follows a group that is made again.
			t := cn.host.tenants[cn.selected.group.Name()]
			if t == nil {
				return nil
			}
			cn.selected = t
		}
		return cn.selected
	}
	word := req.Words[f.GroupAt]
	if t := cn.named; t == nil || t.group.Name() != string(word) || t.group.Dropped() {
		cn.named = cn.host.tenants[string(word)]
		if cn.named == nil {
			name, _ := cn.groupName(string(word[:min(len(word), maxGroupName+1)]))
			return cn.host.tenants[name]
		}
	}
	return cn.named
}

// chargedTenant returns the tenant whose share of the consumer's time a request uses.
// That is the selected one if the request names a group that does not exist.
func (cn *Conn) chargedTenant(f *form, req *request) *tenant {
	if t := cn.findTenant(f, req); t != nil {
		return t
	}
	return cn.selected
}

// maxGroupName bounds what is copied of a word that should name a group.
const maxGroupName = 128

// tenantOf returns nil for a group that has been dropped.
func (h *Host) tenantOf(g *groups.Group) *tenant {
	if t := h.tenants[g.Name()]; t != nil && t.group == g {
		return t
	}
	return nil
}

func (h *Host) tenantOfCache(c *cache.Cache) *tenant {
	if g := h.groups.Owner(c); g != nil {
		return h.tenants[g.Name()]
	}
	return nil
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
	private.Of[cache.Pool]().SetLender(h.pool, lender{h})
	private.Of[cache.Pool]().OnUnchosenEviction(h.pool, h.warnOfEviction)
	h.groups.Observe(h.trackGroup)
	h.trackGroup(h.groups.Default(), groups.Added)
	if h.config.Prepare != nil {
		return h.config.Prepare(h.groups)
	}
	return nil
}

// trackGroup keeps the tenants in step with the registry.
func (h *Host) trackGroup(g *groups.Group, event groups.Event) {
	if event == groups.Added {
		h.tenants[g.Name()] = &tenant{group: g}
	}
	t := h.tenants[g.Name()]
	t.Weight = 1 << (g.Settings().Priority - groups.Low)
	h.limitClients(t)
	if event == groups.Dropped {
		delete(h.tenants, g.Name())
		h.chargeTenant(t, -t.pluginBytes)
		h.failWaiters(t)
	}
}

func (h *Host) warnOfEviction(c *cache.Cache) {
	if g := h.groups.Owner(c); g != nil {
		h.Logger().Warn("a full group has begun to evict keys, by a policy that nobody chose; "+
			"set maxmemory-policy or the group's policy, to noeviction if its keys must stay",
			zap.String("group", g.Name()), zap.String("policy", c.Config().Policy))
	}
}
