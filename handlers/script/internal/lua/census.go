package lua

// This file measures what a script can still reach. That also clears weak tables.

import "strings"

const (
	// Up to this length a string is counted for each reference, which saves a set.
	sharedString = 64
	// visitSlots is how much of a table is looked at before what that part leads to, which
	// keeps the list of pending visits short.
	visitSlots = 128
)

// A census finds what is in reach, without recursion.
type census struct {
	m       *Machine
	bytes   int
	pending []visit
	strings map[uintptr]struct{} // by address
	weak    []*Table
}

// A visit is an object that a census has yet to look into. For a table it has the first slot
// to look at, numbered as in [Machine.Next].
type visit struct {
	object Value
	from   int
}

// Measure brings [Machine.Memory] down to what is in reach.
func (m *Machine) Measure() { m.collect(false) }

// collect counts what is in reach. Values that only Go code holds are out of its sight,
// so weak tables may be cleared only where there are none.
func (m *Machine) collect(clearWeak bool) {
	m.counts++
	c := census{m: m, bytes: m.held + (m.deepest-freeGoDepth)*goCallBytes, strings: map[uintptr]struct{}{}}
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
	m.planCount()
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
		if len(s) > sharedString {
			if _, seen := c.strings[v.address()]; seen {
				return
			}
			c.strings[v.address()] = struct{}{}
		}
		c.bytes += len(s) + stringSlack
	} else if mark := markOf(v); mark != nil && *mark != c.m.counts {
		*mark = c.m.counts
		c.postpone(visit{object: v})
	}
}

func (c *census) postpone(v visit) {
	if len(c.pending) == cap(c.pending) {
		c.pending = resized(c.m, c.pending, len(c.pending), 2*len(c.pending)+visitSlots)
	}
	c.pending = append(c.pending, v)
}

func (c *census) reachTable(t *Table) {
	if t != nil {
		c.reach(t.Value())
	}
}

func (c *census) visit(next visit, clearWeak bool) {
	c.m.Spend(16)
	switch v := next.object; v.Kind() {
	case KindTable:
		c.visitTable(v.table(), next.from, clearWeak)
	case KindFunction:
		c.visitFunction(v.function())
	case KindThread:
		c.visitThread(v.thread())
	case kindCell:
		c.bytes += cellBytes
		c.reach(v.cell().value)
	}
}

func (c *census) visitTable(t *Table, from int, clearWeak bool) {
	slots := len(t.array) + len(t.nodes)
	to := min(from+visitSlots, slots)
	c.m.Spend(8 * (to - from))
	if to < slots {
		c.postpone(visit{t.Value(), to})
	}
	var weakKeys, weakValues bool
	if clearWeak {
		mode, _ := c.m.metamethod(t.Value(), eventMode).AsString()
		mode = mode[:min(len(mode), sharedString)]
		weakKeys, weakValues = strings.Contains(mode, "k"), strings.Contains(mode, "v")
	}
	if from == 0 {
		c.bytes += tableSize + t.partsSize()
		c.reachTable(t.meta)
		if weakKeys || weakValues {
			c.weak = append(c.weak, t)
		}
	}
	reach := func(v Value, weak bool) {
		if !weak || v.isString() {
			c.reach(v)
		}
	}
	for i := from; i < to; i++ {
		if n := i - len(t.array); n < 0 {
			reach(t.array[i], weakValues)
		} else {
			reach(t.nodes[n].key, weakKeys)
			reach(t.nodes[n].value, weakValues)
		}
	}
}

func (c *census) visitFunction(f *Function) {
	c.m.Spend(4 * len(f.upvalues))
	c.bytes += functionBytes + 8*len(f.upvalues) + int(f.stateBytes)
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
	c.bytes += threadBytes + len(t.stack)*valueSize + cap(t.frames)*frameBytes
	for i := range t.frames {
		c.m.Spend(4)
		c.bytes += t.frames[i].held
		c.reach(object(KindFunction, t.frames[i].function))
	}
	clear(t.frames[len(t.frames):cap(t.frames)])
	// All of the stack: what lies above the values in use stays in memory too.
	for _, v := range t.stack {
		c.m.Spend(4)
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
		c.m.Spend(2)
		if gone(v) {
			t.array[i] = Value{}
		}
	}
	for i := range t.nodes {
		c.m.Spend(4)
		if n := &t.nodes[i]; gone(n.key) || gone(n.value) {
			n.value = Value{}
			if gone(n.key) {
				n.key = object(kindCell, new(cell)) // which keeps the chain, and equals no key
			}
		}
	}
}
