package script

// This file keeps the scripts and functions of each namespace: an isolated group's, or those
// that all other groups share.

import (
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

type namespace struct {
	group     *groups.Group
	scripts   store
	functions *functions
	// spares are further copies of the libraries, for while a parked call has the first.
	spares  []*functions
	inUse   []*functions // the copies that commands have taken
	dropped bool         // with its group

	charged, droppable int64 // bytes, as account last found them
}

func (p *plugin) namespaceOf(c *router.Context) (*namespace, error) {
	g, err := c.Namespace()
	if err != nil {
		return nil, err
	}
	if p.latest == nil || p.latest.group != g {
		if p.namespaces[g] == nil {
			p.namespaces[g] = &namespace{group: g, functions: &functions{stale: true}}
		}
		p.latest = p.namespaces[g]
	}
	return p.latest, nil
}

// inNamespace makes a handler of a function that works in the command's namespace.
func (p *plugin) inNamespace(handle func(*router.Context, *namespace) error) router.Handler {
	return func(c *router.Context) error {
		n, err := p.namespaceOf(c)
		if err != nil {
			return err
		}
		defer p.account(n)
		return handle(c, n)
	}
}

func (p *plugin) groupChanged(g *groups.Group, event groups.Event) {
	switch n := p.namespaces[g]; {
	case n == nil:
	case event == groups.Dropped:
		n.dropped, p.latest = true, nil
		p.account(n)
		delete(p.namespaces, g)
	default:
		_ = p.makeRoom(n, 0) // under a lower quota, what cannot be dropped stays
	}
}

func (p *plugin) libraryChanged(g *groups.Group, _, _ string) {
	if n := p.namespaces[g]; n != nil {
		n.functions.stale, n.spares = true, nil
		p.account(n)
	}
}

func (p *plugin) report(c *router.Context, info *router.Info) {
	n, err := p.namespaceOf(c)
	if err != nil {
		return
	}
	f := p.latestFunctions(c, n)
	info.Set("number_of_cached_scripts", len(n.scripts.bySum))
	info.Set("used_memory_scripts", n.scripts.size)
	info.Set("number_of_functions", len(f.byName))
	info.Set("number_of_libraries", len(f.libraries))
	info.Set("used_memory_functions", f.code)
}
