//go:build !race

// These tests read the source or run the go command, so the race detector has nothing to watch.

// Package project holds the tests of the project as a whole: its layout, its
// public API and its manual.
package project

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	root   = "../../.."
	module = "github.com/respmux/respmux"
)

func run(t *testing.T, dir string, args ...string) string {
	t.Helper()
	cmd := exec.Command("go", args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

// publicPackages returns the paths that another module can import, examples apart.
func publicPackages(t *testing.T) []string {
	return slices.DeleteFunc(strings.Fields(run(t, root, "list", "./...")), regexp.MustCompile(`/(internal|cmd|examples)/`).MatchString)
}

// newImporter compiles packages, and returns an importer of them.
func newImporter(t *testing.T, fset *token.FileSet, paths []string) types.Importer {
	exports := map[string]string{}
	for line := range strings.Lines(run(t, root, append([]string{"list", "-deps", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, paths...)...)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	return importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
}
