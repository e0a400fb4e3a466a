package router

import (
	"fmt"
	"slices"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
)

// hooks are the functions that a router calls around its routes. All run on
// the consumer, in the order registered.
type hooks struct {
	guards                      []func(*Context) error
	observers                   []func(*Context, time.Duration, error)
	wholeGuards, wholeObservers int // those that have not agreed to parking
	connect, disconnect, reset  []func(*Conn)
	countsCalls                 bool // one of those must see a connection for each call of the server's Do
	removal                     []removalHook
	join                        []func(*Conn, *groups.Group) error
	turns                       []func(time.Duration)
	resetStats                  []func()
	beforeStart, loaded         []func(*Host)
	roleChange                  []func(*Host, bool)
	periodic                    []periodic
	extensions                  []func(*Host) error
	settings                    []Setting
	reporters                   []reporter
}

type periodic struct {
	every time.Duration
	work  func(*Host)
}

// Observe has fn called after each command that passed the guards and has run,
// with the consumer time it took and its error. Unlike middleware, it sees a
// suspended command when that ends, and needs no clock. It does not reply. It keeps
// transactions and scripts from yielding, unless r has the option [Yields].
func (r *Router) Observe(fn func(c *Context, took time.Duration, err error)) {
	r.mustBeOpen()
	r.hooks.observers = append(r.hooks.observers, fn)
	if !r.yields() {
		r.hooks.wholeObservers++
	}
}

// ObserveTurns has fn called after each turn, in which the consumer runs one or
// more commands of one connection, with how long the turn waited in the queue.
func (r *Router) ObserveTurns(fn func(waited time.Duration)) {
	r.mustBeOpen()
	r.hooks.turns = append(r.hooks.turns, fn)
}

// OnResetStats has fn called by [Host.ResetStats], to zero a plugin's own counts.
func (r *Router) OnResetStats(fn func()) {
	r.mustBeOpen()
	r.hooks.resetStats = append(r.hooks.resetStats, fn)
}

// OnConnect has fn called for each new connection, before its first command. That includes
// one for each call of the server's Do, which is then slower. If r has the option [Yields], fn
// agrees to miss those; the same goes for OnDisconnect.
func (r *Router) OnConnect(fn func(*Conn)) {
	r.mustBeOpen()
	r.hooks.connect = append(r.hooks.connect, fn)
	r.hooks.countsCalls = r.hooks.countsCalls || !r.yields()
}

// OnDisconnect has fn called for each connection, after its last command.
func (r *Router) OnDisconnect(fn func(*Conn)) {
	r.mustBeOpen()
	r.hooks.disconnect = append(r.hooks.disconnect, fn)
	r.hooks.countsCalls = r.hooks.countsCalls || !r.yields()
}

// OnReset has fn called by [Conn.Reset], to undo what a plugin did to it.
func (r *Router) OnReset(fn func(*Conn)) {
	r.mustBeOpen()
	r.hooks.reset = append(r.hooks.reset, fn)
}

// Every has work run on the consumer, between commands, with the given pause
// between runs. It should be brief, since every client waits meanwhile. A run that
// falls due during a load or a pause waits for its end. On a replica, work can
// only read.
func (r *Router) Every(pause time.Duration, work func(*Host)) {
	r.mustBeOpen()
	if pause <= 0 {
		panic(fmt.Sprintf("router: Every needs a positive pause, not %v", pause))
	}
	r.hooks.periodic = append(r.hooks.periodic, periodic{pause, work})
}

// AddValueType lets keys hold a new type of value; see [cache.ValueType]. A name
// that is taken stops the server's start.
func (r *Router) AddValueType(t cache.AnyValueType) {
	r.mustBeOpen()
	r.hooks.extensions = append(r.hooks.extensions, func(h *Host) error { return h.pool.AddValueType(t) })
}

// A Setting is a value that CONFIG GET shows and CONFIG SET changes. Its
// functions run on the consumer.
type Setting struct {
	Name string // in lower case
	Get  func(*Host) string
	// Set changes the value, or returns an error and changes nothing. It is nil
	// for a setting that is fixed while the server runs.
	Set func(h *Host, value string) error
	// Check returns the error that Set would, and changes nothing. A CONFIG SET that fails
	// undoes its earlier changes, by giving Set what Get gave before. A setting for which that is
	// no true undo, such as one that drops data, needs Check. It is then set only once the
	// command's other settings have been accepted.
	Check func(h *Host, value string) error
	// Summary describes it in the command line's help. It may be empty.
	Summary string
}

// AddSetting adds a setting. It panics if the name is taken.
func (r *Router) AddSetting(s Setting) {
	r.mustBeOpen()
	if slices.ContainsFunc(r.hooks.settings, func(other Setting) bool { return other.Name == s.Name }) {
		panic(fmt.Sprintf("router: the setting %q is added twice", s.Name))
	}
	if set := s.Set; set != nil { // a plugin's setting has not agreed to parking
		s.Set = func(h *Host, value string) error {
			private.Of[cache.Pool]().KeepWhole(h.pool)
			return set(h, value)
		}
	}
	r.hooks.settings = append(r.hooks.settings, s)
}

// Settings returns what has been given to [Router.AddSetting] so far.
func (r *Router) Settings() []Setting { return slices.Clone(r.hooks.settings) }

// Settings returns what was given to [Router.AddSetting].
func (h *Host) Settings() []Setting { return slices.Clone(h.hooks.settings) }
