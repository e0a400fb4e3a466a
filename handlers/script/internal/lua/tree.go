package lua

// This file is the tree that the parser gives the compiler. Names have been resolved.

// A local is one declaration of a local variable or a parameter.
type local struct {
	name     string
	owner    *funcBody
	shadowed *local // the one that the name stood for before
	used     bool
	captured bool  // by an inner function, so its register holds a cell
	register int32 // set by the compiler
}

// A funcBody is a function as it is written.
type funcBody struct {
	outer    *funcBody
	line     int
	params   []*local
	vararg   bool
	usesDots bool
	arg      *local // the older form of "...": a table
	body     []*statement
	endLine  int

	upvalues  []*local
	upvalueAt map[*local]int
}

type exprKind uint8

const (
	exprConstant exprKind = iota // value
	exprDots
	exprLocal    // local
	exprUpvalue  // local
	exprGlobal   // value
	exprIndex    // left[right]
	exprCall     // left(list)
	exprMethod   // left:value(list)
	exprFunction // function
	exprTable    // fields
	exprParens   // (left)
	exprUnary    // op left
	exprBinary   // left op right
)

type expr struct {
	kind        exprKind
	line        int // that errors in it are reported on
	op          token
	value       Value
	local       *local
	left, right *expr
	list        []*expr
	fields      []tableField
	function    *funcBody
}

// A tableField is part of a table constructor. Its key is nil if it has none.
type tableField struct{ key, value *expr }

// isMultiple reports whether the expression may have any number of values.
func (e *expr) isMultiple() bool {
	return e.kind == exprDots || e.kind == exprCall || e.kind == exprMethod
}

func (e *expr) isNumber() bool { return e.kind == exprConstant && e.value.isNumber() }
func (e *expr) isString() bool { return e.kind == exprConstant && e.value.isString() }

type statementKind uint8

const (
	statementCall          statementKind = iota // values[0]
	statementLocal                              // local locals = values
	statementLocalFunction                      // local function locals[0] values[0]
	statementAssign                             // targets = values
	statementDo                                 // do blocks[0] end
	statementIf                                 // if values[i] then blocks[i], and perhaps else one more
	statementWhile                              // while values[0] do blocks[0] end
	statementRepeat                             // repeat blocks[0] until values[0]
	statementFor                                // for locals[0] = values do blocks[0] end
	statementForIn                              // for locals in values do blocks[0] end
	statementReturn                             // return values
	statementBreak
)

type statement struct {
	kind            statementKind
	line            int
	locals          []*local
	targets, values []*expr
	blocks          [][]*statement
}
