package lua

import (
	"cmp"
	"errors"
	"time"
)

// ErrMemory ends a run that needs more than [Limits].Memory.
var ErrMemory = errors.New("out of memory")

// Limits bound one run.
type Limits struct {
	// Memory is the bytes that the values which the script can reach may take.
	Memory int64
	// Poll is called about every 100 µs, between instructions or inside a library
	// function. It may block. An error ends the run.
	Poll func(elapsed time.Duration) error
	// Host may be nil. Then only Memory bounds the run, and all work is on its goroutine.
	Host Host
}

// A Host gives a run memory that others want too, and a second goroutine. Its methods may block.
type Host interface {
	// Claim is told, before they are allocated, how many bytes the run has beyond those that
	// the machine began with. An error refuses them, and ends the run unless enough of them
	// turn out to be garbage.
	Claim(bytes int64) error
	// Room returns how many more bytes Claim is sure to allow.
	Room() int64
	// Offload runs work that cannot poll, and returns when that has ended.
	Offload(allocates int, work func())
}

const (
	pollEvery    = 100 * time.Microsecond
	stride       = 20_000 // instructions between looks at the clock
	bytesPerStep = 16     // that are copied or compared in the time of one instruction
	initialStack = 128
)

// A Machine runs functions, one at a time and on one goroutine. Its globals and libraries
// are read-only, so a run can leave something for the next only in upvalues.
type Machine struct {
	main, running *thread
	goDepth       int
	deepest       int // the depth of Go's stack that has been charged, in those calls

	globals    *Table
	stringMeta *Table
	events     [eventCount]Value
	kept       []Value
	null       Value // of cjson

	limits   Limits
	fuel     int // instructions until the next look at the clock
	start    time.Time
	nextPoll time.Duration
	verdict  error // from a poll at which the run could not end
	halted   bool
	memory

	random random
	json   jsonSettings
}

// A halt is panicked to end a run. Unlike an [Error], it passes through pcall.
type halt struct{ cause error }

// New returns a machine with the standard libraries.
func New() *Machine {
	m := &Machine{events: eventNames(), memory: memory{reviewAt: unlimited}, fuel: unlimited, deepest: freeGoDepth}
	m.globals = m.NewTable(0, 64)
	m.main = &thread{m: m}
	m.running = m.main
	m.openBase()
	m.openString()
	m.openMath()
	m.openJSON()
	m.AddLibrary("coroutine", coroutineLibrary())
	m.AddLibrary("table", tableLibrary())
	m.AddLibrary("bit", bitLibrary())
	m.AddLibrary("struct", structLibrary())
	m.AddLibrary("cmsgpack", msgpackLibrary())
	m.SetGlobal("_G", m.globals.Value())
	m.Seal(m.globals)
	return m
}

// Seal freezes a table of globals, and makes it an error to read one that it lacks.
func (m *Machine) Seal(globals *Table) {
	globals.meta = m.Record("__index", m.NewFunction(func(c Call) int {
		name, ok := Text(c.Arg(2))
		if !ok {
			return c.Fail("Second argument to luaProtectedTableError must be a string or number")
		}
		return c.Fail("Script attempted to access nonexistent global variable '%.1024s'", name)
	})).table()
	globals.meta.Freeze()
	globals.Freeze()
}

// A Library is a set of functions by name. Each pushes its results and returns their count.
type Library map[string]func(Call) int

// NewFunction makes a Lua function of a Go one.
func (m *Machine) NewFunction(native func(Call) int) Value {
	m.charge(functionBytes)
	return object(KindFunction, &Function{native: native})
}

// NewLibrary returns a frozen table of functions. [Machine.Set] can add to it.
func (m *Machine) NewLibrary(functions Library) *Table {
	t := m.NewTable(0, 2*len(functions))
	m.define(t, functions)
	t.Freeze()
	return t
}

// AddLibrary is NewLibrary for a global.
func (m *Machine) AddLibrary(name string, functions Library) *Table {
	t := m.NewLibrary(functions)
	m.SetGlobal(name, t.Value())
	return t
}

func (m *Machine) define(t *Table, functions Library) {
	for name, native := range functions {
		m.Set(t, String(name), m.NewFunction(native))
	}
}

// SetGlobal sets a global variable.
func (m *Machine) SetGlobal(name string, v Value) { m.Set(m.globals, String(name), v) }

// Keep has all that a value reaches count toward the memory of every later run.
func (m *Machine) Keep(v Value) { m.kept = append(m.kept, v) }

// Memory estimates the bytes that the machine's values take, garbage included.
func (m *Machine) Memory() int64 { return m.allocated }

// Globals returns the table of global variables.
func (m *Machine) Globals() *Table { return m.globals }

// Load returns a program as a function whose global variables are in a table.
func (m *Machine) Load(p *Program, globals *Table) Value {
	m.charge(functionBytes)
	return object(KindFunction, &Function{proto: p.main, env: globals})
}

// Run runs body within limits. Body may call any method of the machine, and nothing else
// may call those that can raise an error. The error is an [*Error], [ErrMemory], or what
// was given to Halt or returned by limits.Poll or limits.Host.
func (m *Machine) Run(limits Limits, body func()) (err error) {
	m.limits, m.fuel, m.start, m.nextPoll = limits, stride, time.Now(), pollEvery
	m.random, m.json = random{}, defaultJSONSettings()
	if m.kept == nil {
		m.live, m.allocated = 0, libraryBytes
	}
	m.beginClaiming()
	defer func() {
		m.reset()
		switch v := recover().(type) {
		case nil:
		case *Error:
			err = v
		case halt:
			err = v.cause
		default:
			panic(v)
		}
	}()
	body()
	return nil
}

func (m *Machine) reset() {
	t := m.main
	if len(t.stack) > 4*initialStack || cap(t.frames) > initialStack {
		t.stack, t.frames = nil, nil
	}
	clear(t.stack)
	clear(t.frames[:cap(t.frames)])
	*t = thread{m: m, stack: t.stack, frames: t.frames[:0]}
	m.running, m.goDepth, m.deepest, m.halted, m.verdict = t, 0, freeGoDepth, false, nil
	m.limits.Host, m.reviewAt, m.fuel = nil, unlimited, unlimited
}

// Call calls a function, and returns its first result.
func (m *Machine) Call(function Value, args ...Value) Value {
	t := m.running
	m.held = 0 // the arguments are about to be on the stack
	result := t.invoke(function, args...)
	t.push(result) // where it still counts as memory
	return result
}

// Halt ends the run with cause. It does not return.
func (m *Machine) Halt(cause error) {
	m.halted = true
	panic(halt{cause})
}

// Spend accounts for work that is worth so many instructions. It may end the run.
func (m *Machine) Spend(steps int) {
	m.fuel -= steps
	if m.fuel < 0 {
		m.Check()
	}
}

// Check looks at the clock now, as after work of unknown length. It may end the run.
//
//go:noinline
func (m *Machine) Check() {
	m.poll()
	if m.verdict != nil {
		m.Halt(m.verdict)
	}
}

// spendSafely is Spend for the middle of a change that must not be left half done, since a
// function's values outlive its run. If the run is to end, the next Spend ends it.
func (m *Machine) spendSafely(steps int) {
	m.fuel -= steps
	if m.fuel < 0 {
		m.poll()
	}
}

// poll calls limits.Poll if that is due.
func (m *Machine) poll() {
	m.fuel = stride
	if elapsed := time.Since(m.start); elapsed >= m.nextPoll {
		m.nextPoll = elapsed + pollEvery
		m.verdict = cmp.Or(m.verdict, m.limits.Poll(elapsed))
	}
	if m.verdict != nil {
		m.fuel = -1
	}
}
