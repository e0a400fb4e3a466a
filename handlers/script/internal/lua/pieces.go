package lua

// This file does work on long strings and slices in pieces, between which the machine polls.
// What cannot be divided goes to another goroutine.

import "strings"

const (
	// piece is how many bytes are copied, compared or searched at once.
	piece = 32 << 10
	// pieceSteps allows for a page fault on every page.
	pieceSteps = piece / 4
	// largeAllocation is the size from which allocating takes longer than the time between
	// polls, since Go clears the memory and has the goroutine help the collector.
	largeAllocation = 1 << 20
)

// offload runs work that takes long and cannot poll. Work must not use the machine.
func (m *Machine) offload(allocates int, work func()) {
	if m.limits.Host == nil {
		work()
	} else {
		m.limits.Host.Offload(allocates, work)
	}
	m.spendSafely(stride + 1)
}

// allocate is make, for memory that has been charged. It does not end the run.
func allocate[T any](m *Machine, length, capacity int) []T {
	if capacity*sizeOf[T]() < largeAllocation {
		return make([]T, length, capacity)
	}
	return allocateAside[T](m, length, capacity)
}

func allocateAside[T any](m *Machine, length, capacity int) (s []T) {
	m.offload(capacity*sizeOf[T](), func() {
		s = make([]T, length, capacity)
		// The system maps a page when it is first written. A hash table would meet thousands of
		// new pages between two polls.
		const page = 4 << 10
		var zero T
		for i := 0; i < length; i += page / sizeOf[T]() {
			s[i] = zero
		}
	})
	return s
}

// resized returns as much of s as fits in a new slice, which has been charged. It does not
// end the run.
func resized[T any](m *Machine, s []T, length, capacity int) []T {
	if capacity*sizeOf[T]() <= piece {
		made := make([]T, length, capacity)
		copy(made, s)
		return made
	}
	made := allocate[T](m, length, capacity)
	move(m, made, s)
	return made
}

// move is copy. Dst must not begin inside src: see [moveUp]. It does not end the run.
func move[T any](m *Machine, dst, src []T) {
	n := piece / sizeOf[T]()
	for ; len(src) > n && len(dst) > n; dst, src = dst[n:], src[n:] {
		copy(dst, src[:n])
		m.spendSafely(pieceSteps)
	}
	m.fuel -= copy(dst, src) / 4
}

// moveUp moves each value but the last to the next place. It does not end the run.
func moveUp(m *Machine, values []Value) {
	const n = piece / valueSize
	for ; len(values) > n; values = values[:len(values)-n] {
		copy(values[len(values)-n:], values[len(values)-n-1:])
		m.spendSafely(pieceSteps)
	}
	if len(values) > 1 {
		m.fuel -= copy(values[1:], values) / 4
	}
}

// pace is called with the index in a long loop of quick steps. It does not end the run.
func (m *Machine) pace(i int) {
	if i&1023 == 1023 {
		m.paceSlowly()
	}
}

//go:noinline
func (m *Machine) paceSlowly() { m.spendSafely(stride / 4) }

// compare is [strings.Compare].
func (m *Machine) compare(a, b string) int {
	for len(a) > piece && len(b) > piece && a[:piece] == b[:piece] {
		a, b = a[piece:], b[piece:]
		m.Spend(piece / bytesPerStep)
	}
	m.Spend(min(len(a), len(b), piece) / bytesPerStep)
	return strings.Compare(a, b)
}

// rawEqual compares without metamethods.
func (m *Machine) rawEqual(a, b Value) bool {
	if a.isLongerThan(maxHashed) && b.isString() && a.bits == b.bits && a.ptr != b.ptr {
		return m.compare(a.str(), b.str()) == 0
	}
	return rawEqual(a, b)
}

// search is [strings.Index].
func (m *Machine) search(s, text string) int {
	if len(text) > piece {
		return m.searchAside(s, text)
	}
	at := 0
	for ; len(s)-at > piece+len(text); at += piece {
		if i := strings.Index(s[at:at+piece+len(text)], text); i >= 0 {
			m.Spend((i + len(text)) / 4)
			return at + i
		}
		m.Spend(piece)
	}
	i := strings.Index(s[at:], text)
	if i < 0 {
		m.Spend((len(s) - at) / 4)
		return -1
	}
	m.Spend((i + len(text)) / 4)
	return at + i
}

func (m *Machine) searchAside(s, text string) (i int) {
	m.offload(0, func() { i = strings.Index(s, text) })
	return i
}

// cut is [strings.Cut].
func (m *Machine) cut(s, separator string) (before, after string, found bool) {
	if len(s) <= maxHashed {
		return strings.Cut(s, separator)
	}
	if i := m.search(s, separator); i >= 0 {
		return s[:i], s[i+len(separator):], true
	}
	return s, "", false
}

// trimLeft is [strings.TrimLeft], for a set of ASCII bytes.
func (m *Machine) trimLeft(s, set string) string {
	for {
		n := min(len(s), piece)
		skipped := n - len(strings.TrimLeft(s[:n], set))
		m.Spend(skipped / 2)
		s = s[skipped:]
		if skipped < piece {
			return s
		}
	}
}

// containsAny is [strings.ContainsAny], for a set of ASCII bytes.
func (m *Machine) containsAny(s, set string) bool {
	for ; len(s) > piece; s = s[piece:] {
		if strings.ContainsAny(s[:piece], set) {
			return true
		}
		m.Spend(piece)
	}
	return strings.ContainsAny(s, set)
}

// keyFor returns a value as a table holds it for a key. Only a long string differs: it has its
// hash there, so that the table never computes that again.
func (m *Machine) keyFor(t *Table, key Value) Value {
	if key.bits&MaxStringLen > maxHashed {
		return m.longKeyFor(t, key)
	}
	return key
}

func (m *Machine) longKeyFor(t *Table, key Value) Value {
	if !key.isString() {
		return key
	}
	s := key.str()
	hash := uint32(len(s))
	for end := len(s); end > 0; end -= piece {
		some := s[max(end-piece, 0):end]
		hash = hashString(hash, some)
		m.Spend(len(some))
	}
	key.bits |= uint64(hash) << lenBits
	if len(s) <= piece || len(t.nodes) == 0 {
		return key
	}
	// The table knows its own copy by the address, so the long comparison is made only here.
	for i := t.mainPosition(key); i >= 0; i = int(t.nodes[i].next) - 1 {
		if m.rawEqual(key, t.nodes[i].key) {
			return t.nodes[i].key
		}
	}
	return key
}

// plainKey undoes keyFor.
func plainKey(key Value) Value {
	if key.isLongerThan(maxHashed) {
		key.bits &^= hashBits
	}
	return key
}
