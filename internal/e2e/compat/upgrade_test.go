package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

const releasedMain = `package main

import program "github.com/respmux/respmux/internal/e2e/compat/%s"

func main() { program.Main() }
`

// buildRelease builds the program on the release's source.
func buildRelease(t *testing.T, r release) binary {
	t.Helper()
	git, tar := testenv.Need(t, "git"), testenv.Need(t, "tar")
	if exec.Command(git, "cat-file", "-e", r.commit+"^{commit}").Run() != nil {
		t.Skipf("there is no commit %.7s here, as in a shallow clone or a source archive", r.commit)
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
	run("../../..", git, "archive", "--output", filepath.Join(source, "release.tar"), r.commit)
	run(source, tar, "-xf", "release.tar")
	if err := os.CopyFS(filepath.Join(source, "internal/e2e/compat", r.program), os.DirFS(r.program)); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(source, "cmd/respmux/main.go"), fmt.Appendf(nil, releasedMain, r.program), 0o600); err != nil {
		t.Fatal(err)
	}
	// The directory is new, so its packages are never in the build cache: spare them the optimiser.
	run(source, testenv.Need(t, "go"), "build", "-buildvcs=false", "-ldflags=-w", "-gcflags=./...=-N -l -dwarf=false", "-o", "released", "./cmd/respmux")
	return binary{r, filepath.Join(source, "released")}
}

func TestAPairIsUpgradedOneAtATime(t *testing.T) {
	t.Parallel()
	t.Run("first", func(t *testing.T) { upgradePair(t, firstRelease()) })
	t.Run("second", func(t *testing.T) {
		if os.Getenv("CI") == "" {
			t.Skip("building a second release is slow, so it is done only if CI is set")
		}
		upgradePair(t, secondRelease())
	})
}

func upgradePair(t *testing.T, r release) {
	released := buildRelease(t, r)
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
	first.write(r.fixture("writes/1.txt"))
	second := serve(t, released, secondDir, "--replicaof", first.addr)
	catchUp(first)
	second.stop()
	first.awaitInfo("connected_slaves", "0")

	second = serve(t, r.current(), secondDir, "--replicaof", first.addr)
	catchUp(first)
	second.expectContents(r.fixture("contents/1.txt"))
	first.write(r.fixture("writes/2.txt"))
	first.Expect("client kill type replica", "1")
	first.write(r.fixture("writes/3.txt"))
	catchUp(first)
	if first.info("sync_partial_ok") == "0" {
		t.Error("the replica did not resume after the break")
	}
	first.expectContents(r.fixture("contents/3.txt"))
	second.expectContents(r.fixture("contents/3.txt"))

	second.Expect("replicaof no one", "OK")
	first.stop()
	second.write(r.moreWrites())
	first = serve(t, r.current(), firstDir, "--replicaof", second.addr)
	catchUp(second)
	first.expectContents(second.contents())
}
