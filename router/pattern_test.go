package router

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/routing"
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

func TestMalformedPatternPanicsWithTheCause(t *testing.T) {
	for pattern, want := range map[string]string{
		"":                        "a word is missing",
		"a [":                     "a word is missing",
		"a [b":                    `"[" is not closed`,
		"a [b|]":                  "a word is missing",
		"a ]":                     `unexpected "]"`,
		"a b|c":                   `unexpected "|"`,
		"a (:b)":                  `must end with ")..."`,
		"a ([b])...":              "only literals and parameters",
		"a :":                     "not a name",
		"a :b<int":                `"<" is not closed`,
		"a :b<>":                  "neither a type",
		"a :b<colour>":            "unknown type <colour>",
		"a b<int>":                "unexpected",
		"a {b}":                   "write a parameter as :b",
		"a :b :b":                 `"b" is used twice`,
		"a [x :b<int>|y :b]":      "share a name",
		"a *rest :b":              "*rest must come last",
		"a [*rest] [b]":           "*rest must come last",
		"a [nx] [NX :n]":          `two clauses begin with "nx"`,
		"a [:group]":              ":group must be one required word",
		"a *group":                ":group must be one required word",
		"a :group<int>":           ":group takes no type",
		"[a]":                     "must begin with",
		":group":                  "must begin with",
		"a [[b] c]":               "cannot begin with the optional",
		strings.Repeat("a ", 300): "more than 200 pieces",
	} {
		got := panicText(func() { New().Handle(pattern, nothing) })
		if !strings.Contains(got, want) {
			t.Errorf("%.30q: panic %q, want one with %q", pattern, got, want)
		}
	}
}

func TestAmbiguity(t *testing.T) {
	for _, tt := range []struct {
		a, b      string
		ambiguous bool
	}{
		{"get :k", "GET :other", true},
		{"get :k", "get :n<int>", true},
		{"get :k", "get :k [nx]", true},
		{"get :k nx", "get :k [nx|xx]", true},
		{"a [x] [y]", "a y x", true},
		{"a [:x]", "a :y", true},
		{"a *x", "a [*y]", true},
		{"a (:x :y)...", "a (:p :q :r)...", true},
		{"a :group", "a :name", true},
		{"a :group x", "a x :group", true}, // in the Redis dialect
		{"get :k", "get all", false},
		{"get :k", "get *keys", false},
		{"get", "get [*keys]", false},
		{"get :k", "get :k :v", false},
		{"a [nx]", "a :x", false},
		{"a (:x :y)...", "a :x :y :z", false},
		{"flush :group", "flush", false},
	} {
		for _, order := range [][2]string{{tt.a, tt.b}, {tt.b, tt.a}} {
			r := New()
			r.Handle(order[0], nothing)
			if got := panicText(func() { r.Handle(order[1], nothing) }); strings.Contains(got, "ambiguous") != tt.ambiguous {
				t.Errorf("%q, then %q: panic %q", order[0], order[1], got)
			}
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

// FuzzPattern checks that a pattern is refused or else prints as itself, and
// that its route then takes its own samples and survives any command.
func FuzzPattern(f *testing.F) {
	f.Add("set :group :k<key> :v [nx|xx] [ex :s<int>|px :ms<int>]", "set g k v px 1 nx")
	f.Add("z [a] (:x<float> :m)... :last", "z a 1 m n")
	f.Add("h [:n<int> [auth :u :p] [id *ids]]", "h 3 id 1 2")
	f.Add(":a :side<left|right> [*rest<key>]", "x left")
	f.Fuzz(func(t *testing.T, pattern, command string) {
		args, err := routing.Parse(pattern)
		if err != nil {
			return
		}
		text := routing.Format(args)
		if again, err := routing.Parse(text); err != nil || routing.Format(again) != text {
			t.Fatalf("%q prints as %q, which reads as %q, %v", pattern, text, routing.Format(again), err)
		}
		r := New()
		if refused := panicText(func() { r.Handle(pattern, nothing) }); refused != "" {
			if !strings.Contains(refused, "unknown type") {
				t.Fatalf("%q: %s", pattern, refused)
			}
			return
		}
		if !r.routes[0].conflicts(r.routes[0]) {
			t.Fatalf("%q matches none of its own samples", pattern)
		}
		h := &Host{table: newTable(r)}
		for _, d := range []Dialect{GroupDialect, RedisDialect} {
			h.Parse(d, bytes.Split([]byte(command), []byte(" "))).Keys()
		}
	})
}
