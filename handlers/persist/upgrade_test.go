package persist

import (
	"cmp"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
)

// withNotes installs a type whose value tells the versions of what it was made from.
func withNotes(version int) []router.Plugin {
	notes := &cache.ValueType[string]{
		Name: "note", Version: version,
		Size:          func(s string) int { return len(s) },
		Encode:        func(dst []byte, s string) []byte { return append(dst, s...) },
		DecodeVersion: func(v int, data []byte) (string, error) { return fmt.Sprintf("%s d%d", data, v), nil },
		ApplyVersion:  func(s string, v int, _ []byte) (string, error) { return fmt.Sprintf("%s a%d", s, v), nil },
	}
	return append(handlers.Standard(), router.PluginFunc(func(r *router.Router) {
		r.AddValueType(notes)
		r.Handle("note :group :key<key> [:how<set|patch>]", func(c *router.Context) (err error) {
			switch c.String("how") {
			case "set":
				err = notes.Set(c.Cache(), c.Bytes("key"), "x")
			case "patch":
				err = notes.Patch(c.Cache(), c.Bytes("key"), nil)
			}
			s, _, _ := notes.Get(c.Cache(), c.Bytes("key"))
			return cmp.Or(err, c.ReplyString(s))
		}, router.Writes())
	}))
}

func TestAValueTypeIsToldTheVersionThatWroteItsData(t *testing.T) {
	c := setup{Options: Options{Dir: t.TempDir()}, plugins: withNotes(0)}
	s := c.start(t)
	s.run("note 0 old set; save; note 0 old patch")
	s.close()

	c.plugins = withNotes(2)
	s = c.start(t)
	s.expect("note 0 old patch", `"x d0 a0 a2"`)
	s.run("note 0 new set")
	s.close()

	c.plugins = withNotes(1)
	c.refuses(t, `"note" in version 2`)
	c.plugins = withNotes(3)
	s = c.start(t)
	s.expect("note 0 old", `"x d0 a0 a2"`)
	s.expect("note 0 new", `"x d2"`)
	s.expect("type 0 new", "note")
	s.run("save")
	s.close()
	c.plugins = withNotes(3)
	c.start(t).expect("note 0 new", `"x d2 d3"`)
}

func TestStartingWithoutAPluginOnPurpose(t *testing.T) {
	c := setup{Options: Options{Dir: t.TempDir()}, plugins: withNotes(1)}
	s := c.start(t)
	s.run("note 0 a set; set 0 kept 1; save; note 0 a patch; rename 0 a b; note 1 c set; incr 0 kept")
	payload := s.run("dump 0 b").Text
	s.close()

	c.plugins = nil
	c.refuses(t, "--drop-types")
	c.DropTypes = []string{"note"}
	s, warnings := c.startWarned(t)
	expectWarning(t, warnings, "keys:2")
	if _, err := s.Do(t.Context(), "restore", "0", "b", "0", payload); err == nil {
		t.Error("the stand-in took a value")
	}
	s.close()
	if kept := must(filepath.Glob(filepath.Join(c.Dir, "*.original-*"))); len(kept) != 2 {
		t.Errorf("kept %v", kept)
	}
	c.DropTypes = nil
	s = c.start(t)
	s.expect("keys 0 *", `["kept"]`)
	s.expect("get 0 kept", `"2"`)
}
