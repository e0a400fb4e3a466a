package router

import (
	"slices"
	"strings"

	"github.com/respmux/respmux/internal/request/routing"
)

// A Route is one registration: a pattern, its handler and what is declared
// about it. It does not change once registered, so any goroutine may read it.
type Route struct {
	pattern    string
	sortKey    string
	name       string
	plugin     string
	summary    string
	flags      Flag
	categories []string
	deniedBy   []string
	grouped    bool // the pattern has :group
	forms      [2]*form

	handler    Handler
	middleware []Middleware
	scope      *scope
	keysFrom   string
	findKeys   func(rest [][]byte) [][]byte
	flagsFrom  func(*Context) Flag
	fallback   bool
	mismatch   func(word []byte) error

	index      int     // position among the router's routes, once it serves
	chain      Handler // handler inside all its middleware, once it serves
	checksKeys bool    // see declared.go
	yields     bool    // it and all that runs around it have agreed to parking
}

// Pattern returns the pattern, with the prefix of any sub-router.
func (r *Route) Pattern() string { return r.pattern }

// Name returns the command's name as Redis spells it, such as "get" or
// "config|set". Routes may share one. It is empty if the pattern does not begin
// with a literal.
func (r *Route) Name() string { return r.name }

// Plugin returns the name of the plugin that registered the route, if any.
func (r *Route) Plugin() string { return r.plugin }

// Summary returns the text given to [Summary].
func (r *Route) Summary() string { return r.summary }

// Index returns a small number that no other route of the server has, so that an
// observer can keep its counts in a slice. The stand-ins for unknown commands
// and for HELP have one too, so it may exceed the number of [Host.Routes]. It is
// zero until the router has a server.
func (r *Route) Index() int { return r.index }

// Is reports whether the route has any of the flags.
func (r *Route) Is(flags Flag) bool { return r.flags&flags != 0 }

// Args returns the parsed pattern as it is typed in a dialect. It must not be changed.
func (r *Route) Args(d Dialect) []Arg { return r.forms[d].args() }

// Usage returns the pattern as it is typed in a dialect.
func (r *Route) Usage(d Dialect) string { return routing.Format(r.forms[d].Pieces) }

// Arity returns Redis's measure of the route in a dialect: the number of words,
// the name included, or minus the least number if there may be more.
func (r *Route) Arity(d Dialect) int { return r.forms[d].Arity() }

// Categories returns the route's ACL categories, without their "@": those given
// to [Categories], and those that follow from its flags, less those given to
// [DeniedBy].
func (r *Route) Categories() []string {
	var all []string
	add := func(when bool, names ...string) {
		for _, name := range names {
			if when && !slices.Contains(all, name) && !slices.Contains(r.deniedBy, "@"+name) {
				all = append(all, name)
			}
		}
	}
	add(r.Is(Write), "write")
	add(r.Is(ReadOnly), "read")
	add(true, r.categories...)
	add(r.Is(Admin), "admin", "dangerous")
	add(r.Is(Fast), "fast")
	add(!r.Is(Fast), "slow")
	add(r.Is(Blocking), "blocking")
	return all
}

// DeniedBy returns the names given to [DeniedBy]. They must not be changed.
func (r *Route) DeniedBy() []string { return r.deniedBy }

// A Flag is a fact about a route. The router acts on some; plugins such as
// scripting and access control act on the others.
type Flag uint32

// The flags.
const (
	// Write marks a route that may change data. See [Writes].
	Write Flag = 1 << iota
	// ReadOnly marks a route that only reads data. The router sets it on a route
	// that has a group or a key and none of Write, Admin and Runner.
	ReadOnly
	// Admin marks an administrator's command. It implies Urgent and NoScript.
	Admin
	// Urgent puts a command ahead of other connections' ordinary commands.
	Urgent
	// Fast promises constant or logarithmic time.
	Fast
	// Blocking marks a route that may wait for as long as its client likes.
	// Such a wait ends when the client's input does, and at shutdown.
	Blocking
	// Runner marks a route that touches data only through the commands it runs.
	Runner
	// Immediate exempts a route from [Conn.Divert], as EXEC and QUIT need.
	Immediate
	// NoScript keeps scripts from calling a route.
	NoScript
	// NoMulti keeps a route out of transactions.
	NoMulti
	// NoAuth lets a client use a route before it has logged in.
	NoAuth
	// WhileLoading lets a route run while stored data is still being read.
	WhileLoading
	// WhileBusy lets a route run during [Context.ServeOthers].
	WhileBusy
	// Secret marks a route whose words may hold a password, and are never shown.
	Secret
	// MovableKeys marks a route whose keys are found by a function. [Keys] sets it.
	MovableKeys
	// MayReplicate marks a route that may send something to replicas, as PUBLISH
	// does, and so waits while writes are paused. [Context.Is] also gives it to a
	// Write route, and to a Runner that is not ReadOnly.
	MayReplicate
	// WhileStale lets a route run on a replica that has lost its primary and serves
	// no stale data. The commands that it runs are still judged.
	WhileStale
	// WholeReply marks a route that replies with data that it has removed, such as
	// a pop. An error would lose that data, so when a client sends the command itself,
	// its reply may pass the output limit. It must hold no more than was removed.
	WholeReply
	// AllowOOM marks a route that may write when its group is full. See [Frees].
	AllowOOM
	// SelectsGroup marks a route whose last word names the group of later commands.
	SelectsGroup
	// IndirectKeys marks a route that may read keys which its words do not name, as
	// SORT does with BY and GET. Its handler must ask [Conn.CheckKey] about each.
	IndirectKeys
	// RunsTransaction marks a route that runs the connection's queued commands, as
	// EXEC does.
	RunsTransaction
	// Publishes marks a route that sends a message to the channel named by its second
	// word, as PUBLISH does. Replicas run the same command, so flag it MayReplicate too.
	Publishes
	// LogsIn marks a route that checks a client's credentials, as AUTH does.
	LogsIn
	// Yielding marks a route whose commands may be parked. See [Yields].
	Yielding
	// CrossesGroups marks a route that [Yields] and may use more than one group, as MOVE
	// does. A Runner is taken to. Only one such command is parked at a time, and the next
	// waits for it, unless its user may use only one group.
	CrossesGroups
	// WaitsForRemoval marks a route whose [Context.Wait] is served also when a key has gone, as
	// XREADGROUP's is.
	WaitsForRemoval
	// Overlapping marks a route whose deferred commands may run side by side. See [Overlaps].
	Overlapping
	// NotWhileStale has a route that reads no keys refused wherever [WhileStale] would be
	// needed to read them. PING has it, so that a health check fails there.
	NotWhileStale
)

// An Option declares something about a route. It is for [Router.Handle] and its
// like to apply, and must not be called on a route that has been registered.
type Option func(*Route)

// Writes declares that the route may change data. Read-only replicas refuse
// such a route, and it needs a user's permission to write.
func Writes() Option { return Flags(Write) }

// Frees is [Writes] for a route that frees memory or takes hardly any, as DEL and
// RENAME do. It runs when its group is full, and so does a transaction of such commands.
func Frees() Option { return Flags(Write | AllowOOM) }

// Flags adds flags to the route.
func Flags(flags Flag) Option { return func(r *Route) { r.flags |= flags } }

// FlagsFrom adds flags that depend on the command, for [Context.Is]. More must be
// quick and change nothing, since each guard may call it.
func FlagsFrom(more func(*Context) Flag) Option { return func(r *Route) { r.flagsFrom = more } }

// Fallback has the route give way to any route of the same command that lacks this
// option, registered earlier or later. A plugin uses it for a command that it has
// gained, and that programs may have had a route of their own for.
func Fallback() Option { return func(r *Route) { r.fallback = true } }

// Summary describes the route in a sentence, for COMMAND DOCS and the reference.
func Summary(text string) Option { return func(r *Route) { r.summary = text } }

// Categories puts the route in ACL categories, such as "hash". They may be new.
func Categories(names ...string) Option {
	return func(r *Route) {
		for _, name := range names {
			r.categories = append(r.categories, routing.Lower(strings.TrimPrefix(name, "@")))
		}
	}
}

// DeniedBy names commands and categories whose ACL rules can deny the route, but
// cannot grant it. Use it for a route that does the work of another command, so
// that it is no way round a rule against that command:
//
//	r.Handle("purge :group :key<key>", purge, router.Writes(), router.DeniedBy("del"))
//
// A category is written with its "@". The route is not in it, whatever its flags.
func DeniedBy(names ...string) Option {
	return func(r *Route) {
		for _, name := range names {
			r.deniedBy = append(r.deniedBy, routing.Lower(name))
		}
	}
}

// Wrap runs the route's handler inside middleware, the first outermost.
func Wrap(middleware ...Middleware) Option {
	return func(r *Route) { r.middleware = append(r.middleware, middleware...) }
}

// Keys names the keys of a grammar that no pattern can state. Find gets the words
// from the named parameter to the end, one or more and not yet checked, and
// returns those that are keys, whatever their types in the pattern. It must not keep
// or change them, and may be called on any goroutine:
//
//	r.Handle("union :numkeys *args", union, router.Keys("numkeys", countedKeys))
func Keys(from string, find func(words [][]byte) [][]byte) Option {
	return func(r *Route) { r.keysFrom, r.findKeys, r.flags = from, find, r.flags|MovableKeys }
}

// Mismatch replaces the error for a command that has enough words but does not
// fit the pattern. Explain gets the first word that does not fit, or nil if the
// words ran out, and may be called on any goroutine. If it returns nil, the
// usual error stands.
func Mismatch(explain func(word []byte) error) Option {
	return func(r *Route) { r.mismatch = explain }
}
