package persist

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
)

func TestFunctionsAreStored(t *testing.T) {
	const load = `function load replace "#!lua name=%s\nredis.register_function('%[1]s', function() return %d end)"`
	withScripts := func(dir string) *server {
		return setup{Options: Options{Dir: dir}, plugins: append(handlers.Standard(), script.Plugin(script.Options{}))}.start(t)
	}
	dir, crashed := t.TempDir(), t.TempDir()
	s := withScripts(dir)
	for _, line := range []string{
		fmt.Sprintf(load, "a", 1), fmt.Sprintf(load, "b", 2), fmt.Sprintf(load, "c", 3), "save",
		fmt.Sprintf(load, "b", 4), "function delete c",
	} {
		s.run(line)
	}
	if err := os.CopyFS(filepath.Join(crashed, "data"), os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	s.close()

	// A server that cannot run them keeps them.
	s = setup{Options: Options{Dir: dir}}.start(t)
	s.run("save")
	s.close()

	for _, dir := range []string{dir, filepath.Join(crashed, "data")} {
		s = withScripts(dir)
		s.expect("fcall default a 0", "1")
		s.expect("fcall default b 0", "4")
		s.expect("fcall default c 0", "(error) ERR Function not found")
	}
}
