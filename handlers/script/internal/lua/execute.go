package lua

import "math"

// execute runs Lua functions until only floor frames are left, or the thread yields.
//
// The loop has the usual case of each instruction, which calls nothing that can fail or
// move the stack. The rest is in [thread.slowPath].
func (t *thread) execute(floor int) {
	m := t.m
nextFrame:
	f := t.frame()
	code, pc := f.function.proto.code, f.pc
	k, r := windowAt(&f.function.proto.constants[0]), windowAt(&t.stack[f.base])
	for {
		in := &code[pc]
		pc++
		switch in.op {
		case opMove:
			*r.at(in.a) = *r.at(in.b)
			continue
		case opConstant:
			*r.at(in.a) = *k.at(in.b)
			continue
		case opGetCell:
			*r.at(in.a) = r.at(in.b).cell().value
			continue
		case opSetCell:
			r.at(in.b).cell().value = *r.at(in.a)
			continue
		case opGetUpvalue:
			*r.at(in.a) = f.function.upvalues[in.b].value
			continue
		case opSetUpvalue:
			f.function.upvalues[in.b].value = *r.at(in.a)
			continue
		case opGetGlobal:
			if v := f.function.env.findString(*k.at(in.b)); v != nil && !v.IsNil() {
				*r.at(in.a) = *v
				continue
			}
		case opGetField:
			if object := r.at(in.b); object.isTable() {
				if v := object.table().findString(*k.at(in.c)); v != nil && !v.IsNil() {
					*r.at(in.a) = *v
					continue
				}
			}
		case opSetField:
			if object := r.at(in.a); object.isTable() && !object.table().readOnly {
				table, key := object.table(), *k.at(in.b)
				v := table.findString(key)
				if v == nil && table.meta == nil {
					v = table.insert(key)
				}
				if v != nil && (table.meta == nil || !v.IsNil()) {
					*v = *r.at(in.c)
					continue
				}
			}
		case opGetIndex:
			if object, key := r.at(in.b), r.at(in.c); object.isTable() && key.isNumber() {
				table, i := object.table(), int(key.number())
				if uint(i-1) < uint(len(table.array)) && float64(i) == key.number() && (table.meta == nil || !table.array[i-1].IsNil()) {
					*r.at(in.a) = table.array[i-1]
					continue
				}
			}
		case opSetIndex:
			if object, key := r.at(in.a), r.at(in.b); object.isTable() && key.isNumber() {
				table, i := object.table(), int(key.number())
				if uint(i-1) < uint(len(table.array)) && float64(i) == key.number() && table.meta == nil && !table.readOnly {
					table.array[i-1] = *r.at(in.c)
					continue
				}
			}

		case opAdd:
			if x, y := r.at(in.b), r.at(in.c); x.isNumber() && y.isNumber() {
				*r.at(in.a) = Number(x.number() + y.number())
				continue
			}
		case opSubtract:
			if x, y := r.at(in.b), r.at(in.c); x.isNumber() && y.isNumber() {
				*r.at(in.a) = Number(x.number() - y.number())
				continue
			}
		case opMultiply:
			if x, y := r.at(in.b), r.at(in.c); x.isNumber() && y.isNumber() {
				*r.at(in.a) = Number(x.number() * y.number())
				continue
			}
		case opDivide:
			if x, y := r.at(in.b), r.at(in.c); x.isNumber() && y.isNumber() {
				*r.at(in.a) = Number(x.number() / y.number())
				continue
			}
		case opModulo:
			if x, y := r.at(in.b), r.at(in.c); x.isNumber() && y.isNumber() {
				*r.at(in.a) = Number(modulo(x.number(), y.number()))
				continue
			}
		case opAddK:
			if x := r.at(in.b); x.isNumber() {
				*r.at(in.a) = Number(x.number() + k.at(in.c).number())
				continue
			}
		case opSubtractK:
			if x := r.at(in.b); x.isNumber() {
				*r.at(in.a) = Number(x.number() - k.at(in.c).number())
				continue
			}
		case opMultiplyK:
			if x := r.at(in.b); x.isNumber() {
				*r.at(in.a) = Number(x.number() * k.at(in.c).number())
				continue
			}
		case opDivideK:
			if x := r.at(in.b); x.isNumber() {
				*r.at(in.a) = Number(x.number() / k.at(in.c).number())
				continue
			}
		case opModuloK:
			if x := r.at(in.b); x.isNumber() {
				*r.at(in.a) = Number(modulo(x.number(), k.at(in.c).number()))
				continue
			}
		case opNegate:
			if x := r.at(in.b); x.isNumber() {
				*r.at(in.a) = Number(-x.number())
				continue
			}
		case opNot:
			*r.at(in.a) = Bool(!r.at(in.b).Truthy())
			continue
		case opLength:
			if x := r.at(in.b); x.isTable() {
				*r.at(in.a) = Int(x.table().Len())
				continue
			}

		case opJump:
			pc = int(in.c)
			continue
		case opTest:
			if r.at(in.a).Truthy() == in.sense {
				pc = int(in.c)
			}
			continue
		case opEqual:
			if x, y := r.at(in.a), r.at(in.b); x.isNumber() && y.isNumber() {
				if (x.number() == y.number()) == in.sense {
					pc = int(in.c)
				}
				continue
			}
		case opEqualK:
			if rawEqual(*r.at(in.a), *k.at(in.b)) == in.sense {
				pc = int(in.c)
			}
			continue
		case opLess:
			if x, y := r.at(in.a), r.at(in.b); x.isNumber() && y.isNumber() {
				if (x.number() < y.number()) == in.sense {
					pc = int(in.c)
				}
				continue
			}
		case opLessEqual:
			if x, y := r.at(in.a), r.at(in.b); x.isNumber() && y.isNumber() {
				if (x.number() <= y.number()) == in.sense {
					pc = int(in.c)
				}
				continue
			}
		case opLessK:
			if x := r.at(in.a); x.isNumber() {
				if (x.number() < k.at(in.b).number()) == in.sense {
					pc = int(in.c)
				}
				continue
			}
		case opLessEqualK:
			if x := r.at(in.a); x.isNumber() {
				if (x.number() <= k.at(in.b).number()) == in.sense {
					pc = int(in.c)
				}
				continue
			}
		case opMoreK:
			if x := r.at(in.a); x.isNumber() {
				if (x.number() > k.at(in.b).number()) == in.sense {
					pc = int(in.c)
				}
				continue
			}
		case opMoreEqualK:
			if x := r.at(in.a); x.isNumber() {
				if (x.number() >= k.at(in.b).number()) == in.sense {
					pc = int(in.c)
				}
				continue
			}

		// Each pass of a loop is charged the length of its body.
		case opLoop:
			m.fuel -= pc - int(in.c)
			pc = int(in.c)
			if m.fuel >= 0 {
				continue
			}
		case opForLoop:
			step, limit := r.at(in.a+2).number(), r.at(in.a+1).number()
			i := r.at(in.a).number() + step
			if within := step > 0 && i <= limit || !(step > 0) && limit <= i; !within {
				continue
			}
			r.at(in.a).bits = math.Float64bits(i)
			*r.at(in.a + 3) = Number(i)
			m.fuel -= pc - int(in.c)
			pc = int(in.c)
			if m.fuel >= 0 {
				continue
			}

		case opCall:
			f.pc = pc
			at, n := f.base+int(in.a), int(in.b)
			if n == many {
				n = t.top - at - 1
			}
			if callee := r.at(in.a); callee.isFunction() {
				p := callee.function().proto
				if p != nil && n >= p.params && !p.vararg && at+1+p.frameSize < len(t.stack) && len(t.frames) < cap(t.frames) && m.fuel >= 0 {
					m.fuel -= len(p.code)
					t.frames = t.frames[:len(t.frames)+1]
					f = t.frame()
					f.function, f.result, f.base, f.wanted, f.tailCalls, f.held = callee.function(), at, at+1, int(in.c), 0, 0
					code, pc, k, r = p.code, 0, windowAt(&p.constants[0]), windowAt(r.at(in.a+1))
					continue
				}
			}
			t.begin(at, n, int(in.c))
			if t.status == suspended {
				return
			}
			goto nextFrame
		case opTailCall:
			f.pc = pc
			t.tailCall(in)
			if t.status == suspended {
				return
			}
			goto nextFrame
		case opReturn:
			switch from := f.base + int(in.a); {
			case in.b == 1 && f.wanted == 1:
				t.stack[f.result] = *r.at(in.a)
				t.frames, t.top = t.frames[:len(t.frames)-1], f.result+1
			case in.b == many:
				t.leave(from, t.top-from)
			default:
				t.leave(from, int(in.b))
			}
			if len(t.frames) == floor {
				return
			}
			goto nextFrame
		}
		f.pc = pc
		t.slowPath(in, f.base, k)
		goto nextFrame
	}
}

// tailCall replaces the frame with that of a Lua function. A Go function is just called.
func (t *thread) tailCall(in *instruction) {
	f := t.frame()
	at, n := f.base+int(in.a), int(in.b)
	if n == many {
		n = t.top - at - 1
	}
	if !t.stack[at].isFunction() {
		t.useCallMetamethod(at, n)
		n++
	}
	function := t.stack[at].function()
	if function.proto == nil {
		t.begin(at, n, many)
		return
	}
	replaced := *f
	copy(t.stack[replaced.result:], t.stack[at:at+1+n])
	t.frames = t.frames[:len(t.frames)-1]
	t.enter(function, replaced.result, n, replaced.wanted)
	t.frame().tailCalls = replaced.tailCalls + 1
}

// slowPath runs an instruction that may fail, allocate or call. Since that can move the
// stack, it reaches registers by their place.
func (t *thread) slowPath(in *instruction, base int, k window) {
	m, a, b, c := t.m, base+int(in.a), base+int(in.b), base+int(in.c)
	var v Value
	switch in.op {
	case opNewCell:
		m.charge(cellBytes)
		v = object(kindCell, &cell{value: t.stack[a]})
	case opGetGlobal:
		v = t.index(t.frame().function.env.Value(), *k.at(in.b), noRegister)
	case opGetIndex:
		v = t.index(t.stack[b], t.stack[c], in.b)
	case opGetField:
		v = t.index(t.stack[b], *k.at(in.c), in.b)
	case opMethod:
		object := t.stack[b]
		v = t.index(object, *k.at(in.c), in.b)
		t.stack[a+1] = object
	case opNewTable:
		v = m.NewTable(int(in.b), int(in.c)).Value()
	case opAdd, opSubtract, opMultiply, opDivide, opModulo, opPower:
		v = t.arithmetic(event(in.op-opAdd), t.stack[b], t.stack[c], in.b, in.c)
	case opAddK, opSubtractK, opMultiplyK, opDivideK, opModuloK, opPowerK:
		v = t.arithmetic(event(in.op-opAddK), t.stack[b], *k.at(in.c), in.b, noRegister)
	case opNegate:
		v = t.arithmetic(eventNegate, t.stack[b], t.stack[b], in.b, in.b)
	case opLength:
		v = t.length(t.stack[b], in.b)
	case opConcat:
		v = t.concat(b, c)
	case opClosure:
		v = t.closure(int(in.b))
	case opArgTable:
		v = t.argTable()
	default:
		t.slowStatement(in, base, k)
		return
	}
	t.stack[a] = v
}

// slowStatement is slowPath for the instructions that have no one result.
func (t *thread) slowStatement(in *instruction, base int, k window) {
	a, b, c := base+int(in.a), base+int(in.b), base+int(in.c)
	jumpIf := func(result bool) {
		if result == in.sense {
			t.frame().pc = int(in.c)
		}
	}
	switch in.op {
	case opSetGlobal:
		t.setIndex(t.frame().function.env.Value(), *k.at(in.b), t.stack[a], noRegister)
	case opSetIndex:
		t.setIndex(t.stack[a], t.stack[b], t.stack[c], in.a)
	case opSetField:
		t.setIndex(t.stack[a], *k.at(in.b), t.stack[c], in.a)
	case opSetList:
		t.setList(a, int(in.b), int(in.c))
	case opEqual:
		jumpIf(t.equal(t.stack[a], t.stack[b]))
	case opLess:
		jumpIf(t.less(t.stack[a], t.stack[b]))
	case opLessEqual:
		jumpIf(t.lessEqual(t.stack[a], t.stack[b]))
	case opLessK:
		jumpIf(t.less(t.stack[a], *k.at(in.b)))
	case opLessEqualK:
		jumpIf(t.lessEqual(t.stack[a], *k.at(in.b)))
	case opMoreK:
		jumpIf(t.less(*k.at(in.b), t.stack[a]))
	case opMoreEqualK:
		jumpIf(t.lessEqual(*k.at(in.b), t.stack[a]))
	case opLoop, opForLoop:
		t.m.Check()
	case opForBegin:
		t.beginFor(a)
		t.frame().pc = int(in.c)
	case opForIn:
		if t.iterate(a, int(in.b)) {
			t.m.Spend(t.frame().pc - int(in.c))
			t.frame().pc = int(in.c)
		}
	case opDots:
		t.copyDots(a, int(in.b))
	}
}

func (t *thread) closure(index int) Value {
	f := t.frame()
	p := f.function.proto.inner[index]
	t.m.charge(functionBytes + 8*len(p.captures))
	made := newClosure(len(p.captures))
	made.proto, made.env = p, f.function.env
	for i, from := range p.captures {
		if from.inRegister {
			made.upvalues[i] = t.stack[f.base+int(from.index)].cell()
		} else {
			made.upvalues[i] = f.function.upvalues[from.index]
		}
	}
	return object(KindFunction, made)
}

func (t *thread) dots() []Value {
	f := t.frame()
	return t.stack[f.base-f.dots : f.base]
}

func (t *thread) copyDots(to, n int) {
	if n == many {
		n = t.frame().dots
		t.m.Spend(n / 4)
		t.ensure(to + n)
		t.top = to + n
	}
	into, dots := t.stack[to:to+n], t.dots()
	move(t.m, into, dots)
	clear(into[min(n, len(dots)):])
}

func (t *thread) argTable() Value {
	table := t.m.NewTable(len(t.dots()), 1)
	move(t.m, table.array, t.dots())
	t.m.Set(table, String("n"), Int(len(table.array)))
	return table.Value()
}

func (t *thread) setList(at, n, before int) {
	if n == many {
		n = t.top - at - 1
	}
	table := t.stack[at].table()
	if before+n > len(table.array) {
		t.m.resize(table, before+n, len(table.nodes))
	}
	move(t.m, table.array[before:], t.stack[at+1:at+1+n])
}

func (t *thread) beginFor(at int) {
	for i, what := range [...]string{"initial value", "limit", "step"} {
		x, ok := t.m.ToNumber(t.stack[at+i])
		if !ok {
			t.fail("'for' %s must be a number", what)
		}
		t.stack[at+i] = Number(x)
	}
	t.stack[at] = Number(t.stack[at].number() - t.stack[at+2].number())
}

// iterate gives a generic loop's n variables their next values, and reports whether it goes
// on. The state is the function, its two arguments, and a position in a table.
func (t *thread) iterate(at, n int) bool {
	state := t.stack[at : at+4+n]
	var kind iteration
	if state[0].isFunction() && state[1].isTable() && n <= 2 {
		kind = state[0].function().iterates
	}
	var key, v Value
	switch position := int(state[3].number()); {
	case kind == iteratesNext && (position > 0 || state[2].IsNil()):
		key, v, position = t.m.Next(state[1].table(), position)
		state[3] = Int(position)
	case kind == iteratesIndexes && state[2].isNumber() && state[2].number() == float64(position):
		v = state[1].table().At(position + 1)
		if !v.IsNil() {
			key, state[3] = Int(position+1), Int(position+1)
		}
	default:
		t.ensure(at + 7)
		copy(t.stack[at+4:], t.stack[at:at+3])
		t.call(at+4, 2, n)
		t.stack[at+2] = t.stack[at+4]
		return !t.stack[at+2].IsNil()
	}
	state[2], state[4] = key, key
	if n == 2 {
		state[5] = v
	}
	return !key.IsNil()
}
