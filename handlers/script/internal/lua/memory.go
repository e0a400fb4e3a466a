package lua

// This file counts a script's memory. Go's collector frees it, and says nothing of whose
// it was. So the machine adds up what it allocates, and when that could have passed the
// limit it counts what is still in reach. That also clears weak tables.

import (
	"math"
	"strings"
)

const (
	unlimited   = math.MaxInt64 / 2
	cellBytes   = 24
	threadBytes = 128
	// Up to this length a string is counted for each reference, which saves a set.
	sharedString = 64
	// libraryBytes is about what the libraries take, which is not the script's doing.
	libraryBytes = 48 << 10
)

type memory struct {
	allocated int64 // what was in reach at the last count, and all since
	countAt   int64
	live      int64 // at the last count
	counts    uint32
}

// beginCounting sets when to count next. Counts are a quarter of the limit apart at least,
// which keeps their cost in proportion, so a script may pass the limit by that much.
func (m *Machine) beginCounting() {
	m.countAt = max(m.limits.Memory+libraryBytes, m.live+m.limits.Memory/4)
}

// charge accounts for n bytes that are about to be allocated. It may end the run.
func (m *Machine) charge(n int) {
	m.allocated += int64(n)
	m.fuel -= 8 + n/bytesPerStep
	if t := m.running; t != nil && len(t.frames) > 0 && t.frame().function.proto == nil {
		t.frame().held += n
	} else if m.allocated > m.countAt {
		m.enforceMemory(n)
	}
	if m.allocated > m.countAt {
		m.enforceMemory(0)
	}
	if m.fuel < 0 {
		m.Check()
	}
}

func (m *Machine) enforceMemory(pending int) {
	m.collect(false)
	m.allocated += int64(pending)
	if m.allocated > m.limits.Memory+libraryBytes {
		m.Halt(ErrMemory)
	}
}

func (m *Machine) chargeString(n int) {
	if n > MaxStringLen {
		m.Halt(ErrMemory)
	}
	m.charge(n + 8)
}

// NewString returns s as a value, and counts it. It must not be part of a longer string,
// which it would keep in memory uncounted.
func (m *Machine) NewString(s string) Value {
	m.chargeString(len(s))
	return String(s)
}

// substring is NewString for a part of another string.
func (m *Machine) substring(s string) Value {
	m.chargeString(len(s))
	if len(s) == 1 {
		return String(string([]byte{s[0]})) // which does not allocate
	}
	return String(strings.Clone(s))
}

// add appends to a string that is being built.
func (m *Machine) add(b []byte, s string) []byte {
	const spare = 32 // for what callers append themselves
	if need := len(b) + len(s) + spare; need > cap(b) {
		size := max(need, min(2*cap(b), MaxStringLen))
		if size > MaxStringLen {
			m.Halt(ErrMemory)
		}
		m.charge(size - cap(b))
		b = append(make([]byte, 0, size), b...)
	}
	m.Spend(1 + len(s)/bytesPerStep)
	return append(b, s...)
}

// built returns the string that add has built.
func (m *Machine) built(b []byte) Value {
	if len(b) > MaxStringLen {
		m.Halt(ErrMemory)
	}
	if cap(b)-len(b) > len(b)/8 {
		return String(string(b))
	}
	return String(stringOf(b))
}

// A census finds what is in reach, without recursion.
type census struct {
	m       *Machine
	bytes   int
	pending []Value
	strings map[Value]struct{}
	weak    []*Table
}

// collect counts what is in reach. Values that only Go code holds are out of its sight,
// so weak tables may be cleared only where there are none.
func (m *Machine) collect(clearWeak bool) {
	m.counts++
	c := census{m: m, strings: map[Value]struct{}{}}
	for _, v := range append([]Value{m.globals.Value(), object(KindThread, m.main), object(KindThread, m.running)}, m.kept...) {
		c.reach(v)
	}
	for last := len(c.pending) - 1; last >= 0; last = len(c.pending) - 1 {
		v := c.pending[last]
		c.pending = c.pending[:last]
		c.visit(v, clearWeak)
	}
	for _, t := range c.weak {
		c.clear(t)
	}
	m.live, m.allocated = int64(c.bytes), int64(c.bytes)
	m.beginCounting()
}

// markOf returns where an object notes the last count that reached it, or nil.
func markOf(v Value) *uint32 {
	switch v.Kind() {
	case KindTable:
		return &v.table().marked
	case KindFunction:
		return &v.function().marked
	case KindThread:
		return &v.thread().marked
	case kindCell:
		return &v.cell().marked
	}
	return nil
}

func (c *census) reach(v Value) {
	if s, ok := v.AsString(); ok {
		if _, seen := c.strings[v]; !seen {
			c.bytes += len(s)
		}
		if len(s) > sharedString {
			c.strings[v] = struct{}{}
		}
	} else if mark := markOf(v); mark != nil && *mark != c.m.counts {
		*mark, c.pending = c.m.counts, append(c.pending, v)
	}
}

func (c *census) reachTable(t *Table) {
	if t != nil {
		c.reach(t.Value())
	}
}

func (c *census) visit(v Value, clearWeak bool) {
	c.m.Spend(16)
	switch v.Kind() {
	case KindTable:
		c.visitTable(v.table(), clearWeak)
	case KindFunction:
		c.visitFunction(v.function())
	case KindThread:
		c.visitThread(v.thread())
	case kindCell:
		c.bytes += cellBytes
		c.reach(v.cell().value)
	}
}

func (c *census) visitTable(t *Table, clearWeak bool) {
	c.m.Spend(len(t.array) + 2*len(t.nodes))
	c.bytes += tableSize + len(t.array)*valueSize + len(t.nodes)*nodeSize
	c.reachTable(t.meta)
	mode, _ := c.m.metamethod(t.Value(), eventMode).AsString()
	weakKeys, weakValues := clearWeak && strings.Contains(mode, "k"), clearWeak && strings.Contains(mode, "v")
	if weakKeys || weakValues {
		c.weak = append(c.weak, t)
	}
	reach := func(v Value, weak bool) {
		if !weak || v.isString() {
			c.reach(v)
		}
	}
	for _, v := range t.array {
		reach(v, weakValues)
	}
	for i := range t.nodes {
		reach(t.nodes[i].key, weakKeys)
		reach(t.nodes[i].value, weakValues)
	}
}

func (c *census) visitFunction(f *Function) {
	c.bytes += functionBytes + 8*len(f.upvalues)
	c.reachTable(f.env)
	for _, upvalue := range f.upvalues {
		c.reach(object(kindCell, upvalue))
	}
	if p := f.proto; p != nil && p.chunk.loaded && p.chunk.marked != c.m.counts {
		p.chunk.marked = c.m.counts
		c.bytes += p.chunk.size
	}
}

func (c *census) visitThread(t *thread) {
	c.m.Spend(len(t.stack))
	c.bytes += threadBytes + len(t.stack)*valueSize + cap(t.frames)*frameBytes
	for i := range t.frames {
		c.bytes += t.frames[i].held
		c.reach(object(KindFunction, t.frames[i].function))
	}
	clear(t.frames[len(t.frames):cap(t.frames)])
	// All of the stack: what lies above the values in use stays in memory too.
	for _, v := range t.stack {
		c.reach(v)
	}
}

// clear takes from a weak table the entries that nothing else reaches.
func (c *census) clear(t *Table) {
	gone := func(v Value) bool {
		mark := markOf(v)
		return mark != nil && *mark != c.m.counts
	}
	for i, v := range t.array {
		if gone(v) {
			t.array[i] = Value{}
		}
	}
	for i := range t.nodes {
		if n := &t.nodes[i]; gone(n.key) || gone(n.value) {
			n.value = Value{}
			if gone(n.key) {
				n.key = object(kindCell, new(cell)) // which keeps the chain, and equals no key
			}
		}
	}
}
