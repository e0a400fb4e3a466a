package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

const release = "4bedf2b7f830fbff8667e87d4fa46d3afd426f5b"

const releasedMain = `package main

import "github.com/respmux/respmux/internal/e2e/compat/program"

func main() { program.Main() }
`

// buildRelease builds the program on the release's source, and returns its path.
func buildRelease(t *testing.T) string {
	t.Helper()
	git, tar := testenv.Need(t, "git"), testenv.Need(t, "tar")
	if exec.Command(git, "cat-file", "-e", release+"^{commit}").Run() != nil {
		t.Skipf("there is no commit %.7s here, as in a shallow clone or a source archive", release)
	}
	source := t.TempDir()
	run := func(dir, name string, args ...string) {
		t.Helper()
		cmd := exec.Command(name, args...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", cmd.Args, err, out)
		}
	}
	run("../../..", git, "archive", "--output", filepath.Join(source, "release.tar"), release)
	run(source, tar, "-xf", "release.tar")
	if err := os.CopyFS(filepath.Join(source, "internal/e2e/compat/program"), os.DirFS("program")); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(source, "cmd/respmux/main.go"), []byte(releasedMain), 0o600); err != nil {
		t.Fatal(err)
	}
	// The directory is new, so its packages are never in the build cache: spare them the optimiser.
	run(source, testenv.Need(t, "go"), "build", "-buildvcs=false", "-ldflags=-w", "-gcflags=./...=-N -l -dwarf=false", "-o", "released", "./cmd/respmux")
	return filepath.Join(source, "released")
}

func TestAPairIsUpgradedOneAtATime(t *testing.T) {
	t.Parallel()
	released := buildRelease(t)
	firstDir, secondDir := t.TempDir(), t.TempDir()
	catchUp := func(primary *server) {
		t.Helper()
		primary.awaitInfo("connected_slaves", "1")
		testenv.Await(t, "the replica to be online", func() bool { return strings.Contains(primary.info("slave0"), "state=online") })
		primary.run("set", "barrier", "") // WAIT counts this connection's writes
		primary.run("del", "barrier")
		primary.Expect("wait 1 50000", "1")
	}

	first := serve(t, released, firstDir)
	first.write(fixture("writes/1.txt"))
	second := serve(t, released, secondDir, "--replicaof", first.addr)
	catchUp(first)
	second.stop()
	first.awaitInfo("connected_slaves", "0")

	second = serve(t, current(), secondDir, "--replicaof", first.addr)
	catchUp(first)
	second.expectContents(fixture("contents/1.txt"))
	first.write(fixture("writes/2.txt"))
	first.Expect("client kill type replica", "1")
	first.write(fixture("writes/3.txt"))
	catchUp(first)
	if first.info("sync_partial_ok") == "0" {
		t.Error("the replica did not resume after the break")
	}
	first.expectContents(fixture("contents/3.txt"))
	second.expectContents(fixture("contents/3.txt"))

	second.Expect("replicaof no one", "OK")
	first.stop()
	second.write(moreWrites)
	first = serve(t, current(), firstDir, "--replicaof", second.addr)
	catchUp(second)
	first.expectContents(second.contents())
}
