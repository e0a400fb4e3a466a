package lua

import "fmt"

// An Error is a Lua error that no pcall caught.
type Error struct {
	Value Value
	// Source and Line are those of the innermost Lua function when it was raised.
	Source string
	Line   int
}

func (e *Error) Error() string {
	if text, ok := Text(e.Value); ok {
		return text
	}
	if e.Value.IsNil() {
		return "nil"
	}
	return "error object is a " + e.Value.Kind().String() + " value"
}

// noRegister stands for a value that errors have no name for.
const noRegister = -2

func (f *frame) line() int { return int(f.function.proto.lines[max(f.pc-1, 0)]) }

// raise raises an error with any value. It does not return.
func (t *thread) raise(v Value) {
	e := &Error{Value: v}
	for i := len(t.frames) - 1; i >= 0 && e.Line == 0; i-- {
		if f := &t.frames[i]; f.function.proto != nil {
			e.Source, e.Line = f.function.proto.chunk.name, f.line()
		}
	}
	t.m.Spend(500)
	panic(e)
}

// frameAt returns the frame so many levels below the running one. It is nil for a call
// that a tail call has replaced, and ok is false if there are not so many.
func (t *thread) frameAt(level int) (f *frame, ok bool) {
	i := len(t.frames) - 1
	for ; level > 0 && i >= 0; i-- {
		level -= 1 + t.frames[i].tailCalls
	}
	if i < 0 || level < 0 {
		return nil, level < 0
	}
	return &t.frames[i], true
}

// position returns what begins an error that is blamed on a level.
func (t *thread) position(level int) string {
	f, _ := t.frameAt(level)
	if f == nil || f.function.proto == nil {
		return ""
	}
	return fmt.Sprintf("%s:%d: ", shortName(f.function.proto.chunk.name), f.line())
}

// fail raises an error of the running function's own.
func (t *thread) fail(format string, args ...any) {
	t.raise(t.m.NewString(t.position(0) + fmt.Sprintf(format, args...)))
}

// registerAt returns the running function's register for a place in the stack.
func (t *thread) registerAt(at int) int32 {
	if len(t.frames) == 0 {
		return noRegister
	}
	return int32(at - t.frame().base)
}

func (t *thread) failType(v Value, register int32, operation string) {
	if len(t.frames) > 0 && t.frame().function.proto != nil {
		if n, ok := t.frame().function.proto.nameOf(t.frame().pc-1, register); ok {
			t.fail("attempt to %s %s '%s' (a %s value)", operation, n.kind, n.name, v.Kind())
		}
	}
	t.fail("attempt to %s a %s value", operation, v.Kind())
}

func (t *thread) failOrder(a, b Value) bool {
	if a.Kind() == b.Kind() {
		t.fail("attempt to compare two %s values", a.Kind())
	}
	t.fail("attempt to compare %s with %s", a.Kind(), b.Kind())
	return false
}

// calleeName returns the name by which the running function was called, if it has one.
func (t *thread) calleeName() (operandName, bool) {
	f, _ := t.frameAt(1)
	if f == nil || f.function.proto == nil || f.pc == 0 {
		return operandName{}, false
	}
	switch p := f.function.proto; p.code[f.pc-1].op {
	case opCall, opTailCall:
		return p.nameOf(f.pc-1, p.code[f.pc-1].a)
	case opForIn:
		return p.nameOf(f.pc-1, many)
	}
	return operandName{}, false
}
