package lua

import (
	"iter"
	"math"
	"math/bits"
)

// A Table has an array part for the keys from 1 up, and a hash part for the rest. The
// hash part chains colliding keys within its own slice. Both are sized and filled as in
// Redis's Lua, so that next and the length operator give the same results.
type Table struct {
	array    []Value
	nodes    []node // the length is 0 or a power of two
	meta     *Table
	free     int32 // every node from here up has had a key
	border   int32 // the last length of a long array part
	marked   uint32
	readOnly bool
}

// A node whose value is nil keeps its key, so that next can go on from it.
type node struct {
	key, value Value
	next       int32 // 1 + the position of the next in the chain, or 0
}

const (
	tableSize = 80
	valueSize = 16
	nodeSize  = 40

	maxArrayBits = 26
	// From these sizes a table departs from Redis's layout where that would be slow.
	longArray = 1024
	manyNodes = 64
)

// NewTable returns a table with room for so many keys from 1 up, and so many others.
func (m *Machine) NewTable(array, others int) *Table {
	others = nodesFor(others)
	m.charge(tableSize + array*valueSize + others*nodeSize)
	if array == 0 && others > 0 && others <= 4 {
		return newSmallTable(others)
	}
	var t *Table
	if array == 1 || array == 2 {
		both := new(struct {
			table Table
			array [2]Value
		})
		t, both.table.array = &both.table, both.array[:array]
	} else {
		t = &Table{array: allocate[Value](m, array, array)}
	}
	m.setNodes(t, others)
	return t
}

// newSmallTable makes a table and up to four nodes in one allocation.
func newSmallTable(n int) (t *Table) {
	if n <= 2 {
		both := new(struct {
			table Table
			nodes [2]node
		})
		t, both.table.nodes = &both.table, both.nodes[:n]
	} else {
		both := new(struct {
			table Table
			nodes [4]node
		})
		t, both.table.nodes = &both.table, both.nodes[:]
	}
	t.free = int32(len(t.nodes))
	return t
}

// Record returns a table with one field.
func (m *Machine) Record(name string, v Value) Value {
	t := m.NewTable(0, 1)
	m.Set(t, String(name), v)
	return t.Value()
}

// Value returns the table as a value.
func (t *Table) Value() Value { return object(KindTable, t) }

// Freeze has scripts refused any change to the table.
func (t *Table) Freeze() { t.readOnly = true }

// mainPosition returns the node that a key's chain begins at. There must be nodes.
func (t *Table) mainPosition(key Value) int {
	mask := uint32(len(t.nodes) - 1)
	switch key.Kind() {
	case KindString:
		return int(key.stringHash() & mask)
	case KindNumber:
		if key.number() == 0 {
			return 0
		}
		return int((uint32(key.bits) + uint32(key.bits>>32)) % (mask | 1))
	case KindBool:
		if key.Truthy() {
			return int(1 & mask)
		}
		return 0
	}
	return int(uint32(key.address()) % (mask | 1))
}

// findString returns the place of a string's value, which may be nil, or else nil.
func (t *Table) findString(key Value) *Value {
	if len(t.nodes) == 0 {
		return nil
	}
	n := &t.nodes[key.stringHash()&uint32(len(t.nodes)-1)]
	for n.key.bits != key.bits || n.key.ptr != key.ptr && (n.key.isNumber() || n.key.str() != key.str()) {
		if n.next == 0 {
			return nil
		}
		n = &t.nodes[n.next-1]
	}
	return &n.value
}

// findNode returns the position of a key's node, or -1.
func (t *Table) findNode(key Value) int {
	if len(t.nodes) == 0 {
		return -1
	}
	i := t.mainPosition(key)
	for i >= 0 && !rawEqual(t.nodes[i].key, key) {
		i = int(t.nodes[i].next) - 1
	}
	return i
}

// arrayIndex returns the key as an index from 0, or -1 if it is no whole number from 1.
func arrayIndex(key Value) int {
	if x := key.number(); key.isNumber() && x >= 1 && x <= math.MaxInt32 && float64(int(x)) == x {
		return int(x) - 1
	}
	return -1
}

// find is findString for any key.
func (t *Table) find(key Value) *Value {
	if key.isString() {
		return t.findString(key)
	}
	if i := arrayIndex(key); uint(i) < uint(len(t.array)) {
		return &t.array[i]
	}
	if i := t.findNode(key); i >= 0 && !key.IsNil() {
		return &t.nodes[i].value
	}
	return nil
}

// get returns a key's value, without metamethods. The key is from [Machine.keyFor].
func (t *Table) get(key Value) Value {
	if v := t.find(key); v != nil {
		return *v
	}
	return Value{}
}

// At returns the value of a number, without metamethods.
func (t *Table) At(i int) Value {
	if uint(i-1) < uint(len(t.array)) {
		return t.array[i-1]
	}
	return t.get(Int(i))
}

// Field returns the value of a name of up to 40 bytes, without metamethods.
func (t *Table) Field(name string) Value { return t.get(String(name)) }

// Set sets a key's value, without metamethods, even in a frozen table. A key that is nil
// or NaN raises an error.
func (m *Machine) Set(t *Table, key, v Value) { *m.place(t, m.keyFor(t, key)) = v }

// SetAt is Set for a number.
func (m *Machine) SetAt(t *Table, i int, v Value) {
	if uint(i-1) < uint(len(t.array)) {
		t.array[i-1] = v
	} else {
		m.Set(t, Int(i), v)
	}
}

// place returns the place of a key's value, and makes one if need be. The key is from
// [Machine.keyFor].
func (m *Machine) place(t *Table, key Value) *Value {
	if v := t.find(key); v != nil {
		return v
	}
	switch {
	case key.IsNil():
		m.running.fail("table index is nil")
	case key.isNumber() && math.IsNaN(key.number()):
		m.running.fail("table index is NaN")
	}
	if v := t.insert(key); v != nil {
		return v
	}
	m.rehash(t, key)
	return m.place(t, key)
}

// insert adds a node for a key that has none, or returns nil if none is free. A key that
// is not in its own main position gives that up to one that is.
func (t *Table) insert(key Value) *Value {
	if len(t.nodes) == 0 {
		return nil
	}
	at := t.mainPosition(key)
	n := &t.nodes[at]
	if !n.value.IsNil() {
		free := t.takeFree()
		if free < 0 {
			return nil
		}
		if before := t.mainPosition(n.key); before == at {
			t.nodes[free].next, n.next = n.next, int32(free+1)
			n = &t.nodes[free]
		} else {
			for int(t.nodes[before].next) != at+1 {
				before = int(t.nodes[before].next) - 1
			}
			t.nodes[before].next, t.nodes[free], *n = int32(free+1), *n, node{}
		}
	}
	n.key = key
	return &n.value
}

func (t *Table) takeFree() int {
	for t.free > 0 {
		t.free--
		if t.nodes[t.free].key.IsNil() {
			return int(t.free)
		}
	}
	return -1
}

// rehash resizes both parts for the present keys and one more. The array part becomes the
// largest power of two that would be more than half full.
func (m *Machine) rehash(t *Table, extra Value) {
	m.Spend(min(4*len(t.nodes), stride))
	var byBits [maxArrayBits + 1]int // how many keys need an array of each power of two
	total, indexes := 0, 0
	count := func(key Value) {
		total++
		if i := arrayIndex(key); uint(i) < 1<<maxArrayBits {
			byBits[bits.Len(uint(i))]++
			indexes++
		}
	}
	for from := 0; from < len(t.array); from += piece {
		for i, v := range t.array[from:min(from+piece, len(t.array))] {
			if !v.IsNil() {
				byBits[min(bits.Len(uint(from+i)), maxArrayBits)]++
				total++
			}
		}
		m.Spend(min(len(t.array), piece))
	}
	indexes = total
	for i := range t.nodes {
		m.pace(i)
		if !t.nodes[i].value.IsNil() {
			count(t.nodes[i].key)
		}
	}
	count(extra)

	arrayLen, inArray, below := 0, 0, 0
	for power := 0; power <= maxArrayBits && 1<<power/2 < indexes; power++ {
		below += byBits[power]
		if byBits[power] > 0 && below > 1<<power/2 {
			arrayLen, inArray = 1<<power, below
		}
	}
	others := total - inArray
	if others > 0 && others <= len(t.nodes) && (len(t.nodes) >= manyNodes || arrayLen >= longArray) {
		// Keys come and go. With an exact fit, each new one would cause another rehash.
		others = max(others+others/4, arrayLen/32)
	}
	m.resize(t, arrayLen, others)
}

// nodesFor returns the size of a hash part for n keys.
func nodesFor(n int) int {
	if n == 0 {
		return 0
	}
	return 1 << bits.Len(uint(n-1))
}

func (m *Machine) setNodes(t *Table, n int) { t.nodes, t.free = allocate[node](m, n, n), int32(n) }

// partsSize returns the bytes of the array part and the hash part.
func (t *Table) partsSize() int { return len(t.array)*valueSize + len(t.nodes)*nodeSize }

// resize charges first, since a run that ends there must leave a function's table whole.
func (m *Machine) resize(t *Table, arrayLen, others int) {
	array, nodes, size := t.array, t.nodes, nodesFor(others)*nodeSize
	if arrayLen != len(array) {
		size += arrayLen * valueSize
	}
	m.charge(size)
	if arrayLen != len(array) {
		t.array = resized(m, array, arrayLen, arrayLen)
		m.letGo(len(array) * valueSize)
	}
	m.setNodes(t, nodesFor(others))
	m.letGo(len(nodes) * nodeSize)
	for i := arrayLen; i < len(array); i++ {
		m.pace(i)
		if !array[i].IsNil() {
			*t.insert(Int(i + 1)) = array[i] // there is a node for each
		}
	}
	for i := len(nodes) - 1; i >= 0; i-- {
		m.pace(i)
		switch n := &nodes[i]; {
		case n.value.IsNil():
		case uint(arrayIndex(n.key)) < uint(arrayLen):
			t.array[arrayIndex(n.key)] = n.value
		default:
			*t.insert(n.key) = n.value
		}
	}
	// Small parts may be in the table's own allocation, where they would keep values in memory.
	if len(nodes) <= 4 {
		clear(nodes)
	}
	if len(array) <= 2 && arrayLen != len(array) {
		clear(array)
	}
}

// Len returns a border: an index whose value is not nil and whose successor's is, or 0.
func (t *Table) Len() int {
	n := len(t.array)
	if n > 0 && t.array[n-1].IsNil() {
		if n < longArray {
			return t.searchBorder(0, n)
		}
		return t.longBorder()
	}
	if len(t.nodes) == 0 {
		return n
	}
	low, high := n, n+1
	for !t.At(high).IsNil() {
		low, high = high, 2*high
		if high > math.MaxInt32 { // the keys were chosen to overflow this
			for low = 0; !t.At(low + 1).IsNil(); {
				low++
			}
			return low
		}
	}
	return t.searchBorder(low, high)
}

// longBorder looks beside the last border first, so that a push or a pop is constant time.
func (t *Table) longBorder() int {
	last := int(t.border)
	for i := max(last-1, 1); i <= last+1 && i < len(t.array); i++ {
		if t.array[i].IsNil() && !t.array[i-1].IsNil() {
			t.border = int32(i)
			return i
		}
	}
	t.border = int32(t.searchBorder(0, len(t.array)))
	return int(t.border)
}

// searchBorder needs low to be 0 or present, and high to be absent.
func (t *Table) searchBorder(low, high int) int {
	for high-low > 1 {
		if middle := (low + high) / 2; t.At(middle).IsNil() {
			high = middle
		} else {
			low = middle
		}
	}
	return low
}

// Next returns the first key and value from a position on, and the position after it. The
// positions are the array part's and then the nodes', from 0. At the end the key is nil.
func (m *Machine) Next(t *Table, from int) (key, v Value, next int) {
	i := from
	for i < len(t.array) && t.array[i].IsNil() {
		m.pace(i - from)
		i++
	}
	if i < len(t.array) {
		key, v = Int(i+1), t.array[i]
	} else {
		n := i - len(t.array)
		for n < len(t.nodes) && t.nodes[n].value.IsNil() {
			m.pace(n + len(t.array) - from)
			n++
		}
		if n < len(t.nodes) {
			key, v = plainKey(t.nodes[n].key), t.nodes[n].value
		}
		i = n + len(t.array)
	}
	m.fuel -= (i - from) / 2
	return key, v, i + 1
}

// All returns a table's keys and values, in the order of next.
func (m *Machine) All(t *Table) iter.Seq2[Value, Value] {
	return func(yield func(key, v Value) bool) {
		key, v, at := m.Next(t, 0)
		for !key.IsNil() && yield(key, v) {
			m.Spend(1)
			key, v, at = m.Next(t, at)
		}
	}
}

// positionAfter returns the position from which Next goes on after a key, or -1.
func (t *Table) positionAfter(key Value) int {
	if key.IsNil() {
		return 0
	}
	if i := arrayIndex(key); uint(i) < uint(len(t.array)) {
		return i + 1
	}
	if i := t.findNode(key); i >= 0 {
		return len(t.array) + i + 1
	}
	return -1
}
