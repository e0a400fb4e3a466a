package sandbox

import (
	"fmt"
	"slices"
	"strconv"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

// Each function here turns something that gopher-lua compiles wrongly into the
// same thing in a form that it compiles well. The names that they declare are in
// parentheses, so that no script can spell them.

// staged makes an assignment evaluate everything before it assigns anything.
// Gopher-lua uses a local that is assigned to as scratch space: "a, b = b, a" and
// "a = f(a)" can lose a value, and "a = t.x and 1" can leave a as it was.
func staged(s *ast.AssignStmt) ast.Stmt {
	if len(s.Lhs) == 1 && len(s.Rhs) == 1 {
		_, toField := s.Lhs[0].(*ast.AttrGetExpr)
		if _, isSum := s.Rhs[0].(*ast.ArithmeticOpExpr); toField || isSum {
			return s
		}
	}
	places, values := at(s, &ast.LocalAssignStmt{}), at(s, &ast.LocalAssignStmt{Exprs: s.Rhs})
	declare := func(in *ast.LocalAssignStmt) ast.Expr {
		name := fmt.Sprintf("(%d)", len(places.Names)+len(values.Names))
		in.Names = append(in.Names, name)
		return at(s, &ast.IdentExpr{Value: name})
	}
	var stmts []ast.Stmt
	for _, target := range s.Lhs {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			places.Exprs = append(places.Exprs, single(field.Object), single(field.Key))
			field.Object, field.Key = declare(places), declare(places)
		}
		stmts = append(stmts, at(s, &ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{declare(values)}}))
	}
	stmts = append(stmts, values)
	if len(places.Names) > 0 {
		stmts = append(stmts, places)
	}
	slices.Reverse(stmts)
	return at(s, &ast.DoBlockStmt{Stmts: stmts})
}

// scoped keeps f out of sight in "local f = function", which gopher-lua takes for
// "local function f" unless the function is an operand. Its parser tells the two
// apart only by giving the latter a last line.
func scoped(s *ast.LocalAssignStmt) {
	if len(s.Names) == 1 && len(s.Exprs) == 1 && s.LastLine() == 0 {
		if _, ok := s.Exprs[0].(*ast.FunctionExpr); ok {
			s.Exprs[0] = at(s, &ast.LogicalOpExpr{Operator: "or", Lhs: at(s, &ast.FalseExpr{}), Rhs: s.Exprs[0]})
		}
	}
}

// primed gives a generic for exactly three values. Gopher-lua adjusts them to the
// number of the loop's variables, unless they are the results of one call.
func primed(s *ast.GenericForStmt) ast.Stmt {
	if call, ok := s.Exprs[0].(*ast.FuncCallExpr); ok && len(s.Exprs) == 1 && !call.AdjustRet {
		return s
	}
	values := at(s, &ast.LocalAssignStmt{Names: []string{"(next)", "(state)", "(control)"}, Exprs: s.Exprs})
	s.Exprs = nil
	for _, name := range values.Names {
		s.Exprs = append(s.Exprs, at(s, &ast.IdentExpr{Value: name}))
	}
	return at(s, &ast.DoBlockStmt{Stmts: []ast.Stmt{values, s}})
}

// anchored puts a local at the start of a loop's body, since gopher-lua goes astray
// when it jumps back to a jump. If the body makes closures, one more, which is never
// made, captures that local: break detaches them from the loop's registers only if
// it comes after such a capture.
func anchored(loop ast.Stmt, body []ast.Stmt, makesClosures bool) []ast.Stmt {
	const name = "(loop)"
	start := []ast.Stmt{at(loop, &ast.LocalAssignStmt{Names: []string{name}})}
	if makesClosures {
		returning := func(e ast.Expr) []ast.Stmt { return []ast.Stmt{at(loop, &ast.ReturnStmt{Exprs: []ast.Expr{e}})} }
		capture := at(loop, &ast.FunctionExpr{ParList: &ast.ParList{}, Stmts: returning(at(loop, &ast.IdentExpr{Value: name}))})
		start = append(start, at(loop, &ast.IfStmt{Condition: at(loop, &ast.FalseExpr{}), Then: returning(capture)}))
	}
	return append(start, body...)
}

// batched mends a long table constructor. Gopher-lua stores its items in
// batches, and stores a full batch again, as garbage, if anything but a plain
// item follows it. So keyed fields go first, and a final call is appended apart.
func batched(e *ast.TableExpr) ast.Expr {
	const maxBatches = 511
	var keyed, items []*ast.Field
	for _, f := range e.Fields {
		if f.Key != nil {
			keyed = append(keyed, f)
		} else {
			items = append(items, f)
		}
	}
	if len(items) < lua.FieldsPerFlush {
		return e
	} else if len(items) > maxBatches*lua.FieldsPerFlush {
		panic("too many items in a table constructor")
	}
	last, n := items[len(items)-1], len(items)-1
	if last != e.Fields[len(e.Fields)-1] {
		single(last.Value)
	}
	single(items[n-1].Value)
	e.Fields = slices.Concat(keyed, items[:n])
	call := helperCall(appendHelper, e, e, at(e, &ast.NumberExpr{Value: strconv.Itoa(n)}))
	call.Args = append(call.Args, last.Value)
	return call
}
