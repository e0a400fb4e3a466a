package lua

// This file has all of the package's use of unsafe. The invariants:
//
//   - A Value's ptr is nil or a real Go pointer, so the collector can follow it. It
//     points to the type that the kind in bits names, or to numberTag or trueTag.
//   - A window is indexed only within the frame size, or the number of constants,
//     that the compiler recorded for its function.

import (
	"math"
	"unsafe"
)

// A Value is any Lua value, in two words, so that a number or a string needs no
// allocation of its own. The zero value is nil.
type Value struct {
	ptr unsafe.Pointer
	// bits holds a number. For other values it holds the kind, and below that a
	// string's hash and length.
	bits uint64
}

// A Kind is the type of a value.
type Kind uint8

// The kinds.
const (
	KindNil Kind = iota
	KindBool
	KindString
	KindTable
	KindFunction
	KindUserdata
	KindThread
	kindCell // which no script sees
	KindNumber
)

// String returns the name that Lua's type function gives.
func (k Kind) String() string {
	return [...]string{"nil", "boolean", "string", "table", "function", "userdata", "thread", "cell", "number"}[k]
}

const (
	kindShift = 61
	lenBits   = 29
	// MaxStringLen is the length of the longest string.
	MaxStringLen = 1<<lenBits - 1
	// maxHashed is the longest string whose hash is computed when it is made. A longer one
	// has a hash only inside a table: see [Machine.keyFor].
	maxHashed = 40
	hashBits  = (1<<32 - 1) << lenBits

	tableBits    = uint64(KindTable) << kindShift
	functionBits = uint64(KindFunction) << kindShift
)

// Only the addresses of these are used.
var numberTag, trueTag = byte(1), byte(2)

// Number returns x as a value.
func Number(x float64) Value { return Value{unsafe.Pointer(&numberTag), math.Float64bits(x)} }

// Int returns n as a value.
func Int(n int) Value { return Number(float64(n)) }

// Bool returns b as a value.
func Bool(b bool) Value {
	if b {
		return Value{unsafe.Pointer(&trueTag), uint64(KindBool) << kindShift}
	}
	return Value{nil, uint64(KindBool) << kindShift}
}

// String returns s as a value, which no limit counts; see [Machine.NewString]. It must
// not be longer than [MaxStringLen].
func String(s string) Value {
	bits := uint64(KindString)<<kindShift | uint64(len(s))
	switch {
	case s == "":
		return Value{unsafe.Pointer(&trueTag), bits}
	case len(s) <= maxHashed:
		bits |= uint64(hashString(uint32(len(s)), s)) << lenBits
	}
	return Value{unsafe.Pointer(unsafe.StringData(s)), bits}
}

// hashString is the hash that decides the order of next in Redis. It begins with the
// length as h, and takes the bytes from the last.
func hashString(h uint32, s string) uint32 {
	for i := len(s) - 1; i >= 0; i-- {
		h ^= h<<5 + h>>2 + uint32(s[i])
	}
	return h
}

// stringOf returns b as a string. Nothing may change b afterwards.
func stringOf(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func sizeOf[T any]() int {
	var zero T
	return int(unsafe.Sizeof(zero))
}

func object[T Table | Function | userdata | thread | cell](kind Kind, p *T) Value {
	return Value{unsafe.Pointer(p), uint64(kind) << kindShift}
}

// Kind returns the value's type.
func (v Value) Kind() Kind {
	if v.isNumber() {
		return KindNumber
	}
	return Kind(v.bits >> kindShift)
}

// IsNil reports whether the value is nil.
func (v Value) IsNil() bool { return v.ptr == nil && v.bits == 0 }

// Truthy reports whether the value is neither nil nor false.
func (v Value) Truthy() bool { return v.ptr != nil }

func (v Value) isNumber() bool   { return v.ptr == unsafe.Pointer(&numberTag) }
func (v Value) isString() bool   { return Kind(v.bits>>kindShift) == KindString && !v.isNumber() }
func (v Value) isTable() bool    { return v.bits == tableBits && !v.isNumber() }
func (v Value) isFunction() bool { return v.bits == functionBits && !v.isNumber() }

// These are for a value whose kind is known.
func (v Value) number() float64     { return math.Float64frombits(v.bits) }
func (v Value) str() string         { return unsafe.String((*byte)(v.ptr), v.bits&MaxStringLen) }
func (v Value) table() *Table       { return (*Table)(v.ptr) }
func (v Value) function() *Function { return (*Function)(v.ptr) }
func (v Value) thread() *thread     { return (*thread)(v.ptr) }
func (v Value) cell() *cell         { return (*cell)(v.ptr) }
func (v Value) address() uintptr    { return uintptr(v.ptr) }

func (v Value) stringHash() uint32 { return uint32(v.bits >> lenBits) }

// isLongerThan reports whether the value is a string of more than n bytes.
func (v Value) isLongerThan(n uint64) bool { return v.bits&MaxStringLen > n && v.isString() }

// AsNumber returns the value if it is a number.
func (v Value) AsNumber() (x float64, ok bool) { return v.number(), v.isNumber() }

// AsString returns the value if it is a string.
func (v Value) AsString() (s string, ok bool) {
	if !v.isString() {
		return "", false
	}
	return v.str(), true
}

// AsTable returns the value if it is a table, and otherwise nil.
func (v Value) AsTable() *Table {
	if !v.isTable() {
		return nil
	}
	return v.table()
}

// rawEqual compares without metamethods.
func rawEqual(a, b Value) bool {
	if a.isNumber() {
		return b.isNumber() && a.number() == b.number()
	}
	return a.bits == b.bits && (a.ptr == b.ptr || a.isString() && !b.isNumber() && a.str() == b.str())
}

// A window is a function's registers or constants, without checks of bounds.
type window struct{ first unsafe.Pointer }

func windowAt(first *Value) window { return window{unsafe.Pointer(first)} }

func (w window) at(i int32) *Value {
	return (*Value)(unsafe.Add(w.first, uintptr(uint32(i))*unsafe.Sizeof(Value{})))
}
