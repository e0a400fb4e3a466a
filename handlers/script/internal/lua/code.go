package lua

import (
	"cmp"
	"slices"
)

// An instruction has up to three operands. Below, R is the function's registers and K its
// constants. A count of [many] stands for all the values up to the top of the stack.
type instruction struct {
	op      opcode
	sense   bool // a test jumps if its result equals this
	a, b, c int32
}

const many = -1

type opcode uint8

const (
	opMove       opcode = iota // R[a] = R[b]
	opConstant                 // R[a] = K[b]
	opNewCell                  // R[a] = a cell that holds R[a]
	opGetCell                  // R[a] = what the cell R[b] holds
	opSetCell                  // the cell R[b] holds R[a]
	opGetUpvalue               // R[a] = upvalue b
	opSetUpvalue               // upvalue b = R[a]
	opGetGlobal                // R[a] = the global K[b]
	opSetGlobal                // the global K[b] = R[a]
	opGetIndex                 // R[a] = R[b][R[c]]
	opGetField                 // R[a] = R[b][K[c]], with a string
	opSetIndex                 // R[a][R[b]] = R[c]
	opSetField                 // R[a][K[b]] = R[c], with a string that has its hash
	opMethod                   // R[a], R[a+1] = R[b][K[c]], R[b]
	opNewTable                 // R[a] = a table with room for b items and c fields
	opSetList                  // R[a][c+i] = R[a+i], for b values

	opAdd // R[a] = R[b] + R[c], and so on
	opSubtract
	opMultiply
	opDivide
	opModulo
	opPower
	opAddK // R[a] = R[b] + K[c], with a number, and so on
	opSubtractK
	opMultiplyK
	opDivideK
	opModuloK
	opPowerK
	opNegate // R[a] = -R[b]
	opNot    // R[a] = not R[b]
	opLength // R[a] = #R[b]
	opConcat // R[a] = R[b] .. … .. R[c]

	opJump       // go to c
	opLoop       // go back to c
	opTest       // test R[a], and perhaps go to c; likewise below
	opEqual      // R[a] == R[b]
	opEqualK     // R[a] == K[b]
	opLess       // R[a] < R[b]
	opLessEqual  // R[a] <= R[b]
	opLessK      // R[a] < K[b], with a number, and so on
	opLessEqualK //
	opMoreK      //
	opMoreEqualK //

	opForBegin // R[a], R[a+1], R[a+2] are the start, limit and step; go to c
	opForLoop  // step R[a], and within the limit copy it to R[a+3] and go back to c
	opForIn    // b values from R[a+4] = R[a](R[a+1], R[a+2]), and unless nil go back to c

	opCall     // c values from R[a] = R[a](b values from R[a+1])
	opTailCall // like opCall, and an opReturn follows for a Go function
	opReturn   // return b values from R[a]
	opClosure  // R[a] = a closure of inner function b
	opDots     // b values from R[a] = ...
	opArgTable // R[a] = {n = select('#', ...), ...}
)

// A chunk is what the functions of one source share.
type chunk struct {
	name   string
	size   int  // bytes of all its prototypes
	loaded bool // by a script, so it counts as that script's memory
	marked uint32
}

// A prototype is a compiled function.
type prototype struct {
	chunk     *chunk
	code      []instruction
	lines     []int32 // of each instruction
	constants []Value // never empty
	inner     []*prototype
	captures  []capture
	names     []operandName // in the order of their instructions
	params    int
	vararg    bool
	frameSize int
}

// A capture says where a closure finds an upvalue's cell in the function that makes it.
type capture struct {
	inRegister bool // or else in an upvalue
	index      int32
}

// An operandName is what an error calls the value in a register at one instruction.
type operandName struct {
	pc, register int32
	kind, name   string // such as "global" and "print"
}

func (p *prototype) nameOf(pc int, register int32) (operandName, bool) {
	i, _ := slices.BinarySearchFunc(p.names, int32(pc), func(n operandName, pc int32) int { return cmp.Compare(n.pc, pc) })
	for ; i < len(p.names) && p.names[i].pc == int32(pc); i++ {
		if p.names[i].register == register {
			return p.names[i], true
		}
	}
	return operandName{}, false
}
