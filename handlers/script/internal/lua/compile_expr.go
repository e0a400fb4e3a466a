package lua

// This file compiles expressions.

import (
	"math/bits"
	"strings"
)

// listBatch is how many items of a constructor wait in registers before they are stored.
const listBatch = 50

// longestQuickConstant is the longest string that is compared in the time of an instruction.
const longestQuickConstant = 256

// push evaluates an expression into a new register, and returns that.
func (c *compiler) push(e *expr) int32 {
	register := c.reserve(1)
	c.into(e, register)
	return register
}

// pushAll evaluates a list into new registers, and returns their count or [many].
func (c *compiler) pushAll(list []*expr) int32 {
	for i, e := range list {
		if i == len(list)-1 && e.isMultiple() {
			c.multiple(e, many)
			return many
		}
		c.push(e)
	}
	return int32(len(list))
}

// exactly evaluates a list into n new registers, and returns the first.
func (c *compiler) exactly(list []*expr, n int) int32 {
	first := c.free
	for i, e := range list {
		if i == len(list)-1 && e.isMultiple() {
			c.multiple(e, int32(max(n-i, 0)))
		} else {
			c.push(e)
		}
	}
	for c.free < first+int32(n) {
		c.push(new(expr))
	}
	c.free = first + int32(n)
	return first
}

// multiple evaluates a call or "..." into so many new registers.
func (c *compiler) multiple(e *expr, count int32) {
	if e.kind == exprDots {
		c.emit(opDots, c.free, count, 0)
	} else {
		c.call(e, count)
	}
	c.reserve(max(int(count), 0))
}

// call leaves the results from the first free register on, and reserves none.
func (c *compiler) call(e *expr, results int32) {
	function, count := c.free, int32(0)
	if e.kind == exprMethod {
		object := c.operand(e.left)
		c.free, c.line, count = function, e.line, 1
		c.emit(opMethod, c.reserve(2), object, c.constant(e.value))
		c.name(object, e.left)
	} else {
		c.push(e.left)
	}
	if n := c.pushAll(e.list); n == many {
		count = many
	} else {
		count += n
	}
	c.free, c.line = function, e.line
	c.emit(opCall, function, count, results)
	if e.kind == exprMethod {
		c.names = extend(c.m, c.names, operandName{c.here() - 1, function, "method", e.value.str()})
	} else {
		c.name(function, e.left)
	}
}

// name records what the last instruction's errors are to call a register.
func (c *compiler) name(register int32, e *expr) {
	e = withoutParens(e)
	n := operandName{pc: c.here() - 1, register: register}
	switch e.kind {
	case exprLocal:
		n.kind, n.name = "local", e.local.name
	case exprUpvalue:
		n.kind, n.name = "upvalue", e.local.name
	case exprGlobal:
		n.kind, n.name = "global", e.value.str()
	case exprIndex:
		n.kind, n.name = "field", "?"
		if key := withoutParens(e.right); key.isString() {
			n.name = key.value.str()
		}
	default:
		return
	}
	c.names = extend(c.m, c.names, n)
}

func withoutParens(e *expr) *expr {
	for e.kind == exprParens {
		e = e.left
	}
	return e
}

// operand returns a register that has the expression's value: a variable's own, or a new one.
func (c *compiler) operand(e *expr) int32 { return c.load(c.lateOperand(e)) }

// A late is an operand that may have yet to be loaded. Redis's Lua reads a local variable
// only when the operation runs, which shows if another operand's call assigns to it.
type late struct {
	register int32
	cell     *local
}

func (c *compiler) lateOperand(e *expr) late {
	switch inner := withoutParens(e); {
	case inner.kind != exprLocal:
		return late{register: c.push(e)}
	case inner.local.captured:
		return late{c.reserve(1), inner.local}
	default:
		return late{register: inner.local.register}
	}
}

func (c *compiler) load(l late) int32 {
	if l.cell != nil {
		c.emit(opGetCell, l.register, l.cell.register, 0)
	}
	return l.register
}

// operands evaluates the two sides of an operation.
func (c *compiler) operands(e *expr) (left, right int32) {
	first := c.lateOperand(e.left)
	right = c.operand(e.right)
	c.line = e.line
	return c.load(first), right
}

// writesLast reports whether into may be given the register of a variable that e reads.
func writesLast(e *expr) bool {
	e = withoutParens(e)
	return e.kind != exprTable && e.op != "and" && e.op != "or" && !e.isMultiple()
}

// into evaluates an expression into a register. Unless [writesLast], that must be the
// last one reserved.
func (c *compiler) into(e *expr, to int32) {
	defer func(free int32) { c.free = free }(c.free)
	e = withoutParens(e)
	switch e.kind {
	case exprConstant:
		c.emit(opConstant, to, c.constant(e.value), 0)
	case exprLocal:
		if e.local.captured {
			c.emit(opGetCell, to, e.local.register, 0)
		} else {
			c.emit(opMove, to, e.local.register, 0)
		}
	case exprUpvalue:
		c.emit(opGetUpvalue, to, int32(c.function.upvalueAt[e.local]), 0)
	case exprGlobal:
		c.line = e.line
		c.emit(opGetGlobal, to, c.constant(e.value), 0)
	case exprIndex:
		c.index(e, to)
	case exprFunction:
		c.closure(e, to)
	case exprTable:
		c.constructor(e, to)
	case exprUnary:
		c.unary(e, to)
	case exprBinary:
		c.binary(e, to)
	default:
		c.free = to
		c.multiple(e, 1)
	}
}

func (c *compiler) index(e *expr, to int32) {
	var object, key int32
	op := opGetIndex
	if e.right.isString() {
		op, object, key = opGetField, c.operand(e.left), c.constant(e.right.value)
	} else {
		object, key = c.operands(e)
	}
	c.line = e.line
	c.emit(op, to, object, key)
	c.name(object, e.left)
}

func (c *compiler) closure(e *expr, to int32) {
	inner := compileFunction(c.m, e.function, c.chunk)
	c.m.Spend(32 * len(e.function.upvalues))
	for _, l := range e.function.upvalues {
		if l.owner == c.function {
			inner.captures = append(inner.captures, capture{true, l.register})
		} else {
			inner.captures = append(inner.captures, capture{false, int32(c.function.upvalueAt[l])})
		}
	}
	c.emit(opClosure, to, int32(len(c.inner)), 0)
	c.inner = append(c.inner, inner)
}

func (c *compiler) constructor(e *expr, to int32) {
	made := c.emit(opNewTable, to, 0, 0)
	var items, stored, fields int32
	flush := func(count int32) {
		c.emit(opSetList, to, count, stored)
		c.free, stored = to+1, items
	}
	for i, f := range e.fields {
		if items-stored == listBatch {
			flush(listBatch)
		}
		switch free := c.free; {
		case f.key != nil:
			c.storeField(late{register: to}, f.key, f.value, max(c.line, f.value.line))
			c.free, fields = free, fields+1
		case i == len(e.fields)-1 && f.value.isMultiple():
			c.multiple(f.value, many)
			flush(many)
		default:
			c.push(f.value)
			items++
		}
	}
	if items > stored {
		flush(items - stored)
	}
	c.code[made].b, c.code[made].c = roundSize(items), roundSize(fields)
}

// roundSize rounds up to four significant bits, as Redis's Lua does with the sizes of a
// new table. They decide its length if it has holes.
func roundSize(n int32) int32 {
	step := int32(1) << max(bits.Len32(uint32(n))-4, 0)
	return (n + step - 1) / step * step
}

func (c *compiler) unary(e *expr, to int32) {
	op, operand := opNot, c.operand(e.left)
	switch e.op {
	case "-":
		op = opNegate
	case "#":
		op = opLength
	}
	c.line = e.line
	c.emit(op, to, operand, 0)
	c.name(operand, e.left)
}

func (c *compiler) binary(e *expr, to int32) {
	switch arithmetic := strings.Index("+-*/%^", string(e.op)); {
	case arithmetic >= 0 && e.right.isNumber():
		left := c.operand(e.left)
		c.line = e.line
		c.emit(opAddK+opcode(arithmetic), to, left, c.constant(e.right.value))
		c.name(left, e.left)
	case arithmetic >= 0:
		left, right := c.operands(e)
		c.emit(opAdd+opcode(arithmetic), to, left, right)
		c.name(left, e.left)
		c.name(right, e.right)
	case e.op == "..":
		c.concat(e, to)
	case e.op == "and" || e.op == "or":
		c.into(e.left, to)
		done := c.test(opTest, e.op == "or", to, 0)
		c.into(e.right, to)
		c.land(done)
	default:
		yes := c.branch(e, true, nil)
		c.emit(opConstant, to, c.constant(Bool(false)), 0)
		done := c.emit(opJump, 0, 0, 0)
		c.land(yes...)
		c.emit(opConstant, to, c.constant(Bool(true)), 0)
		c.land(done)
	}
}

// concat joins a whole chain in one instruction.
func (c *compiler) concat(e *expr, to int32) {
	var parts []*expr
	last := e
	for ; last.kind == exprBinary && last.op == ".."; last = last.right {
		parts = append(parts, last.left)
	}
	parts = append(parts, last)
	first := c.free
	for _, part := range parts {
		c.push(part)
	}
	c.line = e.line
	c.emit(opConcat, to, first, c.free-1)
	for i, part := range parts {
		c.name(first+int32(i), part)
	}
}

func (c *compiler) test(op opcode, sense bool, a, b int32) int {
	at := c.emit(op, a, b, 0)
	c.code[at].sense = sense
	return at
}

// branch adds to jumps those that are taken if the truth of e equals sense. Otherwise
// the code goes on to the next instruction.
func (c *compiler) branch(e *expr, sense bool, jumps []int) []int {
	defer func(free int32) { c.free = free }(c.free)
	e = withoutParens(e)
	switch priority, _ := priorities(e.op); {
	case e.kind == exprConstant && e.value.Truthy() != sense:
		return jumps
	case e.op == "not":
		return c.branch(e.left, !sense, jumps)
	case e.op == "or" && sense, e.op == "and" && !sense:
		return c.branch(e.right, sense, c.branch(e.left, sense, jumps))
	case e.op == "or", e.op == "and":
		decided := c.branch(e.left, !sense, nil)
		jumps = c.branch(e.right, sense, jumps)
		c.land(decided...)
		return jumps
	case priority == 3:
		return append(jumps, c.compare(e, sense))
	}
	return append(jumps, c.test(opTest, sense, c.operand(e), 0))
}

func (c *compiler) compare(e *expr, sense bool) int {
	if e.op == "~=" {
		sense = !sense
	}
	isEquality := e.op == "==" || e.op == "~="
	if e.right.isNumber() || isEquality && e.right.kind == exprConstant && !e.right.value.isLongerThan(longestQuickConstant) {
		op := map[token]opcode{"==": opEqualK, "~=": opEqualK, "<": opLessK, "<=": opLessEqualK, ">": opMoreK, ">=": opMoreEqualK}[e.op]
		left := c.operand(e.left)
		c.line = e.line
		return c.test(op, sense, left, c.constant(e.right.value))
	}
	left, right := c.operands(e)
	switch e.op {
	case "<":
		return c.test(opLess, sense, left, right)
	case "<=":
		return c.test(opLessEqual, sense, left, right)
	case ">":
		return c.test(opLess, sense, right, left)
	case ">=":
		return c.test(opLessEqual, sense, right, left)
	}
	return c.test(opEqual, sense, left, right)
}
