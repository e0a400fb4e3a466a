package lua

// This file makes and builds strings, and charges for each before it is allocated.

import "strings"

func (m *Machine) chargeString(n int) {
	if n > MaxStringLen {
		m.Halt(ErrMemory)
	}
	m.charge(n + stringSlack)
}

// newBuffer returns room for a string of n bytes.
func (m *Machine) newBuffer(n int) []byte {
	m.chargeString(n)
	return allocate[byte](m, 0, n)
}

// NewString returns s as a value, and counts it. It is for a short string. That must not be
// part of a longer one, which it would keep in memory uncounted.
func (m *Machine) NewString(s string) Value {
	m.chargeString(len(s))
	return String(s)
}

// CopyString returns a copy of b as a value.
func (m *Machine) CopyString(b []byte) Value { return m.Substring(stringOf(b)) }

// Substring returns a copy of s, which may be part of another string, as a value.
func (m *Machine) Substring(s string) Value {
	if len(s) > piece {
		return String(stringOf(m.Append(m.newBuffer(len(s)), s)))
	}
	m.chargeString(len(s))
	if len(s) == 1 {
		return String(string([]byte{s[0]})) // which does not allocate
	}
	return String(strings.Clone(s))
}

// Join joins strings and numbers, as the operator .. does.
func (m *Machine) Join(parts ...Value) Value {
	var room [128]byte
	size := 0
	for _, part := range parts {
		size += textSize(part)
	}
	if size <= len(room) {
		b := room[:0]
		for _, part := range parts {
			if part.isNumber() {
				b = AppendNumber(b, part.number(), 14)
			} else {
				b = append(b, part.str()...)
			}
		}
		return m.NewString(string(b))
	}
	b := m.newBuffer(size)
	for _, part := range parts {
		b = m.appendText(b, part)
	}
	return String(stringOf(b))
}

// textSize returns the most bytes that a string or a number takes as text.
func textSize(v Value) int {
	if v.isNumber() {
		return longestNumber
	}
	return len(v.str())
}

// appendText appends a string or a number to b, which has room for it.
func (m *Machine) appendText(b []byte, v Value) []byte {
	if v.isNumber() {
		m.Spend(32)
		return AppendNumber(b, v.number(), 14)
	}
	return m.Append(b, v.str())
}

// Append appends s to b, which has room for it. It may end the run.
func (m *Machine) Append(b []byte, s string) []byte {
	for ; len(s) > piece; s = s[piece:] {
		b = append(b, s[:piece]...)
		m.Spend(pieceSteps)
	}
	m.Spend(1 + len(s)/bytesPerStep)
	return append(b, s...)
}

// spareBytes is the room that add leaves for what its callers append themselves.
const spareBytes = 32

// add appends to a string that is being built.
func (m *Machine) add(b []byte, s string) []byte {
	if need := len(b) + len(s) + spareBytes; need > cap(b) {
		b = m.enlarge(b, need)
	}
	if len(s) > piece {
		return m.Append(b, s)
	}
	m.Spend(1 + len(s)/bytesPerStep)
	return append(b, s...)
}

// enlarge moves a string that is being built to a buffer of at least n bytes.
func (m *Machine) enlarge(b []byte, n int) []byte {
	growth := cap(b)
	if size := max(n, 2*cap(b)); size <= piece {
		m.charge(size - cap(b)) // the old one is too small to matter
		return append(make([]byte, 0, size), b...)
	}
	if growth > largeAllocation {
		growth /= 2
	}
	larger := m.Append(m.newBuffer(max(n, min(cap(b)+growth, MaxStringLen))), stringOf(b))
	m.letGo(cap(b))
	return larger
}

// built returns the string that add has built.
func (m *Machine) built(b []byte) Value {
	switch {
	case len(b) > MaxStringLen:
		m.Halt(ErrMemory)
	case cap(b)-len(b) <= len(b)/8:
	case len(b) > piece:
		return m.CopyString(b)
	default:
		return String(string(b))
	}
	return String(stringOf(b))
}
