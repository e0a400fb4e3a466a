package compat

import (
	"os"
	"path/filepath"
	"testing"
)

// copyDir returns a copy of one of the release's directories.
func (r release) copyDir(t *testing.T, name string) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/"+r.fixtures+name)); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestReleasedDirectoriesOpenWhole(t *testing.T) {
	first, second := firstRelease(), secondRelease()
	for _, c := range []struct {
		release
		dir, contents string
	}{
		{first, "stopped", "3.txt"},
		{first, "no-log", "3.txt"},
		{first, "killed", "3.txt"},
		{first, "log-only", "3.txt"},
		{first, "several-logs", "3.txt"},
		{first, "torn", "3.txt"},
		{first, "from-redis", "from-redis.txt"},
		{first, "leftovers", "leftovers.txt"},
		{second, "stopped", "3.txt"},
		{second, "killed", "3.txt"},
		{second, "log-only", "3.txt"},
	} {
		t.Run(c.fixtures+c.dir, func(t *testing.T) {
			t.Parallel()
			dir := c.copyDir(t, "dirs/"+c.dir)
			if out, err := command(t, c.current(), "check", "--dir", dir).CombinedOutput(); err != nil {
				t.Fatalf("check: %v\n%s", err, out)
			}
			s := serve(t, c.current(), dir, "--appendfsync", "always")
			s.expectContents(c.fixture("contents/" + c.contents))
			s.write(c.moreWrites())
			want := s.contents()

			s.Kill() // so that the next start reads the released files, and a log after them
			s = serve(t, c.current(), dir)
			s.expectContents(want)
			s.stop()
			serve(t, c.current(), dir).expectContents(want)

			for _, path := range must(filepath.Glob("testdata/" + c.fixtures + "dirs/" + c.dir + "/*.*.*-*")) {
				kept, err := os.ReadFile(filepath.Join(dir, filepath.Base(path)))
				if err != nil || string(kept) != string(must(os.ReadFile(path))) {
					t.Errorf("%s, which the release set aside, was not kept: %v", path, err)
				}
			}
		})
	}
}
