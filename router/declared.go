package router

// This file finds handlers that use a key which their route does not declare, and which
// therefore passes ACLs, sharding and client tracking unseen.

import (
	"bytes"
	"slices"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/private"
)

// Checking has a cost, so after a route's first commands it is done for a sample.
const (
	alwaysChecked = 1000
	checkedOneIn  = 256
	maxDeclared   = 64 // a command with more words or keys is passed over
)

// A keyCheck is the host's record for one route.
type keyCheck struct {
	runs   uint64
	warned bool
}

// watchKeys is called as a handler is about to run.
func (c *Context) watchKeys() {
	h := c.host
	check := &h.keyChecks[c.form.route.index]
	check.runs++
	if check.runs > alwaysChecked && check.runs%checkedOneIn != 0 && !h.config.Strict {
		return
	}
	if c.declared == nil && !check.warned && c.req.Err == nil && len(c.req.Words) <= maxDeclared && c.w.out != nil {
		start := len(c.lists)
		c.lists = append(c.lists, nil) // so that the result is not nil
		h.recovering(func() { c.lists = c.form.appendKeys(new(pace.Meter), c.lists, c.req) })
		c.declared = slices.Clip(c.lists[start:])
	}
	private.Of[cache.Pool]().WatchKeys(h.pool)
}

// declare counts a key as declared, since the handler has asked about it.
func (c *Context) declare(key []byte) {
	c.declared = append(c.declared, bytes.Clone(key))
	if len(c.declared) > maxDeclared {
		c.declared = nil
	}
}

// checkDeclared is given each key that a watched unit looks up.
func (h *Host) checkDeclared(key []byte) {
	c := h.current
	if c == nil || c.declared == nil || slices.ContainsFunc(c.declared[1:], func(k []byte) bool { return bytes.Equal(k, key) }) {
		return
	}
	c.declared, h.keyChecks[c.form.route.index].warned = nil, true
	level := zap.WarnLevel
	if h.config.Strict {
		level = zap.ErrorLevel
	}
	h.Logger().Log(level, "a handler used a key that its route does not declare, so key ACLs do not see it; "+
		"mark the parameter <key>, use router.Keys, or ask Conn.CheckKey first", zap.String("route", c.form.route.pattern))
}
