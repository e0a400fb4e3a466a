package compat

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestReleasedDirectoriesOpenWhole(t *testing.T) {
	for _, c := range []struct{ dir, contents string }{
		{"stopped", "3.txt"},
		{"no-log", "3.txt"},
		{"killed", "3.txt"},
		{"log-only", "3.txt"},
		{"several-logs", "3.txt"},
		{"torn", "3.txt"},
		{"from-redis", "from-redis.txt"},
		{"leftovers", "leftovers.txt"},
	} {
		t.Run(c.dir, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			if err := os.CopyFS(dir, os.DirFS("testdata/dirs/"+c.dir)); err != nil {
				t.Fatal(err)
			}
			if out, err := command(t, current(), "check", "--dir", dir).CombinedOutput(); err != nil {
				t.Fatalf("check: %v\n%s", err, out)
			}
			s := serve(t, current(), dir, "--appendfsync", "always")
			s.expectContents(fixture("contents/" + c.contents))
			s.write(moreWrites)
			want := s.contents()

			s.Kill() // so that the next start reads the released files, and a log after them
			s = serve(t, current(), dir)
			s.expectContents(want)
			s.stop()
			serve(t, current(), dir).expectContents(want)

			for _, path := range must(filepath.Glob("testdata/dirs/" + c.dir + "/*.*.*-*")) {
				kept, err := os.ReadFile(filepath.Join(dir, filepath.Base(path)))
				if err != nil || string(kept) != fixture(strings.TrimPrefix(path, "testdata/")) {
					t.Errorf("%s, which the release set aside, was not kept: %v", path, err)
				}
			}
		})
	}
}
