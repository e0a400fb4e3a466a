package lua

// This file compiles functions and statements.

import (
	"fmt"
	"strings"
)

// MaxSource is the length of the longest source. Its tree takes up to 150 times that.
const MaxSource = 2 << 20

// A Program is a compiled source. It can be run any number of times, by the machines of
// one goroutine.
type Program struct{ main *prototype }

// Size estimates the bytes that the program takes.
func (p *Program) Size() int64 { return int64(p.main.chunk.size) }

// Compile compiles a source, as part of a run. Errors call it by its name without a leading
// "@" or "=", or else quote the start of the name. The program keeps the source.
func (m *Machine) Compile(name, source string) (program *Program, err error) {
	if len(source) > MaxSource {
		return nil, &SyntaxError{fmt.Sprintf("%s: the source is longer than %d bytes", shortName(name), MaxSource)}
	}
	defer func() {
		switch v := recover().(type) {
		case nil:
		case *SyntaxError:
			err = v
		default:
			panic(v)
		}
	}()
	m.charge(len(source))
	in := &chunk{name: name, size: len(source)} // names point into the source
	return &Program{compileFunction(m, parse(m, shortName(name), source), in)}, nil
}

// What the compiler takes, beside what it charges by size. The figures are for the worst sources.
const (
	tokenBytes    = 144 // of the tree
	upvalueBytes  = 96  // for each function that passes it on
	constantBytes = 96
	protoBytes    = 200
)

// extend is append for the compiler's slices, which can have a million elements.
func extend[T any](m *Machine, s []T, v T) []T {
	if len(s) == cap(s) {
		size := len(s) + len(s)/2 + 2
		m.charge(size * sizeOf[T]())
		m.letGo(len(s) * sizeOf[T]())
		s = resized(m, s, len(s), size)
	}
	return append(s, v)
}

func shortName(name string) string {
	const longest, longestQuote = 59, 43
	if strings.HasPrefix(name, "@") || strings.HasPrefix(name, "=") {
		return name[1:min(len(name), 1+longest)]
	}
	n := strings.IndexAny(name, "\r\n")
	if n < 0 {
		n = len(name)
	}
	n = min(n, longestQuote)
	if n < len(name) {
		return `[string "` + name[:n] + `..."]`
	}
	return `[string "` + name + `"]`
}

// A compiler compiles one function. Registers are given out like a stack: the variables
// in scope come first, and temporaries after them.
type compiler struct {
	*prototype
	m        *Machine
	function *funcBody
	free     int32 // the first register that is not in use
	line     int
	breaks   []int // the jumps out of the innermost loop
	known    map[constantKey]int32
}

type constantKey struct {
	bits uint64
	text string
	kind Kind
	set  bool
}

func compileFunction(m *Machine, f *funcBody, in *chunk) *prototype {
	m.charge(protoBytes)
	c := compiler{
		prototype: &prototype{chunk: in, params: len(f.params), vararg: f.vararg},
		m:         m, function: f, line: f.line, known: map[constantKey]int32{},
	}
	c.constant(Value{})
	c.bind(f.params, c.reserve(len(f.params)))
	if f.arg != nil && f.arg.used {
		register := c.reserve(1)
		if f.usesDots {
			c.emit(opConstant, register, c.constant(Value{}), 0)
		} else {
			c.emit(opArgTable, register, 0, 0)
		}
		c.bind([]*local{f.arg}, register)
	}
	c.statements(f.body)
	c.line = f.endLine
	c.emit(opReturn, 0, 0, 0)
	c.frameSize += 2 // so that a window never begins past the end of the stack
	c.chunk.size += protoBytes + 24*cap(c.code) + valueSize*cap(c.constants) + 40*cap(c.names) + 16*len(f.upvalues)
	return c.prototype
}

// emit adds an instruction, and returns its position.
func (c *compiler) emit(op opcode, a, b, third int32) int {
	c.m.Spend(64)
	c.code = extend(c.m, c.code, instruction{op: op, a: a, b: b, c: third})
	c.lines = extend(c.m, c.lines, int32(c.line))
	return len(c.code) - 1
}

func (c *compiler) here() int32 { return int32(len(c.code)) }

// land has jumps go to the next instruction.
func (c *compiler) land(jumps ...int) {
	for i, at := range jumps {
		c.m.pace(i)
		c.code[at].c = c.here()
	}
}

// reserve takes n registers, and returns the first.
func (c *compiler) reserve(n int) int32 {
	first := c.free
	c.free += int32(n)
	c.frameSize = max(c.frameSize, int(c.free))
	return first
}

func (c *compiler) constant(v Value) int32 {
	text, _ := v.AsString()
	key := constantKey{v.bits, text, v.Kind(), v.Truthy()}
	index, ok := c.known[key]
	if !ok {
		c.m.charge(constantBytes)
		index = int32(len(c.constants))
		c.known[key], c.constants, c.chunk.size = index, extend(c.m, c.constants, v), c.chunk.size+len(text)
	}
	return index
}

// bind makes variables of the registers that have their first values.
func (c *compiler) bind(locals []*local, first int32) {
	for i, l := range locals {
		l.register = first + int32(i)
		if l.captured {
			c.emit(opNewCell, l.register, 0, 0)
		}
	}
}

func (c *compiler) block(all []*statement) {
	free := c.free
	c.statements(all)
	c.free = free
}

// statements leaves the variables that they declare in their registers.
func (c *compiler) statements(all []*statement) {
	for _, s := range all {
		c.m.Spend(16)
		free := c.free
		c.line = s.line
		c.statement(s)
		if s.kind != statementLocal && s.kind != statementLocalFunction {
			c.free = free
		}
	}
}

func (c *compiler) statement(s *statement) {
	switch s.kind {
	case statementCall:
		c.call(s.values[0], 0)
	case statementLocal:
		c.bind(s.locals, c.exactly(s.values, len(s.locals)))
	case statementLocalFunction:
		c.bind(s.locals, c.exactly(nil, 1))
		c.assignOne(&expr{kind: exprLocal, local: s.locals[0]}, s.values[0], s.line)
		c.free = s.locals[0].register + 1
	case statementAssign:
		c.assign(s)
	case statementDo:
		c.block(s.blocks[0])
	case statementIf:
		c.ifStatement(s)
	case statementReturn:
		c.returnStatement(s.values)
	case statementBreak:
		c.breaks = append(c.breaks, c.emit(opJump, 0, 0, 0))
	default:
		outer := c.breaks
		c.breaks = nil
		c.loop(s)
		c.land(c.breaks...)
		c.breaks = outer
	}
}

func (c *compiler) ifStatement(s *statement) {
	var done []int
	for i, block := range s.blocks {
		var skip []int
		if i < len(s.values) {
			skip = c.branch(s.values[i], false, nil)
		}
		c.block(block)
		if i < len(s.blocks)-1 {
			done = append(done, c.emit(opJump, 0, 0, 0))
		}
		c.land(skip...)
	}
	c.land(done...)
}

func (c *compiler) loop(s *statement) {
	start := c.here()
	switch s.kind {
	case statementWhile:
		c.breaks = c.branch(s.values[0], false, c.breaks)
		c.block(s.blocks[0])
		c.emit(opLoop, 0, 0, start)
	case statementRepeat:
		c.statements(s.blocks[0])
		c.breaks = c.branch(s.values[0], true, c.breaks)
		c.emit(opLoop, 0, 0, start)
	case statementFor:
		state := c.free
		for _, e := range s.values {
			c.push(e)
		}
		c.line = s.line
		c.forBody(s, c.emit(opForBegin, state, 0, 0), opForLoop, state)
	case statementForIn:
		state := c.exactly(s.values, 3)
		c.push(&expr{value: Int(0)}) // a table's position, for next
		c.forBody(s, c.emit(opJump, 0, 0, 0), opForIn, state)
		c.names = extend(c.m, c.names, operandName{c.here() - 1, many, "local", "(for generator)"})
	}
}

func (c *compiler) forBody(s *statement, entry int, op opcode, state int32) {
	body := c.here()
	c.bind(s.locals, c.reserve(len(s.locals)))
	c.block(s.blocks[0])
	c.land(entry)
	c.line = s.line
	c.emit(op, state, int32(len(s.locals)), body)
}

func (c *compiler) returnStatement(values []*expr) {
	if len(values) == 1 && !values[0].isMultiple() {
		c.emit(opReturn, c.operand(values[0]), 1, 0)
		return
	}
	first := c.free
	count := c.pushAll(values)
	if len(values) == 1 && values[0].kind != exprDots {
		c.code[len(c.code)-1].op = opTailCall
	}
	c.emit(opReturn, first, count, 0)
}

// assign evaluates all the tables, keys and values, and then stores from right to left.
func (c *compiler) assign(s *statement) {
	if len(s.targets) == 1 && len(s.values) == 1 {
		c.assignOne(s.targets[0], s.values[0], s.line)
		return
	}
	objects, keys := make([]int32, len(s.targets)), make([]int32, len(s.targets))
	for i, target := range s.targets {
		if target.kind == exprIndex {
			objects[i], keys[i] = c.push(target.left), c.push(target.right)
		}
	}
	first := c.exactly(s.values, len(s.targets))
	c.line = s.line
	for i := len(s.targets) - 1; i >= 0; i-- {
		if target := s.targets[i]; target.kind == exprIndex {
			c.emit(opSetIndex, objects[i], keys[i], first+int32(i))
			c.name(objects[i], target.left)
		} else {
			c.store(target, first+int32(i))
		}
	}
}

func (c *compiler) assignOne(target, value *expr, line int) {
	switch {
	case target.kind == exprLocal && !target.local.captured && writesLast(value):
		c.into(value, target.local.register)
	case target.kind != exprIndex:
		register := c.operand(value)
		c.line = line
		c.store(target, register)
	default:
		object := c.lateOperand(target.left)
		c.storeField(object, target.right, value, line)
		c.name(object.register, target.left)
	}
}

func (c *compiler) storeField(object late, key, value *expr, line int) {
	op, index := opSetField, late{}
	if key.isString() && !key.value.isLongerThan(maxHashed) {
		index.register = c.constant(key.value)
	} else {
		op, index = opSetIndex, c.lateOperand(key)
	}
	register := c.operand(value)
	c.line = line
	c.emit(op, c.load(object), c.load(index), register)
}

// store assigns a register to a variable.
func (c *compiler) store(variable *expr, register int32) {
	switch l := variable.local; {
	case variable.kind == exprGlobal:
		c.emit(opSetGlobal, register, c.constant(variable.value), 0)
	case variable.kind == exprUpvalue:
		c.emit(opSetUpvalue, register, int32(c.function.upvalueAt[l]), 0)
	case l.captured:
		c.emit(opSetCell, register, l.register, 0)
	default:
		c.emit(opMove, l.register, register, 0)
	}
}
