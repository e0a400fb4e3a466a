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
	charged int64 // see account
}

func (p *plugin) namespaceOf(c *router.Context) (*namespace, error) {
	g, err := c.Namespace()
	if err != nil {
		return nil, err
	}
	if p.latest == nil || p.latest.group != g {
		if p.namespaces[g] == nil {
			p.namespaces[g] = &namespace{group: g, functions: &functions{stale: true}}
			p.namespaces[g].scripts = store{limit: &p.cacheSize, yield: p.host.Yield}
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

// account charges the namespace's group for what it keeps between commands.
func (p *plugin) account(n *namespace) {
	size := n.scripts.size + n.functions.size()
	for _, spare := range n.spares {
		size += spare.size()
	}
	if size != n.charged {
		p.host.ChargeGroup(n.group, size-n.charged)
		n.charged = size
	}
}

func (p *plugin) groupChanged(g *groups.Group, event groups.Event) {
	if event == groups.Dropped {
		delete(p.namespaces, g)
		p.latest = nil
	}
}

func (p *plugin) libraryChanged(g *groups.Group, _, _ string) {
	if n := p.namespaces[g]; n != nil {
		n.functions.stale, n.spares = true, nil
	}
}

func (p *plugin) report(c *router.Context, info *router.Info) {
	n, err := p.namespaceOf(c)
	if err != nil {
		return
	}
	f := p.currentFunctions(n)
	info.Set("number_of_cached_scripts", len(n.scripts.bySum))
	info.Set("used_memory_scripts", n.scripts.size)
	info.Set("number_of_functions", len(f.byName))
	info.Set("number_of_libraries", len(f.libraries))
	info.Set("used_memory_functions", sizeOf(f.libraries))
}
