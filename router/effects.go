package router

// This file runs routes that no client can reach, to repeat the commands of a log or a primary.

import (
	"math"
	"sync"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// AddEffects has [cache.Cache.Apply] know some more commands in a server's groups, unless it does
// already. It runs them with the routes of plugins, which are installed apart from the server's own
// and are never started: no client reaches them, and no guard, middleware or observer of commands
// sees them run. It is for a plugin that replays [cache.Recipe] commands. Their names are in upper case.
func AddEffects(registry *groups.Registry, commands []string, plugins ...Plugin) {
	s, _ := private.Of[cache.Pool]().Scheduler(registry.Pool()).(scheduler)
	h := s.Host
	routes := sync.OnceValue(func() *table { return h.newHiddenTable(plugins) })
	conn := &Conn{host: h, link: new(nullLink), user: "(trusted)", dialect: RedisDialect, maxReply: math.MaxInt / 2}
	for _, command := range commands {
		private.Of[cache.Pool]().AddEffect(h.pool, command, func(c *cache.Cache, words [][]byte) error {
			return conn.runHidden(routes(), h.tenantOfCache(c), words)
		})
	}
}

func (h *Host) newHiddenTable(plugins []Plugin) *table {
	r := New()
	r.Install(plugins...)
	t := newTable(r)
	for _, f := range t.forms {
		f.route.index, f.route.checksKeys = h.table.unknown.index, false
	}
	return t
}

// runHidden runs a command's handler in a group, as part of the open unit, and drops its reply.
func (cn *Conn) runHidden(routes *table, in *tenant, words [][]byte) error {
	req := &request{Words: words, Marks: make([]byte, len(words))}
	routes.Match(dispatch.RedisDialect, req)
	switch {
	case req.Err != nil:
		return req.Err
	case in == nil:
		return cache.ErrDropped
	}
	h, f := cn.host, routes.forms[req.Route]
	c := h.newContext(cn, f, req)
	defer h.recycle(c)
	c.tenant, c.admitted = in, true
	c.parent = &Context{host: h, conn: cn, form: f, req: req} // so that it cannot wait
	c.w.begin(h.meter, new([]byte), cn.maxReply, false)
	return c.invokeSafely(f.route.handler)
}
