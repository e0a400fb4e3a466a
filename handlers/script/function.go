package script

import (
	"cmp"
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
	crosses := router.Flags(router.CrossesGroups)
	r.Handle("load *words", p.changing(p.functionLoad), router.Writes(), crosses,
		router.Summary("Add a library of Lua functions, given its code. REPLACE may come first."))
	r.Handle("restore :payload [:policy]", p.changing(p.functionRestore), router.Writes(), crosses,
		router.Summary("Add the libraries of a FUNCTION DUMP. The policy is APPEND, REPLACE or FLUSH."))
	r.Handle("delete :library", p.changing(p.functionDelete), router.Frees(), crosses, router.Summary("Delete a library and its functions."))
	r.Handle("flush [async|sync]", p.changing(p.functionFlush), router.Frees(), crosses, router.Summary("Delete all libraries."),
		router.Mismatch(func([]byte) error { return errors.New("FUNCTION FLUSH only supports SYNC|ASYNC option") }))
	r.Handle("list [*options]", p.inNamespace(p.functionList), router.Summary("Describe the libraries. The options are LIBRARYNAME pattern and WITHCODE."))
	r.Handle("dump", p.inNamespace(p.functionDump), router.Summary("Return all libraries, for FUNCTION RESTORE."))
	r.Handle("stats", p.inNamespace(p.functionStats), router.Flags(router.WhileBusy), router.Summary("Describe the running function, and count the libraries."))
	r.Handle("kill", p.kill(true), router.Flags(router.WhileBusy), router.Summary("End the running function, unless it has written."))
}

// codingFactor is the memory that it takes to make or read a dump, for each byte of source.
const codingFactor = 3

var errKeyCount = errors.New("Bad number of keys provided")

// changing makes a handler of a function that changes libraries. It keeps a tenant from changing
// code that runs with another tenant's rights.
func (p *plugin) changing(change func(*router.Context, *namespace) error) router.Handler {
	return p.inNamespace(func(c *router.Context, n *namespace) error {
		if !n.group.Settings().Isolated && len(c.Groups()) < len(c.Host().Groups().All()) {
			return router.Errorf("NOPERM", "groups that are not isolated share the function libraries, so only a user who may use every group can change them")
		}
		c.Hold(n.group)
		return change(c, n)
	})
}

func (p *plugin) callFunction(c *router.Context, n *namespace) error {
	f := n.takeFunctions(false)
	defer p.releaseFunctions(n, f)
	refusal := p.syncLibraries(c, n, f)
	fn := f.find(c.Bytes("function"))
	if fn == nil {
		return cmp.Or(refusal, errors.New("Function not found"))
	}
	keys, args, err := splitKeys(c, errKeyCount)
	if err != nil {
		return err
	}
	defer p.keepState(c, n, f) // once the run has given back its claim
	r, m := p.beginRun(c, fn.name), f.machine
	defer p.endRun(r)
	r.machine, r.function = m, true
	return p.execute(r, fn.flags, func() lua.Value {
		return m.Call(fn.callback, stringList(m, keys), stringList(m, args))
	})
}

func (p *plugin) functionLoad(c *router.Context, n *namespace) error {
	words := c.List("words")
	policy, code := keepAll, words[len(words)-1]
	source := string(code[:min(len(code), maxFirstLine+lua.MaxSource+1)]) // the compiler refuses one that is cut
	for _, option := range words[:len(words)-1] {
		if !strings.EqualFold(string(option), "replace") {
			return fmt.Errorf("Unknown option given: %.128s", option)
		}
		policy = replaceSame
	}
	name, err := libraryName(source)
	if err != nil {
		return err
	}
	if err := p.addLibraries(c, n, []string{source}, policy); err != nil {
		return err
	}
	return c.ReplyString(name)
}

func (p *plugin) functionRestore(c *router.Context, n *namespace) error {
	policy, ok := map[string]policy{"append": keepAll, "replace": replaceSame, "flush": deleteAll}[lowerWord(c.Bytes("policy"))]
	if !ok && c.Has("policy") {
		return errors.New("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	j, payload := job{p: p, c: c}, c.Bytes("payload")
	defer j.release()
	var size int64
	j.offloadIfLong(len(payload), func() { size = libdump.DecodedSize(payload) })
	if size > p.cacheSize {
		return p.errLibrariesTooLarge()
	}
	err := j.Claim(codingFactor * size)
	if err != nil {
		return err
	}
	var sources []string
	j.offloadIfLong(len(payload)+int(size), func() { sources, err = libdump.Decode(payload) })
	if err != nil {
		return err
	}
	if err := p.addLibraries(c, n, sources, policy); err != nil {
		return err
	}
	return c.ReplyOK()
}

func (p *plugin) functionDelete(c *router.Context, n *namespace) error {
	name := c.String("library")
	if !hasLibrary(c, n.group, name) {
		return errors.New("Library not found")
	}
	if err := n.group.DeleteLibrary(name); err != nil {
		return err
	}
	p.latestFunctions(c, n) // which frees their memory
	return c.ReplyOK()
}

func hasLibrary(c *router.Context, g *groups.Group, name string) bool {
	for other := range g.Libraries() {
		c.Yield()
		if other == name {
			return true
		}
	}
	return false
}

func (p *plugin) functionFlush(c *router.Context, n *namespace) error {
	if err := storeLibraries(n.group, nil, nil); err != nil {
		return err
	}
	p.latestFunctions(c, n) // which frees their memory
	return c.ReplyOK()
}

func (p *plugin) functionDump(c *router.Context, n *namespace) error {
	var sources []string
	size := 0
	for _, source := range n.group.Libraries() { // without yielding, so that they are of one moment
		sources, size = append(sources, source), size+len(source)
	}
	j := job{p: p, c: c}
	defer j.release()
	if err := j.Claim(codingFactor * int64(size)); err != nil {
		return err
	}
	var payload []byte
	j.offloadIfLong(size, func() { payload = libdump.EncodeSources(sources) })
	return c.ReplyBulk(payload)
}

func (p *plugin) functionList(c *router.Context, n *namespace) error {
	pattern, hasPattern, withCode := "*", false, false
	for options := c.List("options"); len(options) > 0; options = options[1:] {
		switch option := lowerWord(options[0]); {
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
	f, err := p.currentFunctions(c, n)
	if err != nil {
		return err
	}
	libraries := f.libraries
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(libraries)), func(name string) bool {
		return !glob.MatchYielding(pattern, strings.ToLower(name), c.Yield)
	})
	c.Reply().Array(len(names))
	for _, name := range names {
		libraries[name].describe(c.Reply(), withCode)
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

func (p *plugin) functionStats(c *router.Context, n *namespace) error {
	f := p.latestFunctions(c, n)
	w := c.Reply()
	var r run // a copy, since the script may end while the reply is parked
	if running := p.runFor(c); running != nil {
		r.runState = running.runState
	}
	if r.busy != nil && !r.function {
		return r.busy
	}
	var command *router.Command
	if r.function && c.Conn().CheckGroup(r.group.Name()) == nil { // only such a user sees its words
		command = r.c.Command()
	}
	w.Map(2)
	w.String("running_script")
	if !r.function {
		w.Null()
	} else {
		r.report(w, command)
	}
	w.String("engines")
	w.Map(1)
	w.String("LUA")
	w.Map(2)
	w.String("libraries_count")
	w.Int(int64(len(f.libraries)))
	w.String("functions_count")
	w.Int(int64(len(f.byName)))
	return nil
}

func (r *run) report(w *router.Writer, command *router.Command) {
	w.Map(3)
	w.String("name")
	w.String(r.name)
	w.String("command")
	var words [][]byte
	if command != nil {
		words = command.Words()
	}
	w.Array(len(words))
	for _, word := range words {
		w.Bulk(word)
	}
	w.String("duration_ms")
	w.Int(r.elapsed.Milliseconds())
}
