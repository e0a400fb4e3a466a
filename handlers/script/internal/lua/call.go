package lua

import (
	"fmt"
	"math"
)

// A Call is one call of a Go function. Arguments count from 1, and are converted as
// Lua 5.1 does; a wrong one raises a Lua error.
type Call struct {
	t           *thread
	base, count int
}

// Machine returns the machine that makes the call.
func (c Call) Machine() *Machine { return c.t.m }

// Len is the number of arguments.
func (c Call) Len() int { return c.count }

// Arg returns an argument, or nil if there are not so many.
func (c Call) Arg(i int) Value {
	if i > c.count {
		return Value{}
	}
	return c.t.stack[c.base+i-1]
}

// Return is how a function ends: it pushes the results and counts them.
func (c Call) Return(results ...Value) int {
	c.t.m.fuel -= len(results)
	for _, v := range results {
		c.t.push(v)
	}
	return len(results)
}

func (c Call) returnString(s string) int { return c.Return(c.t.m.NewString(s)) }
func (c Call) returnBuilt(b []byte) int  { return c.Return(c.t.m.built(b)) }
func (c Call) returnInt(n int) int       { return c.Return(Int(n)) }

// Raise raises an error with any value. It does not return.
func (c Call) Raise(v Value) int {
	c.t.raise(v)
	return 0
}

// Fail raises an error that names the caller's line. It does not return.
func (c Call) Fail(format string, args ...any) int {
	return c.Raise(c.t.m.NewString(c.t.position(1) + fmt.Sprintf(format, args...)))
}

// failWith is Fail for a script's own string or number, which may be very long.
func (c Call) failWith(text Value) int { return c.Raise(c.t.m.Join(String(c.t.position(1)), text)) }

func (c Call) require(ok bool, i int, problem string) {
	if !ok {
		c.badArgument(i, problem)
	}
}

func (c Call) badArgument(i int, problem string) {
	callee, ok := c.t.calleeName()
	if !ok {
		callee.name = "?"
	}
	if callee.kind == "method" {
		i--
		if i == 0 {
			c.Fail("calling '%s' on bad self (%s)", callee.name, problem)
		}
	}
	c.Fail("bad argument #%d to '%s' (%s)", i, callee.name, problem)
}

func (c Call) wrongType(i int, want string) {
	got := "no value"
	if i <= c.count {
		got = c.Arg(i).Kind().String()
	}
	c.badArgument(i, want+" expected, got "+got)
}

func (c Call) has(i int) bool { return !c.Arg(i).IsNil() }

func (c Call) value(i int) Value {
	c.require(i <= c.count, i, "value expected")
	return c.Arg(i)
}

// Str returns an argument that is a string or a number.
func (c Call) Str(i int) string {
	s, ok := Text(c.Arg(i))
	if !ok {
		c.wrongType(i, "string")
	}
	return s
}

// Num returns an argument that is a number, or a string that spells one.
func (c Call) Num(i int) float64 {
	x, ok := c.t.m.ToNumber(c.Arg(i))
	if !ok {
		c.wrongType(i, "number")
	}
	return x
}

// integer clamps its result, so that sums of positions cannot overflow.
func (c Call) integer(i int) int {
	switch x := c.Num(i); {
	case x >= math.MaxInt32:
		return math.MaxInt32
	case x > math.MinInt32:
		return int(x)
	case math.IsNaN(x):
		return 0
	}
	return math.MinInt32
}

func (c Call) integerOr(i int, fallback int) int {
	if !c.has(i) {
		return fallback
	}
	return c.integer(i)
}

func (c Call) table(i int) *Table {
	t := c.Arg(i).AsTable()
	if t == nil {
		c.wrongType(i, "table")
	}
	return t
}

func (c Call) writableTable(i int) *Table {
	t := c.table(i)
	if t.readOnly {
		c.t.fail(readOnlyMessage)
	}
	return t
}

func (c Call) function(i int) Value {
	if !c.Arg(i).isFunction() {
		c.wrongType(i, "function")
	}
	return c.Arg(i)
}
