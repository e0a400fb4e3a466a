package router

import (
	"slices"
	"strings"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/routing"
)

type request = dispatch.Request

var dialects = [...]Dialect{GroupDialect, RedisDialect}

// A form is a route in one dialect.
type form struct {
	route   *Route
	dialect Dialect
	routing.Form
	args func() []Arg
}

// A table is a router's routes, arranged for matching. It never changes, so the
// reactors share it without a lock.
type table struct {
	routes    []*Route // sorted by pattern
	forms     []*form  // by ID
	byDialect [len(dialects)]*routing.Table

	// These stand in when no route matches.
	unknown, help *Route
}

func newTable(r *Router) *table {
	t := &table{routes: r.Routes()}
	top := *r
	for top.parent != nil {
		top.scope = top.parent
	}
	notFound := r.notFound
	if notFound == nil {
		notFound = func(c *Context) error { return c.req.Err }
	}
	t.unknown = top.newRoute(":command [*args]", notFound, []Option{Writes(), Flags(r.notFoundFlags)})
	t.help = top.newRoute(":command help", t.listSubcommands, []Option{Flags(WhileLoading), Yields(), Categories("connection")})

	for i, route := range append(slices.Clip(t.routes), t.unknown, t.help) {
		route.index, route.chain = i, route.wrapped()
		route.yields = route.Is(Yielding) && r.hooks.wholeGuards == 0 && !slices.ContainsFunc(route.allMiddleware(), Middleware.keepsWhole)
		route.checksKeys = route != t.unknown && !route.Is(Admin|Runner|RunsTransaction|IndirectKeys)
		for _, f := range route.forms {
			f.ID = int32(len(t.forms))
			t.forms = append(t.forms, f)
		}
	}
	for _, d := range dialects {
		forms := make([]*routing.Form, len(t.routes))
		for i, route := range t.routes {
			forms[i] = &route.forms[d].Form
		}
		t.byDialect[d] = routing.NewTable(forms, routing.Options{
			Unknown: &t.unknown.forms[d].Form, Help: &t.help.forms[d].Form,
			UnknownRuns: r.notFound != nil, Hints: d == GroupDialect,
		})
	}
	return t
}

// Match implements [dispatch.Engine].
func (t *table) Match(d dispatch.Dialect, req *request) {
	f, err := t.byDialect[d].Match(req.Words, req.Marks)
	req.Route, req.Class, req.Err = f.ID, dispatch.Data, err
	if t.forms[f.ID].route.Is(Urgent) {
		req.Class = dispatch.Urgent
	}
}

// listSubcommands answers HELP for each command that has subcommands.
func (t *table) listSubcommands(c *Context) error {
	name := routing.Lower(c.Bytes("command"))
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
