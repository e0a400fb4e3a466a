// Package group serves the commands that make, configure and drop groups.
package group

import (
	"errors"
	"strconv"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/keys"
	"github.com/respmux/respmux/router"
)

// Plugin returns the GROUP commands, and the CONFIG commands that name a group. It also
// installs [keys.ClearPlugin], for programs that expect CLEAR from this plugin.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r = r.Sub("", router.Yields())
	router.AddType(r, "count", parseCount)
	router.AddType(r, "seconds", parseSeconds)
	r.AddInfo("groups", report)
	r.Install(keys.ClearPlugin())
	installConfig(r.Sub("config", router.Flags(router.Admin)))

	r = r.Sub("group", router.Categories("keyspace"))
	r.Handle("list", list, router.Summary("Name the groups."))
	r.Handle("info :name", info, router.DeniedBy("info"), router.Summary("Show a group's settings and counters."))
	installInsight(r.Sub("", router.DeniedBy("info"), router.Fallback()))

	// The categories for data grant no administration, as in Redis.
	r = r.Sub("", router.Flags(router.Admin|router.Write|router.CrossesGroups), router.DeniedBy("@write", "@keyspace"))
	configures := router.DeniedBy("config", "config|set")
	r.Handle("add :name "+settingClauses, add, configures, router.Summary("Make a group."))
	r.Handle("set :name "+settingClauses, set, configures, router.Summary("Change some of a group's settings."))
	r.Handle("drop :name", drop, router.DeniedBy("flushdb"), router.Summary("Remove a group and all its keys."))
}

func add(c *router.Context) error {
	if err := c.Conn().CheckGroup(c.String("name")); err != nil {
		return err
	}
	s, err := withClauses(c, groups.Settings{})
	if err != nil {
		return err
	}
	if _, err := c.Host().Groups().Add(c.String("name"), s); err != nil {
		return err
	}
	return c.ReplyOK()
}

func set(c *router.Context) error {
	g, err := c.FindGroup(c.String("name"))
	if err != nil {
		return err
	}
	if len(c.Extra()) == 0 {
		return errors.New("name a setting to change: maxbytes, maxkeys, policy, ttl, priority, index, isolated, maxclients or maxclientbytes")
	}
	c.Hold(g)
	s, err := withClauses(c, g.OwnSettings())
	if err != nil {
		return err
	}
	return configure(c, g, s)
}

func configure(c *router.Context, g *groups.Group, s groups.Settings) error {
	if err := g.Configure(s); err != nil {
		return err
	}
	if s.Policy != "" && g.OwnSettings().Policy == "" {
		if err := g.SetPolicy(s.Policy); err != nil {
			return err
		}
	}
	return c.ReplyOK()
}

func drop(c *router.Context) error {
	g, err := c.FindGroup(c.String("name"))
	if err != nil {
		return err
	}
	if err := g.Drop(); err != nil {
		return err
	}
	return c.ReplyOK()
}

func list(c *router.Context) error {
	w, all := c.Reply(), c.Groups()
	w.Array(len(all))
	for _, g := range all {
		w.String(g.Name())
	}
	return nil
}

type counter struct {
	name  string
	value int64
}

func counters(c *router.Context, g *groups.Group) [21]counter {
	usage, work := c.Host().GroupUsage(g), c.Host().GroupStats(g)
	s, stats := g.Settings(), g.Cache().Stats()
	var isolated int64
	if s.Isolated {
		isolated = 1
	}
	loads, failed := g.Loads()
	return [...]counter{
		{"index", int64(s.Index)}, {"maxbytes", s.MaxBytes}, {"maxkeys", s.MaxKeys}, {"ttl", int64(s.TTL.Seconds())},
		{"keys", stats.Keys}, {"bytes", stats.Bytes}, {"hits", stats.Hits}, {"misses", stats.Misses},
		{"evictions", stats.Evictions}, {"expiries", stats.Expiries}, {"loads", loads}, {"failed_loads", failed},
		{"isolated", isolated}, {"maxclients", s.MaxClients}, {"maxclientbytes", usage.MaxClientBytes},
		{"clients", int64(usage.Clients)}, {"client_bytes", usage.ClientBytes}, {"plugin_bytes", usage.PluginBytes},
		{"refusals", work.Refusals}, {"long_commands", work.LongCommands}, {"held_ms", work.Held.Milliseconds()},
	}
}

func info(c *router.Context) error {
	g, err := c.FindGroup(c.String("name"))
	if err != nil {
		return err
	}
	w, s, numbers := c.Reply(), g.Settings(), counters(c, g)
	w.Map(3 + len(numbers))
	for _, text := range []string{"name", g.Name(), "policy", s.Policy, "priority", s.Priority.String()} {
		w.String(text)
	}
	for _, n := range numbers {
		w.String(n.name)
		w.Int(n.value)
	}
	return nil
}

// report puts the name last, since it may contain commas and equals signs.
func report(c *router.Context, in *router.Info) {
	var line []byte
	for _, g := range c.Groups() {
		in.Yield()
		if g.Dropped() {
			continue
		}
		s := g.Settings()
		line = append(append(line[:0], "policy="...), s.Policy...)
		line = append(append(line, ",priority="...), s.Priority.String()...)
		for _, n := range counters(c, g) {
			line = append(append(append(line, ','), n.name...), '=')
			line = strconv.AppendInt(line, n.value, 10)
		}
		line = append(append(line, ",name="...), g.Name()...)
		in.Set("group"+strconv.Itoa(g.Index()), string(line))
	}
}
