// Package keys serves the commands that work on keys of any type, and on whole
// groups of them. Where Redis takes the index of a database, these take a group's
// index or its name.
package keys

import (
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/server"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

// Plugin returns the key commands. It also installs [server.TimePlugin], for programs
// that expect TIME from this plugin.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r = r.Sub("", router.Yields())
	crosses := router.Flags(router.CrossesGroups)
	fast, writes, frees, dangerous := router.Flags(router.Fast), router.Writes(), router.Frees(), router.Categories("dangerous")
	summary, syntax := router.Summary, router.Mismatch(func([]byte) error { return router.ErrSyntax })
	args.AddScanTypes(r)
	router.AddType(r, "samples", parseSamples)

	// These give way to SortPlugin and ClearPlugin, and to a program's own routes.
	installSort(r.Sub("", router.Fallback()))
	installClear(r.Sub("", router.Fallback()))
	r.Install(server.TimePlugin())
	r.Handle("memory usage :group :key<key> [samples :count<samples>]", inspect(memoryUsage),
		summary("Return the bytes that a key takes from its group's budget."))

	r = r.Sub("", router.Categories("keyspace"))
	r.Handle("del :group *keys<key>", del, frees, summary("Delete keys, and count them."))
	r.Handle("delete :group *keys<key>", del, frees, router.DeniedBy("del"), summary("Another name for DEL."))
	r.Handle("unlink :group *keys<key>", del, frees, fast, summary("The same as DEL, which also frees large values gradually."))
	r.Handle("exists :group *keys<key>", exists, fast, summary("Count the keys that exist."))
	r.Handle("touch :group *keys<key>", touch, fast, summary("Mark keys as used, and count them."))
	r.Handle("type :group :key<key>", typeOf, fast, summary("Name the type of a key's value."))
	installExpiry(r.Sub("", fast))
	installObject(r.Sub("object"))
	installDump(r)
	installMigrate(r)

	r.Handle("rename :group :key<key> :newkey<key>", rename, frees, summary("Rename a key, replacing any of that name."))
	r.Handle("renamenx :group :key<key> :newkey<key>", renameNX, frees, fast, summary("Rename a key, unless the name is taken."))
	r.Handle("copy :group :source<key> :destination<key> [db :target] [replace]", holding(copyKey, "target"), writes, router.FlagsFrom(copyFlags),
		summary("Copy a key, perhaps into another group."))
	r.Handle("move :group :key<key> :target", holding(move, "target"), writes, fast, crosses, summary("Move a key to another group."))

	r.Handle("keys :group :pattern", matching, dangerous, summary("List all the keys that match a pattern."))
	r.Handle("scan :group "+args.ScanClauses+" [type :type]", scan, summary("List the keys, a few at a time."))
	r.Handle("randomkey :group", randomKey, summary("Return a key at random."))
	r.Handle("dbsize :group", size, fast, summary("Count the keys."))
	r.Handle("flushdb :group [:mode<async|sync>]", flush, frees, dangerous, syntax, summary("Delete all the keys of a group."))
	r.Handle("flushall [:mode<async|sync>]", flushAll, frees, crosses, dangerous, syntax,
		summary("Delete all the keys of every group that the user may use."))
	r.Handle("swapdb :first :second", holding(swap, "first", "second"), frees, crosses, fast, dangerous, summary("Exchange the keys of two groups."))
}

func del(c *router.Context) error { return count(c, c.Cache().Delete) }

func exists(c *router.Context) error { return count(c, c.Cache().Exists) }

func touch(c *router.Context) error { return count(c, c.Cache().Touch) }

func count(c *router.Context, do func(key []byte) bool) error {
	var n int64
	for _, key := range c.List("keys") {
		if do(key) {
			n++
		}
	}
	return c.ReplyInt(n)
}

func typeOf(c *router.Context) error {
	c.Reply().Status(string(c.Cache().Type(c.Bytes("key"))))
	return nil
}

// holding has a handler first wait for the groups that some of its parameters name. The
// handler reports a name that no group has.
func holding(handle router.Handler, params ...string) router.Handler {
	return func(c *router.Context) error {
		var named []*groups.Group
		for _, param := range params {
			if words := c.List(param); len(words) > 0 {
				g, err := c.FindGroup(string(words[len(words)-1]))
				if err != nil {
					return handle(c)
				}
				named = append(named, g)
			}
		}
		if err := c.HoldAll(named...); err != nil {
			return err
		}
		return handle(c)
	}
}
