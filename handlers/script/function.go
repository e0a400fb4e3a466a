package script

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/libdump"
	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

func (p *plugin) installFunction(r *router.Router) {
	r.Handle("load *words", forAllGroups(p.functionLoad), router.Writes(),
		router.Summary("Add a library of Lua functions, given its code. REPLACE may come first."))
	r.Handle("restore :payload [:policy]", forAllGroups(p.functionRestore), router.Writes(),
		router.Summary("Add the libraries of a FUNCTION DUMP. The policy is APPEND, REPLACE or FLUSH."))
	r.Handle("delete :library", forAllGroups(p.functionDelete), router.Frees(), router.Summary("Delete a library and its functions."))
	r.Handle("flush [async|sync]", forAllGroups(p.functionFlush), router.Frees(), router.Summary("Delete all libraries."),
		router.Mismatch(func([]byte) error { return errors.New("FUNCTION FLUSH only supports SYNC|ASYNC option") }))
	r.Handle("list [*options]", p.functionList, router.Summary("Describe the libraries. The options are LIBRARYNAME pattern and WITHCODE."))
	r.Handle("dump", functionDump, router.Summary("Return all libraries, for FUNCTION RESTORE."))
	r.Handle("stats", p.functionStats, router.Flags(router.WhileBusy), router.Summary("Describe the running function, and count the libraries."))
	r.Handle("kill", p.kill(true), router.Flags(router.WhileBusy), router.Summary("End the running function, unless it has written."))
}

var errKeyCount = errors.New("Bad number of keys provided")

// forAllGroups keeps a tenant from changing code that runs with another tenant's rights.
func forAllGroups(h router.Handler) router.Handler {
	return func(c *router.Context) error {
		if len(c.Groups()) < len(c.Host().Groups().All()) {
			return router.Errorf("NOPERM", "all groups share the function libraries, so only a user who may use every group can change them")
		}
		return h(c)
	}
}

func (p *plugin) callFunction(c *router.Context) error {
	fn := p.findFunction(c.Bytes("function"))
	if fn == nil {
		return errors.New("Function not found")
	}
	keys, args, err := splitKeys(c, errKeyCount)
	if err != nil {
		return err
	}
	m := p.functions.machine
	return p.execute(run{c: c, machine: m, name: fn.name, function: true}, fn.flags, func() lua.Value {
		return m.Call(fn.callback, stringList(m, keys), stringList(m, args))
	})
}

func (p *plugin) functionLoad(c *router.Context) error {
	words := c.List("words")
	policy, source := keepAll, string(words[len(words)-1])
	for _, option := range words[:len(words)-1] {
		if !strings.EqualFold(string(option), "replace") {
			return fmt.Errorf("Unknown option given: %.128s", option)
		}
		policy = replaceSame
	}
	name, err := groups.LibraryName(source)
	if err != nil {
		return err
	}
	if err := p.addLibraries([]string{source}, policy); err != nil {
		return err
	}
	return c.ReplyString(name)
}

func (p *plugin) functionRestore(c *router.Context) error {
	policy, ok := map[string]policy{"append": keepAll, "replace": replaceSame, "flush": deleteAll}[strings.ToLower(c.String("policy"))]
	if !ok && c.Has("policy") {
		return errors.New("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	sources, err := libdump.Decode(c.Bytes("payload"))
	if err != nil {
		return err
	}
	if err := p.addLibraries(sources, policy); err != nil {
		return err
	}
	return c.ReplyOK()
}

func (p *plugin) functionDelete(c *router.Context) error {
	p.syncLibraries()
	name := c.String("library")
	if p.functions.libraries[name] == nil {
		return errors.New("Library not found")
	}
	if err := p.host.Groups().DeleteLibrary(name); err != nil {
		return err
	}
	p.syncLibraries()
	return c.ReplyOK()
}

func (p *plugin) functionFlush(c *router.Context) error {
	if err := p.storeLibraries(nil, nil); err != nil {
		return err
	}
	p.syncLibraries()
	return c.ReplyOK()
}

func functionDump(c *router.Context) error { return c.ReplyBulk(libdump.Encode(c.Host().Groups())) }

func (p *plugin) functionList(c *router.Context) error {
	pattern, hasPattern, withCode := "*", false, false
	for options := c.List("options"); len(options) > 0; options = options[1:] {
		switch option := strings.ToLower(string(options[0])); {
		case option == "withcode" && !withCode:
			withCode = true
		case option != "libraryname" || hasPattern:
			return fmt.Errorf("Unknown argument %.128s", options[0])
		case len(options) == 1:
			return errors.New("library name argument was not given")
		default:
			options = options[1:]
			pattern, hasPattern = strings.ToLower(string(options[0])), true
		}
	}
	p.syncLibraries()
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(p.functions.libraries)), func(name string) bool {
		return !glob.Match([]byte(pattern), []byte(strings.ToLower(name)))
	})
	c.Reply().Array(len(names))
	for _, name := range names {
		p.functions.libraries[name].describe(c.Reply(), withCode)
	}
	return nil
}

func (l *library) describe(w *router.Writer, withCode bool) {
	fields := 3
	if withCode {
		fields++
	}
	w.Map(fields)
	for _, word := range []string{"library_name", l.name, "engine", "LUA", "functions"} {
		w.String(word)
	}
	w.Array(len(l.functions))
	for _, fn := range l.functions {
		fn.describe(w)
	}
	if withCode {
		w.String("library_code")
		w.String(l.source)
	}
}

func (fn *function) describe(w *router.Writer) {
	w.Map(3)
	w.String("name")
	w.String(fn.name)
	w.String("description")
	if text, ok := fn.description.AsString(); ok {
		w.String(text)
	} else {
		w.Null()
	}
	w.String("flags")
	flags := fn.flags.names()
	w.Set(len(flags))
	for _, flag := range flags {
		w.Status(flag)
	}
}

func (p *plugin) functionStats(c *router.Context) error {
	r := &p.run
	if r.c != nil && !r.function {
		return r.busyError()
	}
	p.syncLibraries()
	w := c.Reply()
	w.Map(2)
	w.String("running_script")
	if r.c == nil {
		w.Null()
	} else {
		r.describe(w, c.Conn().CheckGroup(r.c.Group().Name()) == nil)
	}
	w.String("engines")
	w.Map(1)
	w.String("LUA")
	w.Map(2)
	w.String("libraries_count")
	w.Int(int64(len(p.functions.libraries)))
	w.String("functions_count")
	w.Int(int64(len(p.functions.byName)))
	return nil
}

// describe shows the command's words only to those who may use its group.
func (r *run) describe(w *router.Writer, withWords bool) {
	w.Map(3)
	w.String("name")
	w.String(r.name)
	w.String("command")
	var words [][]byte
	if withWords {
		words = r.c.Words()
	}
	w.Array(len(words))
	for _, word := range words {
		w.Bulk(word)
	}
	w.String("duration_ms")
	w.Int(r.elapsed.Milliseconds())
}
