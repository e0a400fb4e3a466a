package sandbox

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
	"github.com/yuin/gopher-lua/parse"
)

// ChunkName is what errors call a program.
const ChunkName = "user_script"

// Compiling cannot be interrupted, so its input is bounded instead.
const (
	maxSource    = 512 << 10
	maxEffort    = 100_000_000 // in comparisons of two constants
	functionCost = 20_000
)

// A Program is compiled code. It does not change, and belongs to no machine.
type Program struct {
	proto *lua.FunctionProto
	// Size estimates the bytes that the program keeps.
	Size int64
}

// Compile compiles source text.
func Compile(source string) (p *Program, err error) {
	if len(source) > maxSource {
		return nil, fmt.Errorf("%s: longer than %d bytes", ChunkName, maxSource)
	}
	defer func() {
		if r := recover(); r != nil {
			p, err = nil, fmt.Errorf("%s: %v", ChunkName, r)
		}
	}()
	chunk, err := parse.Parse(strings.NewReader(source), ChunkName)
	if e, ok := errors.AsType[*parse.Error](err); ok {
		line, token := e.Pos.Line, e.Token
		if line == parse.EOF {
			line, token = strings.Count(source, "\n")+1, "<eof>"
		}
		return nil, fmt.Errorf("%s%s near '%.80s'", position(line), e.Message, token)
	} else if err != nil {
		return nil, err
	}
	(&rewriter{constants: map[string]bool{}}).block(chunk)
	proto, err := lua.Compile(chunk, ChunkName)
	if err != nil {
		return nil, err
	}
	proto.IsVarArg &^= lua.VarArgNeedsArg // or each run would build a table "arg" that it cannot name
	return &Program{proto: proto, Size: int64(len(source)) + trim(proto)}, nil
}

// trim frees the compiler's spare room, and estimates the bytes that are left.
func trim(p *lua.FunctionProto) int64 {
	p.Code, p.DbgSourcePositions = slices.Clone(p.Code), slices.Clone(p.DbgSourcePositions)
	size := int64(2560 + 12*len(p.Code) + 64*(len(p.Constants)+len(p.DbgCalls)+len(p.DbgLocals)))
	for _, inner := range p.FunctionPrototypes {
		size += trim(inner)
	}
	return size
}

// The helpers that rewritten code calls. No script can spell their names, or
// reach the table that holds them.
const (
	concatHelper = "(concat)"
	keyHelper    = "(key)"
	boundHelper  = "(for)"
	appendHelper = "(append)"
	moduloHelper = "(mod)"
)

func helpers() Library {
	return Library{
		concatHelper: concat,
		moduloHelper: arithmetic("__mod", modulo),
		keyHelper: func(c Call) int {
			c.m.admitKey(c.L, c.L.Get(1))
			return 1
		},
		appendHelper: func(c Call) int {
			t, n := c.writableTable(1), c.integer(2)
			for i := 3; i <= c.L.GetTop(); i++ {
				t.RawSetInt(n+i-2, c.L.Get(i))
			}
			return c.Return(t)
		},
		boundHelper: func(c Call) int {
			if x, ok := toNumber(c.L.Get(1)); ok {
				return c.Return(lua.LNumber(x))
			}
			return 1
		},
	}
}

// A rewriter changes a syntax tree where gopher-lua would depart from Lua 5.1
// or allocate without bound. It panics at a tree too costly to compile.
type rewriter struct {
	depth, effort, functions int
	constants                map[string]bool
}

// enter accounts for a node. The compiler searches a list for each constant,
// and walks a subtree again at each level.
func (r *rewriter) enter() {
	r.depth++
	r.effort += r.depth + len(r.constants)
	if r.depth > maxNesting {
		panic("chunk has too many syntax levels")
	}
	if r.effort > maxEffort {
		panic("chunk has too many constants or functions")
	}
}

func (r *rewriter) block(stmts []ast.Stmt) {
	for i, s := range stmts {
		r.enter()
		stmts[i] = r.stmt(s)
		r.depth--
	}
}

func (r *rewriter) stmt(s ast.Stmt) ast.Stmt {
	switch s := s.(type) {
	case *ast.AssignStmt:
		r.list(s.Lhs)
		r.list(s.Rhs)
		for _, target := range s.Lhs {
			if field, ok := target.(*ast.AttrGetExpr); ok {
				field.Key = through(keyHelper, field.Key)
			}
		}
		return staged(s)
	case *ast.LocalAssignStmt:
		r.list(s.Exprs)
		scoped(s)
	case *ast.FuncCallStmt:
		r.each(&s.Expr)
	case *ast.DoBlockStmt:
		r.block(s.Stmts)
	case *ast.WhileStmt:
		r.each(&s.Condition)
		r.loop(s, &s.Stmts)
	case *ast.RepeatStmt:
		r.each(&s.Condition)
		r.loop(s, &s.Stmts)
	case *ast.IfStmt:
		r.each(&s.Condition)
		r.block(s.Then)
		r.block(s.Else)
	case *ast.NumberForStmt:
		for _, bound := range []*ast.Expr{&s.Init, &s.Limit, &s.Step} {
			r.each(bound)
			if _, isNumber := (*bound).(*ast.NumberExpr); !isNumber && *bound != nil {
				*bound = helperCall(boundHelper, *bound, *bound)
			}
		}
		r.loop(s, &s.Stmts)
	case *ast.GenericForStmt:
		r.list(s.Exprs)
		r.loop(s, &s.Stmts)
		return primed(s)
	case *ast.FuncDefStmt:
		r.constants[s.Name.Method] = true
		r.each(&s.Name.Func, &s.Name.Receiver)
		r.expr(s.Func)
	case *ast.ReturnStmt:
		r.list(s.Exprs)
	case *ast.GotoStmt, *ast.LabelStmt:
		panic("Lua 5.1 has no goto")
	}
	return s
}

func (r *rewriter) loop(s ast.Stmt, body *[]ast.Stmt) {
	before := r.functions
	r.block(*body)
	*body = anchored(s, *body, r.functions > before)
	if r.functions > before {
		r.effort += functionCost
	}
}

func (r *rewriter) list(exprs []ast.Expr) {
	for i := range exprs {
		r.each(&exprs[i])
	}
}

func (r *rewriter) each(places ...*ast.Expr) {
	for _, place := range places {
		if *place != nil {
			r.enter()
			*place = r.expr(*place)
			r.depth--
		}
	}
}

func (r *rewriter) expr(e ast.Expr) ast.Expr {
	switch e := e.(type) {
	case *ast.NumberExpr:
		x, ok := parseNumber(e.Value)
		if !ok {
			panic("malformed number near '" + e.Value + "'")
		}
		e.Value = strconv.FormatFloat(x, 'e', -1, 64)
		r.constants[e.Value] = true
	case *ast.StringExpr:
		r.constants[e.Value] = true
	case *ast.IdentExpr:
		r.constants[e.Value] = true
	case *ast.AttrGetExpr:
		r.each(&e.Object, &e.Key)
	case *ast.TableExpr:
		for _, f := range e.Fields {
			r.each(&f.Key, &f.Value)
			if f.Key != nil {
				f.Key, f.Value = through(keyHelper, f.Key), single(f.Value)
			}
		}
		return batched(e)
	case *ast.FuncCallExpr:
		r.constants[e.Method] = true
		r.each(&e.Func, &e.Receiver)
		r.list(e.Args)
	case *ast.LogicalOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.RelationalOpExpr:
		r.each(&e.Lhs, &e.Rhs)
	case *ast.ArithmeticOpExpr:
		r.effort += len(r.constants) // folding may make a new constant
		r.each(&e.Lhs, &e.Rhs)
		if e.Operator == "%" {
			return helperCall(moduloHelper, e, e.Lhs, e.Rhs)
		}
	case *ast.StringConcatOpExpr:
		operands, rest := []ast.Expr{e.Lhs}, e.Rhs
		for next, ok := rest.(*ast.StringConcatOpExpr); ok; next, ok = rest.(*ast.StringConcatOpExpr) {
			operands, rest = append(operands, next.Lhs), next.Rhs
		}
		operands = append(operands, rest)
		r.list(operands)
		return helperCall(concatHelper, e, operands...)
	case *ast.UnaryMinusOpExpr:
		r.each(&e.Expr)
	case *ast.UnaryNotOpExpr:
		r.each(&e.Expr)
	case *ast.UnaryLenOpExpr:
		r.each(&e.Expr)
	case *ast.FunctionExpr:
		r.effort += functionCost
		r.functions++
		r.block(e.Stmts)
	}
	return e
}

// through passes e through a helper, unless it is a string constant.
func through(helper string, e ast.Expr) ast.Expr {
	if _, ok := e.(*ast.StringExpr); ok {
		return e
	}
	return helperCall(helper, e, e)
}

func helperCall(name string, origin ast.Expr, args ...ast.Expr) *ast.FuncCallExpr {
	single(args[len(args)-1])
	return at(origin, &ast.FuncCallExpr{Func: at(origin, &ast.IdentExpr{Value: name}), Args: args, AdjustRet: true})
}

// single limits e to one value, as parentheses do.
func single(e ast.Expr) ast.Expr {
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		e.AdjustRet = true
	case *ast.Comma3Expr:
		e.AdjustRet = true
	}
	return e
}

// at gives a new node the lines of origin.
func at[N ast.PositionHolder](origin ast.PositionHolder, node N) N {
	node.SetLine(origin.Line())
	node.SetLastLine(origin.LastLine())
	return node
}
