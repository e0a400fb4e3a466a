package compat

import (
	"crypto/sha256"
	"fmt"
	"go/build"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
)

const sumsName = "SHA256SUMS"

func TestTheProgramsAndTheFixturesAreUnchanged(t *testing.T) {
	listed := map[string]string{}
	for line := range strings.Lines(firstRelease().fixture(sumsName) + secondRelease().fixture(sumsName)) {
		sum, path, _ := strings.Cut(strings.TrimSpace(line), "  ")
		listed[path] = sum
	}
	for _, top := range []string{"program", "program2", "testdata"} {
		err := fs.WalkDir(os.DirFS("."), top, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || entry.Name() == sumsName || strings.HasPrefix(entry.Name(), ".") {
				return err
			}
			if fmt.Sprintf("%x", sha256.Sum256(must(os.ReadFile(path)))) != listed[path] {
				t.Errorf("%s has been added or changed; it stands for the release, so put it back and fix the server", path)
			}
			delete(listed, path)
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	for path := range listed {
		t.Errorf("%s is missing", path)
	}
}

func TestTheProgramsImportOnlyPublicPackages(t *testing.T) {
	for _, r := range []release{firstRelease(), secondRelease()} {
		pkg := must(build.ImportDir(r.program, 0))
		for _, path := range slices.Concat(pkg.Imports, pkg.TestImports, pkg.XTestImports) {
			if slices.Contains(strings.Split(path, "/"), "internal") {
				t.Errorf("%s imports %s", r.program, path)
			}
		}
	}
}
