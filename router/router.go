package router

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/routing"
)

// A Dialect says whether the commands of a connection name their group.
type Dialect uint8

// The dialects, with how each spells the route "set :group :key :value".
const (
	GroupDialect = Dialect(dispatch.GroupDialect) // set users ann 1
	RedisDialect = Dialect(dispatch.RedisDialect) // select users, then set ann 1
)

// A Handler runs one command, on the consumer goroutine. It either writes
// exactly one reply and returns nil, or returns an error, which replaces
// whatever it wrote. If it panics, calls runtime.Goexit, or writes no reply, two, or half of one, the
// client gets one error and the cause is logged.
type Handler func(*Context) error

// Middleware wraps a handler. It sees only commands that matched their route
// and passed the guards.
type Middleware func(next Handler) Handler

// A Router holds routes, and the hooks around them. Build it on one goroutine,
// then give it to one server; after that, its methods that register panic.
type Router struct {
	access //lint:ignore U1000 package private uses it
	*registry
	*scope
	plugin string
	types  typeScope
}

// A registry is what a router shares with its sub-routers.
type registry struct {
	routes        []*Route
	byCommand     map[string][]*Route
	notFound      Handler
	notFoundFlags Flag
	plugins       []installed
	hooks         hooks
	bound         atomic.Bool
}

// A scope is what a sub-router adds to the routes registered through it.
type scope struct {
	parent     *scope
	prefix     string
	options    []Option
	middleware []Middleware
}

// New returns a router with no routes.
func New() *Router {
	return &Router{registry: &registry{byCommand: map[string][]*Route{}}, scope: new(scope), types: builtinTypes()}
}

// Handle registers h for the commands that match pattern; the package comment
// gives the syntax. It panics if the pattern is malformed, or if some command
// would match it and an earlier route equally well.
func (r *Router) Handle(pattern string, h Handler, options ...Option) {
	route := r.newRoute(pattern, h, options)
	rivals := r.rivalsOf(route)
	if slices.ContainsFunc(rivals, route.givesWayTo) {
		return
	}
	for _, other := range rivals {
		if !other.givesWayTo(route) && route.conflicts(other) {
			panic(fmt.Sprintf("router: %s is ambiguous with %s; use Replace to take over a route", route.describe(), other.describe()))
		}
	}
	r.remove(rivals, func(other *Route) bool { return other.givesWayTo(route) })
	r.add(route)
}

// Replace is like Handle, but first removes the routes that the new one would
// be ambiguous with. It panics if there are none.
func (r *Router) Replace(pattern string, h Handler, options ...Option) {
	route := r.newRoute(pattern, h, options)
	rivals := r.rivalsOf(route)
	if !slices.ContainsFunc(rivals, route.conflicts) {
		panic(fmt.Sprintf("router: %s replaces no route", route.describe()))
	}
	r.remove(rivals, route.conflicts)
	r.add(route)
}

// command returns the first word of the route's name, which is empty if it begins with a parameter.
func (r *Route) command() string {
	command, _, _ := strings.Cut(r.name, "|")
	return command
}

// rivalsOf returns the routes that could match the same command as a new one.
func (r *registry) rivalsOf(route *Route) []*Route {
	if route.name == "" {
		return slices.Clone(r.routes)
	}
	return slices.Concat(r.byCommand[route.command()], r.byCommand[""])
}

func (r *registry) add(route *Route) {
	r.routes, r.byCommand[route.command()] = append(r.routes, route), append(r.byCommand[route.command()], route)
}

func (r *registry) remove(rivals []*Route, goes func(*Route) bool) {
	for _, route := range rivals {
		if goes(route) {
			is := func(other *Route) bool { return other == route }
			r.routes, r.byCommand[route.command()] = slices.DeleteFunc(r.routes, is), slices.DeleteFunc(r.byCommand[route.command()], is)
		}
	}
}

// Use wraps every route of r and its sub-routers in middleware, whether the
// route was registered earlier or later. The first given is outermost.
func (r *Router) Use(middleware ...Middleware) {
	r.mustBeOpen()
	r.middleware = append(r.middleware, middleware...)
}

// Sub returns a sub-router whose routes begin with prefix, which may be empty,
// and have the given options. Its middleware applies to its own routes only.
func (r *Router) Sub(prefix string, options ...Option) *Router {
	sub := *r
	sub.scope = &scope{parent: r.scope, prefix: r.prefix + prefix + " ", options: slices.Concat(r.options, options)}
	return &sub
}

// NotFound replaces the error for an unknown command or subcommand with a
// handler. It reads the command with [Context.Words], and runs behind the
// guards and the top router's middleware, as a route that [Writes]. Of r's own options
// it takes only [Overlaps].
func (r *Router) NotFound(h Handler) {
	r.mustBeOpen()
	r.notFound, r.notFoundFlags = h, r.optionFlags()&Overlapping
}

// Routes returns all routes, those of sub-routers too, sorted by pattern.
func (r *Router) Routes() []*Route {
	return slices.SortedFunc(slices.Values(r.routes), func(a, b *Route) int {
		return strings.Compare(a.sortKey, b.sortKey)
	})
}

func (r *Router) mustBeOpen() {
	if r.bound.Load() {
		panic("router: cannot change a router that has been given to a server")
	}
}

func (r *Router) newRoute(pattern string, h Handler, options []Option) *Route {
	r.mustBeOpen()
	route := &Route{pattern: strings.Trim(r.prefix+pattern, routing.Space), plugin: r.plugin, scope: r.scope, handler: h}
	for _, option := range slices.Concat(r.options, options) {
		option(route)
	}
	if err := route.build(r.types); err != nil {
		panic(fmt.Sprintf("router: %s: %v", route.describe(), err))
	}
	return route
}

// build compiles the pattern, and derives what the options left unsaid.
func (r *Route) build(types typeScope) error {
	pieces, err := routing.Parse(r.pattern)
	if err != nil {
		return err
	}
	r.grouped = slices.ContainsFunc(pieces, routing.Piece.IsGroup)
	for _, d := range dialects {
		compiled, err := routing.Compile(pieces, d == RedisDialect, types.find)
		if err != nil {
			return err
		}
		if r.mismatch != nil {
			compiled.Mismatch = r.explainMismatch
		}
		r.pattern, r.name = compiled.Pattern, compiled.Name
		pieces := compiled.Pieces
		r.forms[d] = &form{Form: *compiled, route: r, dialect: d, args: sync.OnceValue(func() []Arg { return argsOf(pieces) })}
	}
	r.sortKey = routing.Lower(r.pattern)
	f := r.forms[GroupDialect]
	switch {
	case r.handler == nil:
		return errors.New("the handler is nil")
	case r.findKeys != nil && !slices.ContainsFunc(f.Slots, func(s routing.Slot) bool { return s.Kind != routing.Literal && s.Name == r.keysFrom }):
		return fmt.Errorf("Keys names %q, which is not a parameter", r.keysFrom)
	}
	r.flags |= flagsOfCommand(r.name)
	if r.Is(Admin) {
		r.flags |= Urgent | NoScript
	}
	touchesData := r.grouped || r.findKeys != nil || slices.ContainsFunc(f.Slots, func(s routing.Slot) bool { return s.Key })
	if touchesData && !r.Is(Write|Admin|Runner) {
		r.flags |= ReadOnly
	}
	return nil
}

func (r *Route) conflicts(other *Route) bool {
	return routing.Ambiguous(&r.forms[GroupDialect].Form, &other.forms[GroupDialect].Form) ||
		routing.Ambiguous(&r.forms[RedisDialect].Form, &other.forms[RedisDialect].Form)
}

// explainMismatch runs on a reactor, where nothing else would catch a panic.
func (r *Route) explainMismatch(word []byte) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = newFault("the Mismatch function panicked", v)
		}
	}()
	return r.mismatch(word)
}

// givesWayTo implements [Fallback]. A command covers its subcommands.
func (r *Route) givesWayTo(other *Route) bool {
	return r.fallback && !other.fallback &&
		(strings.HasPrefix(r.name+"|", other.name+"|") || strings.HasPrefix(other.name, r.name+"|") || r.conflicts(other))
}

func (r *Route) describe() string {
	if r.plugin == "" {
		return fmt.Sprintf("pattern %q", r.pattern)
	}
	return fmt.Sprintf("pattern %q (plugin %s)", r.pattern, r.plugin)
}

// allMiddleware returns the route's own middleware and that of its scopes, the outermost first.
func (r *Route) allMiddleware() []Middleware {
	all := r.middleware
	for s := r.scope; s != nil; s = s.parent {
		all = slices.Concat(s.middleware, all)
	}
	return all
}

// wrapped returns the handler inside its middleware.
func (r *Route) wrapped() Handler {
	h := r.handler
	for _, middleware := range slices.Backward(r.allMiddleware()) {
		h = middleware(h)
	}
	return h
}
