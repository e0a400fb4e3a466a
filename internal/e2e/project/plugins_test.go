//go:build !race

package project

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestTheBuiltInPluginsBuildInAnotherModule(t *testing.T) {
	// These share the RDB and log formats, as docs/plugins.md says.
	private := []string{"internal", "cluster", "keys", "libdump", "persist", "replication"}
	top, err := filepath.Abs(root)
	if err != nil {
		t.Fatal(err)
	}
	read := func(path string) string {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	dir := t.TempDir()
	write := func(path, text string) {
		if err := os.WriteFile(filepath.Join(dir, path), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("go.sum", read(filepath.Join(top, "go.sum")))
	write("go.mod", strings.Replace(read(filepath.Join(top, "go.mod")), module, "example.com/copy", 1))
	run(t, dir, "mod", "edit", "-require="+module+"@v0.0.0", "-replace="+module+"="+top)

	entries, err := os.ReadDir(filepath.Join(top, "handlers"))
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range entries {
		if !entry.IsDir() || slices.Contains(private, entry.Name()) {
			continue
		}
		if err := os.CopyFS(filepath.Join(dir, entry.Name()), os.DirFS(filepath.Join(top, "handlers", entry.Name()))); err != nil {
			t.Fatal(err)
		}
		// A plugin's own subpackages are copied with it.
		sources, _ := filepath.Glob(filepath.Join(dir, entry.Name(), "*.go"))
		for _, source := range sources {
			text := strings.ReplaceAll(read(source), module+"/handlers/"+entry.Name()+"/", "example.com/copy/"+entry.Name()+"/")
			write(filepath.Join(entry.Name(), filepath.Base(source)), text)
		}
	}
	if built := run(t, dir, "list", "-export", "./..."); !strings.Contains(built, "example.com/copy/hash\n") {
		t.Errorf("hash is not among the packages built:\n%s", built)
	}
}

// uncheckedLookups returns the calls of FindPlugin whose type a provider cannot name, and
// so cannot have the compiler check. A pointer is a package's own concrete type.
func uncheckedLookups(file ast.Node) (found []token.Pos) {
	name := func(e ast.Expr) string {
		switch e := e.(type) {
		case *ast.Ident:
			return e.Name
		case *ast.SelectorExpr:
			return e.Sel.Name
		}
		return ""
	}
	ast.Inspect(file, func(n ast.Node) bool {
		if call, ok := n.(*ast.IndexExpr); ok && name(call.X) == "FindPlugin" {
			_, concrete := call.Index.(*ast.StarExpr)
			if !concrete && !token.IsExported(name(call.Index)) {
				found = append(found, call.Pos())
			}
		}
		return true
	})
	return found
}

func TestPluginsAreFoundByExportedInterfaces(t *testing.T) {
	for source, want := range map[string]int{
		"router.FindPlugin[relay](h)": 1, "FindPlugin[interface{ M() }](h)": 1,
		"router.FindPlugin[router.Storage](h)": 0, "router.FindPlugin[*plugin](h)": 0,
	} {
		call, err := parser.ParseExpr(source)
		if err != nil || len(uncheckedLookups(call)) != want {
			t.Errorf("the check is wrong about %s (%v)", source, err)
		}
	}
	eachGoFile(t, func(path string, positions *token.FileSet, file *ast.File) {
		if strings.HasSuffix(path, "_test.go") {
			return
		}
		for _, at := range uncheckedLookups(file) {
			t.Errorf("%s: FindPlugin needs an exported interface, which its providers can assert", positions.Position(at))
		}
	})
}
