package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestTheManualAndTheSampleMatchTheBinary(t *testing.T) {
	binary := testenv.Binary(t)
	output := func(t *testing.T, args ...string) string {
		cmd := exec.Command(binary, args...)
		cmd.Env = []string{}
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return string(out)
	}
	page := func(t *testing.T, name string) string {
		text, err := os.ReadFile("../../docs/" + name)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}

	t.Run("commands", func(t *testing.T) {
		if page(t, "commands.md") != output(t, "routes", "--format", "markdown") {
			t.Error("docs/commands.md is stale. From the repository's root, run:\n\tgo run ./cmd/respmux routes --format markdown > docs/commands.md")
		}
	})
	t.Run("settings", func(t *testing.T) {
		if page(t, "settings.md") != output(t, "settings") {
			t.Error("docs/settings.md is stale. From the repository's root, run: make docs")
		}
		if help := output(t, "serve", "--help"); strings.Contains(help, "This program's own") {
			t.Errorf("a built-in setting has no section or description:\n%s", help)
		}
	})
	t.Run("sample", func(t *testing.T) {
		got := output(t, "serve", "--check", "--config", "../../deploy/respmux.toml")
		for _, want := range []string{"maxmemory = 1073741824\n", "[groups.sessions]\nindex = 1\nmaxbytes = 268435456\nttl = 1800\n", "home:sessions"} {
			if !strings.Contains(got, want) {
				t.Errorf("no %q in:\n%s", want, got)
			}
		}
	})
}
