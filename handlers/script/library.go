package script

// This file runs the source of function libraries, which their groups keep.

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/script/internal/lua"
	"github.com/respmux/respmux/router"
)

const (
	loadTimeLimit   = 500 * time.Millisecond
	maxFunctionName = 64 << 10
)

// functions are the libraries as they have been loaded. They have a machine of their
// own, so that what they keep between calls is no burden on EVAL.
type functions struct {
	machine   *lua.Machine
	kept      *lua.Table // lists each library's roots
	keptCount int
	libraries map[string]*library
	byName    map[string]*function // in lower case
	stale     bool                 // the group's libraries have changed
	inUse     bool                 // its machine is running, or is parked
	called    bool

	// These are in bytes.
	code     int64 // of the libraries, and of those that are being added
	loaded   int64 // the machine's memory before the first call
	checked  int64 // the machine's memory when the group was last found to have room for it
	measured int64 // the machine's memory when it was last free of garbage
	size     int64 // the code and the machine's memory, as of the last call or load
}

type library struct {
	name, source string
	size         int64
	functions    []*function
	roots        *lua.Table      // the Lua values that the functions hold, so that they count as memory
	names        map[string]bool // in lower case, and nil once it has been loaded
}

type function struct {
	name        string
	description lua.Value // a string, or nil
	flags       scriptFlags
	callback    lua.Value
}

func sizeOf(libraries map[string]*library) (size int64) {
	for _, l := range libraries {
		size += l.size
	}
	return size
}

// resize brings size up to date.
func (f *functions) resize() {
	f.size = f.code
	if f.machine != nil {
		f.size += f.machine.Memory()
	}
}

func (f *functions) find(name []byte) *function {
	if fn := f.byName[string(name)]; fn != nil {
		return fn
	}
	return f.byName[strings.ToLower(string(name[:min(len(name), maxFunctionName+1)]))]
}

// currentFunctions returns the namespace's libraries, to be looked at. With an error, they are
// those that the client had room to load.
func (p *plugin) currentFunctions(c *router.Context, n *namespace) (*functions, error) {
	if n.functions.stale && n.functions.inUse && c.Parent() == nil {
		c.Hold(c.Conn().Selected()) // or each of a group's clients could load a copy at once
	}
	if !n.functions.stale {
		return n.functions, nil
	}
	f := n.takeFunctions(true)
	defer p.releaseFunctions(n, f)
	return f, p.syncLibraries(c, n, f)
}

// latestFunctions is currentFunctions for a command that must neither wait nor fail. The libraries
// may be as they were before a change, while another command has them or there is no room to load them.
func (p *plugin) latestFunctions(c *router.Context, n *namespace) *functions {
	if n.functions.inUse {
		return n.functions
	}
	f, _ := p.currentFunctions(c, n)
	return f
}

// takeFunctions returns the namespace's libraries, marked as in use, which may be stale. If a
// parked command has them it returns a copy, which with replace takes their place.
func (n *namespace) takeFunctions(replace bool) *functions {
	f := n.functions
	switch last := len(n.spares) - 1; {
	case !f.inUse:
	case last >= 0:
		f, n.spares[last], n.spares = n.spares[last], nil, n.spares[:last]
	default:
		f = &functions{stale: true}
	}
	if replace || n.functions.stale {
		n.functions = f
	}
	f.inUse, n.inUse = true, append(n.inUse, f)
	return f
}

// releaseFunctions ends a use that takeFunctions began.
func (p *plugin) releaseFunctions(n *namespace, f *functions) {
	const maxSpares = 2
	f.inUse, n.inUse = false, slices.DeleteFunc(n.inUse, func(other *functions) bool { return other == f })
	if f != n.functions && len(n.spares) < maxSpares && !f.stale && f.hasLibrariesOf(n.group) {
		n.spares = append(n.spares, f)
	}
	p.account(n)
}

func (f *functions) hasLibrariesOf(g *groups.Group) bool {
	count := 0
	for name, source := range g.Libraries() {
		if l := f.libraries[name]; l == nil || l.source != source {
			return false
		}
		count++
	}
	return count == len(f.libraries)
}

// syncLibraries loads what a restart or a primary has given a group. A library that fails stays
// stored, and has no functions. One that the client has no room to load is left for the next try.
func (p *plugin) syncLibraries(c *router.Context, n *namespace, f *functions) (refusal error) {
	for f.stale && refusal == nil {
		libraries := map[string]*library{}
		for name, source := range n.group.Libraries() {
			c.Yield()
			if l := f.libraries[name]; l != nil && l.source == source {
				libraries[name] = l
				continue
			}
			// A slow moment must not cost a library that was once loaded in time.
			switch l, err := p.loadLibrary(c, n, f, source, 20*loadTimeLimit); {
			case err == nil:
				libraries[name] = l
			case router.ErrorCode(err) == "OOM":
				refusal = err
			default:
				p.host.Logger().Warn("cannot load a stored function library", zap.String("library", name), zap.Error(err))
				libraries[name] = &library{name: name, source: source, size: int64(len(source))}
			}
		}
		p.use(c, n, f, libraries)
	}
	return refusal
}

// use makes a set of libraries the current one, and frees all others. It may yield.
func (p *plugin) use(c *router.Context, n *namespace, f *functions, libraries map[string]*library) {
	byName, before := map[string]*function{}, f.keptCount
	for i := 1; i <= f.keptCount; i++ {
		f.machine.SetAt(f.kept, i, lua.Value{})
	}
	f.keptCount = 0
	for _, l := range libraries {
		if l.roots != nil {
			f.keep(l)
		}
		for _, fn := range l.functions {
			c.Yield()
			byName[strings.ToLower(fn.name)] = fn
		}
	}
	f.libraries, f.byName, f.code = libraries, byName, sizeOf(libraries)
	if f.keptCount == 0 {
		f.machine, f.kept, f.measured, f.checked, f.called = nil, nil, 0, 0, false
	} else if f.keptCount < before || f.machine.Memory() > f.measured+f.measured/4 {
		p.measure(c, f)
	}
	f.resize()
	if !f.called {
		f.loaded = f.size - f.code
	}
	f.stale = !f.hasLibrariesOf(n.group) // they may have changed while this was parked
}

func (f *functions) keep(l *library) {
	f.keptCount++
	f.machine.SetAt(f.kept, f.keptCount, l.roots.Value())
}

// A policy says what becomes of the libraries that a server has when others are added.
type policy uint8

const (
	keepAll policy = iota
	replaceSame
	deleteAll
)

// addLibraries adds all of some libraries, or none.
func (p *plugin) addLibraries(c *router.Context, n *namespace, sources []string, policy policy) error {
	f := n.takeFunctions(true)
	defer p.releaseFunctions(n, f)
	if err := p.syncLibraries(c, n, f); err != nil && policy != deleteAll {
		return err
	}
	libraries := f.libraries
	defer func() { p.use(c, n, f, libraries) }()
	next, added := map[string]*library{}, map[string]*library{}
	if policy != deleteAll {
		maps.Copy(next, f.libraries)
	}
	size := sizeOf(next)
	for _, source := range sources {
		name, err := libraryName(source)
		if err != nil {
			return err
		}
		old := next[name]
		if added[name] != nil || old != nil && policy == keepAll {
			return fmt.Errorf("Library '%s' already exists", name)
		}
		l, err := p.loadLibrary(c, n, f, source, loadTimeLimit)
		if err != nil {
			return err
		}
		if old != nil {
			size -= old.size
		}
		size += l.size
		if size > p.cacheSize {
			return p.errLibrariesTooLarge()
		}
		if err := p.makeRoom(n, size-f.code); err != nil { // less what it replaces
			return err
		}
		next[name], added[name] = l, l
	}
	if err := checkNames(c, next, added); err != nil {
		return err
	}
	if err := storeLibraries(n.group, next, added); err != nil {
		return err
	}
	libraries, n.functions = next, f
	return nil
}

func (p *plugin) errLibrariesTooLarge() error {
	return fmt.Errorf("function libraries would pass script-cache-size (%d bytes); raise it, or use FUNCTION DELETE", p.cacheSize)
}

// libraryName is [groups.LibraryName] for a source that a client has sent.
func libraryName(source string) (string, error) {
	return groups.LibraryName(source[:min(len(source), maxFirstLine)])
}

// checkNames returns an error if an added library has a function that another has.
func checkNames(c *router.Context, all, added map[string]*library) error {
	count := map[string]int{}
	for _, l := range all {
		for _, fn := range l.functions {
			c.Yield()
			count[strings.ToLower(fn.name)]++
		}
	}
	for _, l := range added {
		for _, fn := range l.functions {
			c.Yield()
			if count[strings.ToLower(fn.name)] > 1 {
				return fmt.Errorf("Function %s already exists", fn.name)
			}
		}
	}
	return nil
}

// storeLibraries deletes first, so that a replica never sees one function in two libraries.
func storeLibraries(g *groups.Group, all, added map[string]*library) error {
	for name := range g.Libraries() {
		if all[name] != nil && (added[name] == nil || len(added) == 1) {
			continue
		}
		if err := g.DeleteLibrary(name); err != nil {
			return err
		}
	}
	for _, l := range added {
		if err := g.SetLibrary(l.source); err != nil {
			return err
		}
	}
	return nil
}

// loadLibrary runs a library's source. It is kept in memory until the next call of use.
func (p *plugin) loadLibrary(c *router.Context, n *namespace, f *functions, source string, timeLimit time.Duration) (*library, error) {
	name, err := groups.LibraryName(source)
	if err != nil {
		return nil, err
	}
	program, err := p.compileLibrary(c, source)
	if err != nil {
		return nil, err
	}
	if f.machine == nil {
		f.machine = p.newMachine()
		f.kept = f.machine.NewTable(0, 0)
		f.machine.Keep(f.kept.Value())
	}
	m := f.machine
	l := &library{name: name, source: source, size: int64(len(source)) + program.Size(), roots: m.NewTable(0, 0), names: map[string]bool{}}
	f.keep(l)
	f.code += l.size
	f.resize()
	p.account(n)
	j := job{p: p, c: c}
	defer func() {
		l.names = nil
		j.release()
		f.resize()
		p.account(n)
	}()

	// As in Redis, the source sees only these, and its functions see the usual globals.
	redis := m.NewLibrary(lua.Library{"register_function": l.register, "log": p.redisLog})
	addConstants(m, redis)
	m.Seal(redis)
	globals := m.Record("redis", redis.Value()).AsTable()
	m.Seal(globals)
	err = m.Run(j.limits(p.memoryLimit, func(running time.Duration) error {
		if running > timeLimit {
			return errors.New("FUNCTION LOAD timeout")
		}
		return nil
	}), func() { m.Call(m.Load(program, globals)) })
	switch {
	case err != nil && errors.Is(err, j.refusal):
		return nil, err
	case err != nil:
		return nil, fmt.Errorf("Error registering functions: %s", j.describe(err))
	case len(l.functions) == 0:
		return nil, errors.New("No functions registered")
	}
	for name, v := range m.All(m.Globals()) {
		m.Set(globals, name, v)
	}
	if m.Memory() > 2*f.measured {
		j.release()
		p.measure(c, f)
	}
	return l, nil
}

func (p *plugin) compileLibrary(c *router.Context, source string) (*lua.Program, error) {
	program, err := p.compileSource(c, "@user_function", func(*lua.Machine) string { return source[strings.IndexByte(source, '\n'):] })
	if errors.As(err, new(*lua.SyntaxError)) {
		err = fmt.Errorf("Error compiling function: %w", err)
	}
	return program, err
}

// register is redis.register_function.
func (l *library) register(c lua.Call) int {
	require(c, l.names != nil, "redis.register_function can only be called on FUNCTION LOAD command")
	require(c, c.Len() == 1 || c.Len() == 2, "wrong number of arguments to redis.register_function")
	fn := &function{flags: declared, callback: c.Arg(2)}
	if c.Len() == 1 {
		fn.readNamedArguments(c)
	} else {
		var ok bool
		fn.name, ok = lua.Text(c.Arg(1))
		require(c, ok, "first argument to redis.register_function must be a string")
		require(c, fn.callback.Kind() == lua.KindFunction, "second argument to redis.register_function must be a function")
	}
	m := c.Machine()
	require(c, len(fn.name) <= maxFunctionName, "the name of a function is too long")
	m.Spend(8 * len(fn.name))
	folded := strings.ToLower(fn.name)
	require(c, folded != "" && strings.TrimLeft(folded, "abcdefghijklmnopqrstuvwxyz0123456789_") == "", groups.ErrLibraryName.Error())
	require(c, !l.names[folded], "Function already exists in the library")
	l.names[folded], l.functions = true, append(l.functions, fn)

	const slots = 16 // of which the spare ones stand for fn, and for its entries in maps
	held := m.NewTable(slots, 0)
	for i, v := range []lua.Value{fn.callback, fn.description, m.NewString(fn.name), m.NewString(folded)} {
		m.SetAt(held, i+1, v)
	}
	m.SetAt(l.roots, len(l.functions), held.Value())
	return 0
}

func (fn *function) readNamedArguments(c lua.Call) {
	const givenTo = " argument given to redis.register_function"
	t := c.Arg(1).AsTable()
	require(c, t != nil, "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	named := false
	for key, v := range c.Machine().All(t) {
		argument, _ := lua.Text(key)
		text, isText := lua.Text(v)
		switch lowerWord(argument) {
		case "function_name":
			require(c, isText, "function_name"+givenTo+" must be a string")
			fn.name, named = text, true
		case "description":
			require(c, isText, "description"+givenTo+" must be a string")
			fn.description = lua.String(text)
		case "callback":
			require(c, v.Kind() == lua.KindFunction, "callback"+givenTo+" must be a function")
			fn.callback = v
		case "flags":
			flags := v.AsTable()
			require(c, flags != nil, "flags argument to redis.register_function must be a table representing function flags")
			for i := 1; !flags.At(i).IsNil(); i++ {
				c.Machine().Spend(10)
				name, _ := flags.At(i).AsString()
				require(c, fn.flags.add(lowerWord(name)), "unknown flag given")
			}
		default:
			require(c, false, "unknown"+givenTo)
		}
	}
	require(c, named, "redis.register_function must get a function name argument")
	require(c, !fn.callback.IsNil(), "redis.register_function must get a callback argument")
}

// lowerWord returns a text in lower case, or enough of it to tell it from any known word.
func lowerWord[S string | []byte](text S) string {
	return strings.ToLower(string(text[:min(len(text), 64)]))
}
