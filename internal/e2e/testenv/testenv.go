// Package testenv gives tests what they need of the world outside: programs, a
// real Redis, a running respmux, and a plain client for both. Servers listen on
// loopback only, and stop when the test that started them ends.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because it only has to end a test that
// is failing anyway, and must not end one that is slow on a loaded machine.
const Patience = time.Minute

// Missing skips the test for want of what, or fails it if CI is set, so that a
// broken CI image cannot pass by testing nothing.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is missing, and CI is set", what)
	}
	t.Skipf("%s is missing", what)
}

// Need returns the path of a program, or calls [Missing].
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, program)
	}
	return path
}

// Await polls until done returns true, and fails the test after [Patience].
func Await(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// Binary builds cmd/respmux and returns its path, which is valid until t ends.
// Linking takes a second or so: call it once, and share it between subtests.
func Binary(t testing.TB) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "respmux")
	build := exec.Command(Need(t, "go"), "build", "-o", path, "github.com/respmux/respmux/cmd/respmux")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building respmux: %v\n%s", err, out)
	}
	return path
}
