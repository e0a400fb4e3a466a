package lua

// A status is a thread's state, as coroutine.status names it.
type status uint8

const (
	running status = iota
	suspended
	normal // it has resumed another
	dead
)

func (s status) String() string { return [...]string{"running", "suspended", "normal", "dead"}[s] }

// yielded is what a Go function returns in place of a count, to suspend its thread.
const yielded = -1

func coroutineLibrary() Library {
	return Library{
		"create": func(c Call) int { return c.Return(c.newCoroutine()) },
		"resume": coroutineResume,
		"wrap":   coroutineWrap,
		"yield":  coroutineYield,
		"status": func(c Call) int { return c.Return(String(c.coroutine(1).status.String())) },
		"running": func(c Call) int {
			if c.t == c.t.m.main {
				return c.Return(Value{})
			}
			return c.Return(object(KindThread, c.t))
		},
	}
}

func (c Call) coroutine(i int) *thread {
	c.require(c.Arg(i).Kind() == KindThread, i, "coroutine expected")
	return c.Arg(i).thread()
}

func (c Call) newCoroutine() Value {
	body := c.Arg(1)
	c.require(body.isFunction() && body.function().proto != nil, 1, "Lua function expected")
	c.t.m.charge(threadBytes)
	t := &thread{m: c.t.m, status: suspended}
	t.push(body)
	return object(KindThread, t)
}

func coroutineResume(c Call) int {
	t := c.coroutine(1)
	c.Return(Bool(true))
	results, failure := c.resume(t, 2)
	if failure != nil {
		return c.Return(Bool(false), failure.Value)
	}
	return 1 + results
}

func coroutineWrap(c Call) int {
	held := &cell{value: c.newCoroutine()}
	wrapper := c.t.m.NewFunction(func(c Call) int {
		results, failure := c.resume(held.value.thread(), 1)
		if failure == nil {
			return results
		}
		if isText(failure.Value) {
			return c.failWith(failure.Value)
		}
		return c.Raise(failure.Value)
	})
	wrapper.function().upvalues = []*cell{held} // so that its memory is counted
	return c.Return(wrapper)
}

func coroutineYield(c Call) int {
	if c.t.goDepth > 0 {
		c.t.fail("attempt to yield across metamethod/C-call boundary")
	}
	c.t.status = suspended
	return yielded
}

// resume runs a coroutine with the arguments from first on, and pushes what it yields or
// returns.
func (c Call) resume(t *thread, first int) (results int, failure *Error) {
	m, caller := c.t.m, c.t
	switch {
	case t.status != suspended:
		return 0, &Error{Value: String("cannot resume " + t.status.String() + " coroutine")}
	case m.goDepth >= maxGoDepth:
		return 0, &Error{Value: String("C stack overflow")}
	}
	m.descend(m.goDepth)
	if len(t.frames) > 0 {
		t.top = t.frame().base
	}
	from := t.top
	for i := first; i <= c.count; i++ {
		t.push(c.Arg(i))
	}

	caller.status, t.status, m.running = normal, running, t
	m.goDepth++
	defer func() {
		if t.status != suspended {
			*t = thread{m: m, status: dead}
		}
	}()
	failure = t.protect(func() {
		if len(t.frames) == 0 {
			t.begin(0, t.top-1, many)
		} else {
			t.leave(from, t.top-from) // the call of yield
		}
		t.execute(0)
	})
	m.goDepth--
	caller.status, m.running = running, caller
	if failure != nil {
		return 0, failure
	}
	from = 0
	if t.status == suspended {
		from = t.frame().base
	}
	return c.Return(t.stack[from:t.top]...), nil
}
