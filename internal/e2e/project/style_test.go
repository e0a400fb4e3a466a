//go:build !race

package project

import (
	"go/ast"
	"go/parser"
	"go/token"
	"testing"
)

// isUsualHeader reports whether a statement may stand in the header of an if or a
// switch: a declaration, or an assignment to err.
func isUsualHeader(s ast.Stmt) bool {
	assign, ok := s.(*ast.AssignStmt)
	if !ok {
		return s == nil
	}
	last, ok := assign.Lhs[len(assign.Lhs)-1].(*ast.Ident)
	return assign.Tok == token.DEFINE || assign.Tok == token.ASSIGN && ok && last.Name == "err"
}

func unusualHeaders(file *ast.File) (at []token.Pos) {
	ast.Inspect(file, func(n ast.Node) bool {
		var header ast.Stmt
		switch n := n.(type) {
		case *ast.IfStmt:
			header = n.Init
		case *ast.SwitchStmt:
			header = n.Init
		}
		if !isUsualHeader(header) {
			at = append(at, header.Pos())
		}
		return true
	})
	return at
}

func TestAStatementHasALineOfItsOwn(t *testing.T) {
	const sample = `package p; func f() { if n++; n > 1 {}; if a = b; a {}; switch g(); {}; if v, ok := m[k]; ok {}; if err = g(); err != nil {} }`
	file, err := parser.ParseFile(token.NewFileSet(), "", sample, 0)
	if err != nil {
		t.Fatal(err)
	}
	if n := len(unusualHeaders(file)); n != 3 {
		t.Errorf("found %d of the sample's 3 unusual headers", n)
	}

	eachGoFile(t, func(path string, positions *token.FileSet, file *ast.File) {
		if within(path, "internal/e2e/compat/program") {
			return // which is frozen
		}
		for _, at := range unusualHeaders(file) {
			t.Errorf("%s:%d: give this statement a line of its own", path, positions.Position(at).Line)
		}
	})
}
