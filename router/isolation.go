package router

// This file makes an isolated group look like a server of its own.

import (
	"github.com/respmux/respmux/groups"
)

// home returns the tenant of the user's home group, or nil.
func (cn *Conn) home() *tenant {
	if cn.rights == nil || cn.rights.Home == "" {
		return nil
	}
	return cn.host.tenants[cn.rights.Home]
}

// IsolatedHome returns the user's home group if that is isolated, and otherwise nil. To such a
// client that group is the server: it is index 0, and INFO describes it alone.
func (cn *Conn) IsolatedHome() *groups.Group {
	if t := cn.home(); t != nil && t.group.Namespace() == t.group && t.group.Name() != groups.DefaultName {
		return t.group
	}
	return nil
}

// IndexOf returns the index by which the client knows a group.
func (cn *Conn) IndexOf(g *groups.Group) int {
	if g == cn.IsolatedHome() {
		return 0
	}
	return g.Index()
}

// groupName is [groups.Registry.Name] as the client sees the indexes.
func (cn *Conn) groupName(nameOrIndex string) (string, error) {
	if home := cn.IsolatedHome(); home != nil && nameOrIndex == "0" {
		return home.Name(), nil
	}
	return cn.host.groups.Name(nameOrIndex)
}

// Namespace returns the [groups.Group.Namespace] of the command's group, or of the selected one
// if it names none. It fails if that is an isolated group which has been dropped, or which the
// user may not use. Unlike [Context.Group] it changes nothing, so a guard may call it.
func (c *Context) Namespace() (*groups.Group, error) {
	t := c.tenant
	if t == nil {
		t = c.conn.chargedTenant(c.form, c.req)
	}
	g := t.group.Namespace()
	switch {
	case g == c.host.groups.Default():
		return g, nil
	case g.Dropped():
		return nil, Errorf("ERR", "%v: '%s'", groups.ErrNotFound, g.Name())
	}
	return g, c.conn.CheckGroup(g.Name())
}
