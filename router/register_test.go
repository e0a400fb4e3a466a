package router

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/dispatch"
)

func nothing(*Context) error { return nil }

func panicText(fn func()) (text string) {
	defer func() {
		if v := recover(); v != nil {
			text = fmt.Sprint(v)
		}
	}()
	fn()
	return ""
}

func TestHandlePanicsWithTheCause(t *testing.T) {
	for _, tt := range []struct{ earlier, pattern, want string }{
		{"ping", "a [b", `pattern "a [b": "[" is not closed`},
		{"ping", "a :b<colour>", "unknown type <colour>"},
		{"a :group", "a :name", "ambiguous"},      // in the group dialect only
		{"a :group x", "a x :group", "ambiguous"}, // in the Redis dialect only
	} {
		r := New()
		r.Handle(tt.earlier, nothing)
		if got := panicText(func() { r.Handle(tt.pattern, nothing) }); !strings.Contains(got, tt.want) {
			t.Errorf("%q: panic %q, want one with %q", tt.pattern, got, tt.want)
		}
	}
}

type namedPlugin struct{ name, pattern string }

func (p namedPlugin) Name() string      { return p.name }
func (p namedPlugin) Install(r *Router) { r.Handle(p.pattern, nothing) }

func TestConflictNamesBothPatternsAndPlugins(t *testing.T) {
	got := panicText(func() { New().Install(namedPlugin{"one", "hit :a"}, namedPlugin{"two", "hit :b"}) })
	if want := `pattern "hit :b" (plugin two) is ambiguous with pattern "hit :a" (plugin one)`; !strings.Contains(got, want) {
		t.Errorf("panic %q, want one with %q", got, want)
	}
}

func TestRegisteredRoutesMatchWithoutAllocating(t *testing.T) {
	r := New()
	r.Handle("set :group :key<key> :value [nx|xx] [ex :s<int>] [:side<left|right>]", nothing)
	table := newTable(r)
	words := bytes.Fields([]byte("SET users ann 1 EX 60 NX left"))
	req := &request{Words: words, Marks: make([]byte, len(words))}
	if n := testing.AllocsPerRun(100, func() { table.Match(dispatch.GroupDialect, req) }); n != 0 || req.Err != nil {
		t.Errorf("%v allocations, error %v", n, req.Err)
	}
}
