//go:build !race

package project

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// eachGoFile parses all the Go in the repository, and gives visit each file with its
// path from the top.
func eachGoFile(t *testing.T, visit func(path string, positions *token.FileSet, file *ast.File)) {
	t.Helper()
	err := filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && slices.Contains([]string{"testdata", ".git", ".ci"}, d.Name()):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go"):
			return nil
		}
		positions := token.NewFileSet()
		file, err := parser.ParseFile(positions, path, nil, parser.ParseComments)
		if err == nil {
			path, _ = filepath.Rel(root, path)
			visit(filepath.ToSlash(path), positions, file)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

// eachFile gives visit the module's source, tests apart, with each file's directory.
func eachFile(t *testing.T, visit func(dir string, file *ast.File)) {
	t.Helper()
	eachGoFile(t, func(path string, _ *token.FileSet, file *ast.File) {
		if !within(path, "bench") && !strings.HasSuffix(path, "_test.go") {
			visit(filepath.Dir(path), file)
		}
	})
}

func within(dir, top string) bool { return dir == top || strings.HasPrefix(dir, top+"/") }

// layer numbers the spine from the top; it is -1 for a package beside it.
func layer(dir string) int {
	spine := []string{"cmd", "cli", ".", "internal/request/sockets", "transport", "internal/request/executor", "router", "groups", "cache"}
	return slices.IndexFunc(spine, func(top string) bool { return within(dir, top) })
}

// breach returns the rule that an import breaks, or "".
func breach(from, to string) string {
	switch plugin := within(from, "handlers") || within(from, "router/middleware"); {
	case from == "handlers/internal/journal" && to == "internal/request/resp":
		// The log's format is private already, and its commands are parsed as clients' are.
	case (plugin || within(from, "examples")) && within(to, "internal"):
		return "plugins use only what a third party can import"
	case plugin && layer(to) >= 0 && layer(to) < layer("router"):
		return "plugins know the router, not the server"
	case layer(from) >= layer(".") && within(to, "handlers"):
		return "the framework does not know the built-in handlers"
	case from == "internal/request/routing" && (layer(to) >= 0 || to == "internal/request/dispatch"): // dispatch imports groups
		return "routing knows no server, connection or cache"
	case layer(to) >= 0 && layer(to) < layer(from):
		return "imports point down the spine"
	}
	return ""
}

func TestImportsPointOneWay(t *testing.T) {
	for _, forbidden := range [][2]string{
		{"cache", "groups"}, {"handlers/str", "internal/num"}, {"handlers", "."}, {".", "handlers"},
		{"internal/request/routing", "cache"}, {"internal/request/routing", "internal/request/dispatch"},
	} {
		if breach(forbidden[0], forbidden[1]) == "" {
			t.Errorf("the rules allow %v", forbidden)
		}
	}
	eachFile(t, func(dir string, file *ast.File) {
		for _, spec := range file.Imports {
			path, _ := strconv.Unquote(spec.Path.Value)
			if to, ok := strings.CutPrefix(path, module); ok {
				if rule := breach(dir, filepath.Clean("."+to)); rule != "" {
					t.Errorf("%s imports %s, but %s", dir, path, rule)
				}
			}
		}
	})
}

// A package-level variable that is never assigned is as good as a constant.
func TestNoPackageLevelVariableIsAssigned(t *testing.T) {
	eachFile(t, func(dir string, file *ast.File) {
		declared := map[string]bool{}
		for _, decl := range file.Decls {
			if gen, ok := decl.(*ast.GenDecl); ok && gen.Tok == token.VAR {
				for _, spec := range gen.Specs {
					value := spec.(*ast.ValueSpec)
					embedded := gen.Doc != nil && strings.HasPrefix(gen.Doc.List[len(gen.Doc.List)-1].Text, "//go:embed")
					if len(value.Values) == 0 && !embedded && !within(dir, "internal/e2e/testenv") {
						t.Errorf("%s: the package-level variable %s has no fixed value", dir, value.Names[0])
					}
					declared[value.Names[0].Name] = true
				}
			}
		}
		ast.Inspect(file, func(n ast.Node) bool {
			if assign, ok := n.(*ast.AssignStmt); ok && assign.Tok != token.DEFINE {
				if name, ok := assign.Lhs[0].(*ast.Ident); ok && name.Name != "_" && declared[name.Name] {
					t.Errorf("%s: the package-level variable %s is assigned", dir, name)
				}
			}
			return true
		})
	})
}

func TestTheFrameworkLinksNoOptionalLibrary(t *testing.T) {
	out := run(t, root, "list", "-deps", module, module+"/handlers")
	for _, library := range []string{"prometheus", "spf13", "go-toml", "go-redis", "etcd"} {
		if strings.Contains(out, library) {
			t.Errorf("a server with the standard handlers links %s", library)
		}
	}
	if strings.Contains(run(t, root, "list", "-deps", module+"/cli"), "etcd") {
		t.Error("a program that has not asked for the cluster links etcd's client")
	}
}
