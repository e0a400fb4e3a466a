package lua

// This file keeps a thread's stack and its frames, and makes calls.

const (
	maxFrames = 200_000   // nested calls in one thread
	maxStack  = 1_000_000 // values in one thread
	// maxGoDepth bounds the calls that go through Go, such as those of pcall and metamethods.
	maxGoDepth = 4200
	// freeGoDepth is how many of those fit in the stack that any goroutine has.
	freeGoDepth = 8
	// maxValues bounds the results of one library function.
	maxValues = 1 << 16

	frameBytes    = 64
	functionBytes = 96
)

// A Function is a closure, or a function that is written in Go.
type Function struct {
	proto      *prototype // nil for Go
	upvalues   []*cell
	env        *Table
	native     func(Call) int
	iterates   iteration
	stateBytes uint16 // that a Go function keeps beside its upvalues
	marked     uint32
}

// newClosure makes a function and up to two upvalues in one allocation.
func newClosure(upvalues int) *Function {
	if upvalues > 2 {
		return &Function{upvalues: make([]*cell, upvalues)}
	}
	both := new(struct {
		function Function
		upvalues [2]*cell
	})
	both.function.upvalues = both.upvalues[:upvalues]
	return &both.function
}

// An iteration marks the functions that a for loop can do the work of itself.
type iteration uint8

const (
	iteratesNext iteration = iota + 1
	iteratesIndexes
)

// A cell holds a local variable that a closure has captured.
type cell struct {
	value  Value
	marked uint32
}

// A userdata is cjson.null.
type userdata struct{ _ byte }

// A frame is one call in progress.
type frame struct {
	function  *Function
	pc        int
	result    int // where the function was in the stack, and its results go
	base      int // where its registers or its arguments begin
	wanted    int // results, or many
	dots      int // the extra arguments, which lie just below base
	tailCalls int // calls that this frame has replaced
	held      int // bytes that a Go function has allocated, which no Lua value may reach yet
}

// A thread is the main stack, or a coroutine.
type thread struct {
	m      *Machine
	stack  []Value
	top    int // the end of a Go function's values, or of a list of [many]
	frames []frame

	status  status
	goDepth int // while it is above 0, the thread cannot yield
	marked  uint32
}

func (t *thread) frame() *frame { return &t.frames[len(t.frames)-1] }

// ensure makes the stack longer than n, which moves it.
func (t *thread) ensure(n int) {
	if n >= len(t.stack) {
		t.grow(n)
	}
}

func (t *thread) grow(n int) {
	if n > maxStack {
		t.fail("stack overflow")
	}
	size := min(2*n, maxStack) + 8
	t.m.charge(size * valueSize)
	t.stack = resized(t.m, t.stack, size, size)
}

func (t *thread) push(v Value) {
	t.ensure(t.top + 1)
	t.stack[t.top] = v
	t.top++
}

// used returns where the values that are in use end.
func (t *thread) used() int {
	if len(t.frames) > 0 {
		if f := t.frame(); f.function.proto != nil {
			return f.base + f.function.proto.frameSize
		}
	}
	return t.top
}

func (t *thread) pushFrame(f frame) {
	if len(t.frames) == cap(t.frames) {
		if len(t.frames) >= maxFrames {
			t.fail("stack overflow")
		}
		size := min(max(2*len(t.frames), 4), maxFrames)
		t.m.charge(size * frameBytes)
		t.frames = resized(t.m, t.frames, len(t.frames), size)
	}
	t.frames = append(t.frames, f)
}

// begin begins a call of the value at a place in the stack, with the n values after it.
// It finishes a Go function's call too, unless that yields. It reports whether the
// call has finished.
func (t *thread) begin(at, n, wanted int) (finished bool) {
	if !t.stack[at].isFunction() {
		t.useCallMetamethod(at, n)
		n++
	}
	function := t.stack[at].function()
	if function.proto != nil {
		t.enter(function, at, n, wanted)
		return false
	}
	t.top = at + 1 + n
	t.pushFrame(frame{function: function, result: at, base: at + 1, wanted: wanted})
	t.m.Spend(10 + n)
	results := function.native(Call{t, at + 1, n})
	if results == yielded {
		return false
	}
	t.leave(t.top-results, results)
	return true
}

func (t *thread) useCallMetamethod(at, n int) {
	method := t.m.metamethod(t.stack[at], eventCall)
	if !method.isFunction() {
		t.failType(t.stack[at], t.registerAt(at), "call")
	}
	t.ensure(at + n + 2)
	copy(t.stack[at+1:], t.stack[at:at+1+n])
	t.stack[at] = method
}

// enter pushes the frame of a Lua function.
func (t *thread) enter(function *Function, at, n, wanted int) {
	p, base, dots := function.proto, at+1, 0
	t.top = base + n
	t.ensure(base + n + p.frameSize)
	if p.vararg {
		copy(t.stack[base+n:], t.stack[base:base+min(n, p.params)])
		base, dots = base+n, max(n-p.params, 0)
	}
	for i := n; i < p.params; i++ {
		t.stack[base+i] = Value{}
	}
	t.pushFrame(frame{function: function, result: at, base: base, wanted: wanted, dots: dots})
	t.m.Spend(len(p.code) + n)
}

// leave pops the frame, whose results are n values from a place in the stack.
func (t *thread) leave(from, n int) {
	f := t.frame()
	to, wanted := f.result, f.wanted
	t.frames = t.frames[:len(t.frames)-1]
	if wanted == many {
		wanted = n
	}
	for i := range min(n, wanted) {
		t.stack[to+i] = t.stack[from+i]
	}
	for i := n; i < wanted; i++ {
		t.stack[to+i] = Value{}
	}
	t.top = to + wanted
}

// call makes a whole call from Go. The results replace the function, and end at top.
func (t *thread) call(at, n, wanted int) {
	m := t.m
	if m.goDepth >= min(m.deepest, maxGoDepth) {
		t.deepen()
	}
	t.ensure(at + max(wanted, 0))
	m.goDepth++
	t.goDepth++
	if !t.begin(at, n, wanted) {
		t.execute(len(t.frames) - 1)
	}
	m.goDepth--
	t.goDepth--
}

func (t *thread) deepen() {
	if t.m.goDepth >= maxGoDepth {
		t.fail("C stack overflow")
	}
	t.m.descend(t.m.goDepth)
}

// invoke calls a value and returns its first result.
func (t *thread) invoke(function Value, args ...Value) Value {
	top, at := t.top, t.used()
	t.ensure(at + 1 + len(args))
	t.stack[at] = function
	copy(t.stack[at+1:], args)
	t.call(at, len(args), 1)
	t.top = top
	return t.stack[at]
}

// protect runs body, and returns the Lua error that ends it, if one does.
func (t *thread) protect(body func()) (failure *Error) {
	frames, top, goDepth, allDepth := len(t.frames), t.top, t.goDepth, t.m.goDepth
	returned := false
	defer func() {
		// A halt is left alone, since to recover and panic again is quadratic in the depth.
		if returned || t.m.halted {
			return
		}
		switch v := recover().(type) {
		case nil:
		case *Error:
			failure = v
			t.frames, t.top, t.goDepth, t.m.goDepth, t.m.running = t.frames[:frames], top, goDepth, allDepth, t
		default:
			t.m.halted = true
			panic(v)
		}
	}()
	body()
	returned = true
	return nil
}
