package lua

// This file has the operators in full, with their conversions and metamethods.

import "math"

// An event is what a metamethod is for. The first six are in the order of their opcodes.
type event uint8

const (
	eventAdd event = iota
	eventSubtract
	eventMultiply
	eventDivide
	eventModulo
	eventPower
	eventNegate
	eventLength
	eventConcat
	eventEqual
	eventLess
	eventLessEqual
	eventIndex
	eventNewIndex
	eventCall
	eventToString
	eventMetatable
	eventMode
	eventCount
)

func eventNames() (names [eventCount]Value) {
	for i, name := range [eventCount]string{
		"__add", "__sub", "__mul", "__div", "__mod", "__pow", "__unm", "__len", "__concat", "__eq", "__lt", "__le",
		"__index", "__newindex", "__call", "__tostring", "__metatable", "__mode",
	} {
		names[i] = String(name)
	}
	return names
}

// maxIndexChain bounds how many tables an index goes through, which ends a cycle.
const maxIndexChain = 100

func (m *Machine) metatable(v Value) *Table {
	switch v.Kind() {
	case KindTable:
		return v.table().meta
	case KindString:
		return m.stringMeta
	}
	return nil
}

func (m *Machine) metamethod(v Value, e event) Value {
	if meta := m.metatable(v); meta != nil {
		if method := meta.findString(m.events[e]); method != nil {
			return *method
		}
	}
	return Value{}
}

// eitherMetamethod returns the method of the first operand that has one.
func (m *Machine) eitherMetamethod(a, b Value, e event) Value {
	if method := m.metamethod(a, e); !method.IsNil() {
		return method
	}
	return m.metamethod(b, e)
}

// index returns object[key]. The register is the object's, for errors.
func (t *thread) index(object, key Value, register int32) Value {
	for range maxIndexChain {
		if object.isTable() {
			if v := object.table().get(t.m.keyFor(object.table(), key)); !v.IsNil() || object.table().meta == nil {
				return v
			}
		}
		switch method := t.m.metamethod(object, eventIndex); {
		case method.isFunction():
			return t.invoke(method, object, key)
		case !method.IsNil():
			object, register = method, noRegister
		case object.isTable():
			return Value{}
		default:
			t.failType(object, register, "index")
		}
	}
	t.fail("loop in gettable")
	return Value{}
}

const readOnlyMessage = "Attempt to modify a readonly table"

func (t *thread) setIndex(object, key, v Value, register int32) {
	for range maxIndexChain {
		method := t.m.metamethod(object, eventNewIndex)
		if object.isTable() {
			if object.table().readOnly {
				t.fail(readOnlyMessage)
			}
			if place := t.m.place(object.table(), t.m.keyFor(object.table(), key)); method.IsNil() || !place.IsNil() {
				*place = v
				return
			}
		}
		switch {
		case method.IsNil():
			t.failType(object, register, "index")
		case method.isFunction():
			t.invoke(method, object, key, v)
			return
		}
		object, register = method, noRegister
	}
	t.fail("loop in settable")
}

// modulo is the operator %. The conversion keeps a processor from fusing the last two steps.
func modulo(x, y float64) float64 { return x - float64(math.Floor(x/y)*y) }

func (t *thread) arithmetic(e event, a, b Value, aRegister, bRegister int32) Value {
	x, aOK := t.m.ToNumber(a)
	y, bOK := t.m.ToNumber(b)
	if !aOK || !bOK {
		method := t.m.eitherMetamethod(a, b, e)
		switch {
		case !method.IsNil():
		case aOK:
			t.failType(b, bRegister, "perform arithmetic on")
		default:
			t.failType(a, aRegister, "perform arithmetic on")
		}
		return t.invoke(method, a, b)
	}
	switch e {
	case eventAdd:
		return Number(x + y)
	case eventSubtract:
		return Number(x - y)
	case eventMultiply:
		return Number(x * y)
	case eventDivide:
		return Number(x / y)
	case eventModulo:
		return Number(modulo(x, y))
	case eventPower:
		return Number(power(x, y))
	}
	return Number(-x)
}

func (t *thread) length(v Value, register int32) Value {
	if v.isString() {
		return Int(len(v.str()))
	}
	method := t.m.metamethod(v, eventLength)
	if method.IsNil() {
		t.failType(v, register, "get length of")
	}
	return t.invoke(method, v, Value{})
}

func isText(v Value) bool { return v.isNumber() || v.isString() }

// concat joins the values between two places in the stack, from the right.
func (t *thread) concat(first, last int) Value {
	for last > first {
		from := last
		for from >= first && isText(t.stack[from]) {
			from--
		}
		if from+1 < last {
			t.stack[from+1], last = t.m.Join(t.stack[from+1:last+1]...), from+1
			continue
		}
		a, b := t.stack[last-1], t.stack[last]
		method := t.m.eitherMetamethod(a, b, eventConcat)
		switch {
		case !method.IsNil():
		case isText(a):
			t.failType(b, t.registerAt(last), "concatenate")
		default:
			t.failType(a, t.registerAt(last-1), "concatenate")
		}
		joined := t.invoke(method, a, b)
		last--
		t.stack[last] = joined
	}
	return t.stack[first]
}

// compareWith calls a metamethod, if both operands have the same one.
func (t *thread) compareWith(e event, a, b Value) (result, ok bool) {
	method := t.m.metamethod(a, e)
	if method.IsNil() || !rawEqual(method, t.m.metamethod(b, e)) {
		return false, false
	}
	return t.invoke(method, a, b).Truthy(), true
}

func (t *thread) equal(a, b Value) bool {
	if t.m.rawEqual(a, b) {
		return true
	}
	if kind := a.Kind(); kind != b.Kind() || kind != KindTable {
		return false
	}
	result, _ := t.compareWith(eventEqual, a, b)
	return result
}

func (t *thread) less(a, b Value) bool {
	switch {
	case a.Kind() != b.Kind():
	case a.isNumber():
		return a.number() < b.number()
	case a.isString():
		if a.bits&MaxStringLen > maxHashed {
			return t.m.compare(a.str(), b.str()) < 0
		}
		return a.str() < b.str()
	default:
		if result, ok := t.compareWith(eventLess, a, b); ok {
			return result
		}
	}
	return t.failOrder(a, b)
}

func (t *thread) lessEqual(a, b Value) bool {
	switch {
	case a.Kind() != b.Kind():
	case a.isNumber():
		return a.number() <= b.number()
	case a.isString():
		return !t.less(b, a)
	default:
		if result, ok := t.compareWith(eventLessEqual, a, b); ok {
			return result
		}
		if result, ok := t.compareWith(eventLess, b, a); ok {
			return !result
		}
	}
	return t.failOrder(a, b)
}
