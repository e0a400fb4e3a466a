package router

import (
	"path"
	"reflect"
	"runtime"
	"slices"
	"strings"
)

// A Plugin adds a family of commands, or any other feature, to a router. It may
// also be a [Starter], a [Drainer] and a [Stopper]. One value serves one router.
//
// Errors and the command reference name a plugin after its package, or by its
// method Name() string if it has one.
type Plugin interface {
	Install(r *Router)
}

// A Starter is a plugin with work to do before the first command. Plugins start
// on the consumer, in the order installed. An error or a panic stops the server.
type Starter interface {
	Start(h *Host) error
}

// A Stopper is a plugin with work to do after the last command. Plugins stop on
// the consumer, in reverse order; one that failed to start is not stopped.
type Stopper interface {
	Stop(h *Host) error
}

// PluginFunc makes a plugin of a function.
type PluginFunc func(r *Router)

// Install calls f.
func (f PluginFunc) Install(r *Router) { f(r) }

type installed struct {
	Plugin
	name string
}

// Install installs plugins, in order. One exception: a [Replicator] that is installed
// before the [Storage] starts, drains and stops as if it came just after it.
func (r *Router) Install(plugins ...Plugin) {
	r.mustBeOpen()
	for _, p := range plugins {
		own := *r
		own.plugin = pluginName(p)
		own.types = slices.Concat(typeScope{{}}, r.types)
		p.Install(&own)
		r.plugins = append(r.plugins, installed{p, own.plugin})
		orderReplicator(r.plugins)
	}
}

// FindPlugin returns the first installed plugin that is a T. It lets plugins
// cooperate through a small interface, such as [Authenticator], without importing
// each other.
func FindPlugin[T any](h *Host) (plugin T, ok bool) {
	for _, p := range h.plugins {
		plugin, ok = p.Plugin.(T)
		if ok {
			break
		}
	}
	return plugin, ok
}

// FindPlugins is [FindPlugin] for all the plugins that are a T.
func FindPlugins[T any](h *Host) (found []T) {
	for _, p := range h.plugins {
		if plugin, ok := p.Plugin.(T); ok {
			found = append(found, plugin)
		}
	}
	return found
}

func pluginName(p Plugin) string {
	switch p := p.(type) {
	case interface{ Name() string }:
		return p.Name()
	case PluginFunc:
		name, _, _ := strings.Cut(path.Base(runtime.FuncForPC(reflect.ValueOf(p).Pointer()).Name()), ".")
		return name
	}
	name, _, _ := strings.Cut(strings.TrimLeft(reflect.TypeOf(p).String(), "*"), ".")
	return name
}
