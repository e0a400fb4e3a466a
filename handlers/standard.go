// Package handlers gathers the built-in commands. Each family is a plugin in a
// package of its own below this one, written against the same API as anyone
// else's, so a program can install all of them, some, or none, in any order. Only keys,
// persist, replication and cluster use private code, for the RDB and log formats.
//
// Each package has a function Plugin. Those in [Standard] take no argument, and
// one that has options gets them from a second plugin, its package's Configure,
// which may be installed at any time. The rest (cluster, dashboard, persist, replication
// and script) are installed by choice, and their Plugin takes the options.
package handlers

import (
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/handlers/bitmap"
	"github.com/respmux/respmux/handlers/connection"
	"github.com/respmux/respmux/handlers/diagnostics"
	"github.com/respmux/respmux/handlers/geo"
	"github.com/respmux/respmux/handlers/group"
	"github.com/respmux/respmux/handlers/hash"
	"github.com/respmux/respmux/handlers/hyperloglog"
	"github.com/respmux/respmux/handlers/keys"
	"github.com/respmux/respmux/handlers/lease"
	"github.com/respmux/respmux/handlers/list"
	"github.com/respmux/respmux/handlers/multi"
	"github.com/respmux/respmux/handlers/pubsub"
	"github.com/respmux/respmux/handlers/server"
	"github.com/respmux/respmux/handlers/set"
	"github.com/respmux/respmux/handlers/str"
	"github.com/respmux/respmux/handlers/stream"
	"github.com/respmux/respmux/handlers/tracking"
	"github.com/respmux/respmux/handlers/zset"
	"github.com/respmux/respmux/router"
)

// Standard returns new instances of the plugins that make a cache server.
func Standard() []router.Plugin {
	return []router.Plugin{
		connection.Plugin(),
		acl.Plugin(),
		server.Plugin(),
		diagnostics.Plugin(),
		group.Plugin(),
		keys.Plugin(),
		str.Plugin(),
		bitmap.Plugin(),
		hash.Plugin(),
		list.Plugin(),
		set.Plugin(),
		zset.Plugin(),
		stream.Plugin(),
		geo.Plugin(),
		hyperloglog.Plugin(),
		lease.Plugin(),
		multi.Plugin(),
		pubsub.Plugin(),
		tracking.Plugin(),
	}
}
