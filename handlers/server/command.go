package server

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

func installCommand(r *router.Router) {
	r.Handle("", commandAll, router.Summary("Describe all commands."))
	r.Handle("count", commandCount, router.Summary("Count the commands."))
	r.Handle("list [filterby :filter<module|aclcat|pattern> :value]", commandList, router.Summary("Name the commands."))
	r.Handle("info [*names]", commandInfo, router.Summary("Describe commands: arity, flags and keys."))
	r.Handle("docs [*names]", commandDocs, router.Summary("Document commands and their arguments."))
	r.Handle("getkeys :command *args", commandKeys, router.Summary("Name the keys in a command."))
	r.Handle("getkeysandflags :command *args", commandKeysAndFlags, router.Summary("Name the keys in a command, and how it uses them."))
}

// A command is what Redis calls one: the routes that share a name.
type command struct {
	name   string
	routes []*router.Route // none, if it only has subcommands
	subs   []*command
}

// A catalogue holds the top-level commands in order, and all of them by name.
type catalogue struct {
	top    []*command
	byName map[string]*command
}

func newCatalogue(c *router.Context) catalogue {
	cat := catalogue{byName: map[string]*command{}}
	for _, route := range c.Host().Routes() {
		if route.Name() != "" {
			cmd := cat.add(route.Name())
			cmd.routes = append(cmd.routes, route)
		}
	}
	return cat
}

func (cat *catalogue) add(name string) *command {
	cmd := cat.byName[name]
	if cmd == nil {
		cmd = &command{name: name}
		cat.byName[name] = cmd
		siblings := &cat.top
		if parent, _, ok := strings.Cut(name, "|"); ok {
			siblings = &cat.add(parent).subs
		}
		*siblings = append(*siblings, cmd)
	}
	return cmd
}

// maxNames is far more than there are commands. It keeps a short name, repeated,
// from holding the consumer for seconds.
const maxNames = 4096

// askedFor returns the commands that c names, nil for each unknown one, or else all.
func askedFor(c *router.Context) ([]*command, error) {
	cat, names := newCatalogue(c), c.List("names")
	if len(names) == 0 {
		return cat.top, nil
	}
	if len(names) > maxNames {
		return nil, fmt.Errorf("cannot describe more than %d commands at once", maxNames)
	}
	commands := make([]*command, len(names))
	for i, name := range names {
		commands[i] = cat.byName[lowerName(name)]
	}
	return commands, nil
}

func (cmd *command) is(flag router.Flag) bool {
	return slices.ContainsFunc(cmd.routes, func(r *router.Route) bool { return r.Is(flag) })
}

func (cmd *command) arity(d router.Dialect) int {
	if len(cmd.routes) == 0 {
		return -2
	}
	arity := cmd.routes[0].Arity(d)
	for _, route := range cmd.routes {
		if other := route.Arity(d); other != arity || cmd.subs != nil {
			arity = -min(max(arity, -arity), max(other, -other))
		}
	}
	return arity
}

func (cmd *command) categories() (names []string) {
	for _, route := range cmd.routes {
		for _, name := range route.Categories() {
			if !slices.Contains(names, "@"+name) {
				names = append(names, "@"+name)
			}
		}
	}
	if names == nil {
		return []string{"@slow"}
	}
	return names
}

func (cmd *command) flags() (names []string) {
	for _, f := range []struct {
		flag router.Flag
		name string
	}{
		{router.Write, "write"}, {router.ReadOnly, "readonly"}, {router.Admin, "admin"},
		{router.NoScript, "noscript"}, {router.Blocking, "blocking"}, {router.WhileLoading, "loading"},
		{router.Fast, "fast"}, {router.NoAuth, "no_auth"}, {router.NoMulti, "no_multi"},
		{router.MovableKeys, "movablekeys"}, {router.WhileBusy, "allow_busy"},
	} {
		if cmd.is(f.flag) {
			names = append(names, f.name)
		}
	}
	if slices.ContainsFunc(cmd.routes, runsWhileStale) {
		names = append(names, "stale")
	}
	if cmd.is(router.Write) && !cmd.is(router.AllowOOM|router.Admin) {
		names = slices.Insert(names, 1, "denyoom")
	}
	return names
}

// runsWhileStale reports whether a replica that serves no stale data may run a route while it has
// no primary. Whether it runs a script depends on the flags that the script declares.
func runsWhileStale(r *router.Route) bool {
	return r.Is(router.WhileStale|router.Runner) || !r.Is(router.ReadOnly|router.Write|router.NotWhileStale)
}

func commandCount(c *router.Context) error { return c.ReplyInt(int64(len(newCatalogue(c).top))) }

func commandList(c *router.Context) error {
	filter, value := c.String("filter"), strings.ToLower(c.String("value"))
	var names []string
	for name, cmd := range newCatalogue(c).byName {
		c.Yield()
		fromPlugin := func(r *router.Route) bool { return r.Plugin() == value }
		if filter == "" ||
			filter == "module" && slices.ContainsFunc(cmd.routes, fromPlugin) ||
			filter == "aclcat" && slices.Contains(cmd.categories(), "@"+value) ||
			filter == "pattern" && glob.MatchYielding(value, name, c.Yield) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	c.Reply().Strings(names...)
	return nil
}

func commandAll(c *router.Context) error {
	writeInfos(c.Reply(), newCatalogue(c).top, c.Dialect())
	return nil
}

func commandInfo(c *router.Context) error {
	commands, err := askedFor(c)
	if err == nil {
		writeInfos(c.Reply(), commands, c.Dialect())
	}
	return err
}

func writeInfos(w *router.Writer, commands []*command, d router.Dialect) {
	w.Array(len(commands))
	for _, cmd := range commands {
		if cmd == nil || w.Full() {
			w.Null()
			continue
		}
		ranges := cmd.keyRanges(d)
		legacy, exact := mergeRanges(ranges)
		flags := cmd.flags()
		if !exact && !cmd.is(router.MovableKeys) {
			flags = append(flags, "movablekeys")
		}
		w.Array(10)
		w.String(cmd.name)
		w.Int(int64(cmd.arity(d)))
		writeStatusSet(w, flags)
		w.Int(int64(legacy.first))
		w.Int(int64(legacy.last))
		w.Int(int64(legacy.step))
		writeStatusSet(w, cmd.categories())
		w.Set(0) // tips
		w.Set(len(ranges))
		for _, r := range ranges {
			r.write(w, keyFlags(cmd.is(router.Write|router.Runner)))
		}
		writeInfos(w, cmd.subs, d)
	}
}

func writeStatusSet(w *router.Writer, names []string) {
	w.Set(len(names))
	for _, name := range names {
		w.Status(name)
	}
}

func keysOf(c *router.Context) (*router.Command, error) {
	cmd := c.Host().Parse(c.Dialect(), c.Words()[2:])
	switch {
	case cmd.Route().Name() == "":
		return nil, errors.New("Invalid command specified")
	case len(routeKeyRanges(cmd.Route(), c.Dialect())) == 0:
		return nil, errors.New("The command has no key arguments")
	case cmd.Refusal() != nil:
		return nil, errors.New("Invalid number of arguments specified for command")
	case len(cmd.Keys()) == 0 && !cmd.Route().Is(router.Runner):
		return nil, errors.New("Invalid arguments specified for command")
	}
	return cmd, nil
}

func commandKeys(c *router.Context) error {
	cmd, err := keysOf(c)
	if err == nil {
		c.Reply().Bulks(cmd.Keys()...)
	}
	return err
}

func commandKeysAndFlags(c *router.Context) error {
	cmd, err := keysOf(c)
	if err != nil {
		return err
	}
	w, keys := c.Reply(), cmd.Keys()
	w.Array(len(keys))
	for _, key := range keys {
		w.Array(2)
		w.Bulk(key)
		writeStatusSet(w, keyFlags(cmd.Route().Is(router.Write|router.Runner)))
	}
	return nil
}
