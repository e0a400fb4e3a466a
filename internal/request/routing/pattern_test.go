package routing

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/num"
)

// testTypes has <int>, and lets <float> and choices take any word.
func testTypes(name string) *Type {
	if name != "int" && name != "float" && !strings.Contains(name, "|") {
		return nil
	}
	return &Type{Check: func(word []byte) error {
		if _, ok := num.ParseInt(word); !ok && name == "int" {
			return ErrSyntax
		}
		return nil
	}}
}

// A route is a pattern's forms: with its :group word, and without.
type route [2]*Form

func compileRoute(pattern string) (r route, err error) {
	pieces, err := Parse(pattern)
	for dialect := 0; dialect < len(r) && err == nil; dialect++ {
		r[dialect], err = Compile(pieces, dialect == 1, testTypes)
	}
	return r, err
}

func mustCompile(tb testing.TB, pattern string) route {
	tb.Helper()
	r, err := compileRoute(pattern)
	if err != nil {
		tb.Fatalf("%q: %v", pattern, err)
	}
	return r
}

func (r route) conflicts(other route) bool {
	return Ambiguous(r[0], other[0]) || Ambiguous(r[1], other[1])
}

func tableOf(tb testing.TB, dialect int, routes ...route) *Table {
	tb.Helper()
	var forms []*Form
	for _, r := range routes {
		forms = append(forms, r[dialect])
	}
	return NewTable(forms, Options{
		Unknown: mustCompile(tb, ":command [*args]")[dialect],
		Help:    mustCompile(tb, ":command help")[dialect],
		Hints:   dialect == 0,
	})
}

func split(line string) (words [][]byte, marks []byte) {
	words = bytes.Split([]byte(line), []byte(" "))
	return words, make([]byte, len(words))
}

func TestMalformedPatternIsRefusedWithTheCause(t *testing.T) {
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
		if _, err := compileRoute(pattern); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.30q: error %v, want one with %q", pattern, err, want)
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
		a, b := mustCompile(t, tt.a), mustCompile(t, tt.b)
		if a.conflicts(b) != tt.ambiguous || b.conflicts(a) != tt.ambiguous {
			t.Errorf("%q and %q: want ambiguous to be %v in both orders", tt.a, tt.b, tt.ambiguous)
		}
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
		args, err := Parse(pattern)
		if err != nil {
			return
		}
		text := Format(args)
		if again, err := Parse(text); err != nil || Format(again) != text {
			t.Fatalf("%q prints as %q, which reads as %q, %v", pattern, text, Format(again), err)
		}
		r, err := compileRoute(pattern)
		if err != nil {
			if !strings.Contains(err.Error(), "unknown type") {
				t.Fatalf("%q: %v", pattern, err)
			}
			return
		}
		for dialect, form := range r {
			words := samples(form.Pieces)[0]
			m := matcher{words: words, marks: make([]byte, len(words)), shapeOnly: true}
			if !m.fitsWhole(form) {
				t.Fatalf("%q does not match %q", pattern, words)
			}
			words, marks := split(command)
			nearest, _ := tableOf(t, dialect, r).Match(words, marks)
			for _, mark := range marks {
				if int(mark) >= len(nearest.Slots) {
					t.Fatalf("%q marks %q with %v, but has %d slots", nearest.Pattern, command, marks, len(nearest.Slots))
				}
			}
		}
	})
}
