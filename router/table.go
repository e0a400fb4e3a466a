package router

import (
	"slices"
	"strings"

	"github.com/respmux/respmux/internal/request/dispatch"
)

type request = dispatch.Request

// A table is a router's routes, arranged for matching. It never changes, so the
// reactors share it without a lock.
type table struct {
	routes   []*Route // sorted by pattern
	forms    []*form  // by id
	roots    [2]node  // by dialect
	commands map[string][]*Route
	parents  map[string]bool // commands that have subcommands

	// These stand in when no route matches. They are not in the trie.
	unknown, help *Route
	hasNotFound   bool
}

func newTable(r *Router) *table {
	t := &table{routes: r.Routes(), commands: map[string][]*Route{}, parents: map[string]bool{}}
	top := *r
	for top.parent != nil {
		top.scope = top.parent
	}
	notFound := r.notFound
	t.hasNotFound = notFound != nil
	if !t.hasNotFound {
		notFound = func(c *Context) error { return c.req.Err }
	}
	t.unknown = top.newRoute(":command [*args]", notFound, []Option{Writes()})
	t.help = top.newRoute(":command help", t.listSubcommands, []Option{Flags(WhileLoading), Categories("connection")})

	for i, route := range append(slices.Clip(t.routes), t.unknown, t.help) {
		route.index, route.chain = i, route.wrapped()
		for _, f := range route.forms {
			f.id = int32(len(t.forms))
			t.forms = append(t.forms, f)
		}
	}
	for _, route := range t.routes {
		for d, f := range route.forms {
			t.roots[d].insert(f)
		}
		if route.name != "" {
			t.commands[route.name] = append(t.commands[route.name], route)
		}
		if parent, _, ok := strings.Cut(route.name, "|"); ok {
			t.parents[parent] = true
		}
	}
	return t
}

// Match implements [dispatch.Engine].
func (t *table) Match(d dispatch.Dialect, req *request) {
	var m matcher // not a literal, whose copying stalls
	m.words, m.marks = req.Words, req.Marks
	f := t.roots[d].find(&m, 0)
	req.Err = nil
	if f == nil {
		f, req.Err = t.explain(Dialect(d), req)
	}
	req.Route, req.Class = f.id, dispatch.Data
	if f.route.Is(Urgent) {
		req.Class = dispatch.Urgent
	}
}

// listSubcommands answers HELP for each command that has subcommands.
func (t *table) listSubcommands(c *Context) error {
	name := lower(c.Bytes("command"))
	lines := []string{strings.ToUpper(name) + " has these subcommands:"}
	for _, route := range t.routes {
		if strings.HasPrefix(route.name, name+"|") {
			lines = append(lines, route.Usage(c.form.dialect))
			if route.summary != "" {
				lines = append(lines, "    "+route.summary)
			}
		}
	}
	w := c.Reply()
	w.Array(len(lines))
	for _, line := range lines {
		w.Status(line)
	}
	return nil
}
