package router

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// naiveReadings returns every way to read all of words as args, each as the kind
// of piece that takes each word. Used holds the keyword clauses that have been
// taken, which it needs to keep alternatives apart.
func naiveReadings(args []Arg, words []string, used map[string]int) (readings [][]ArgKind) {
	if len(args) == 0 {
		if len(words) == 0 {
			return [][]ArgKind{{}}
		}
		return nil
	}
	try := func(parts ...[]Arg) {
		readings = append(readings, naiveReadings(slices.Concat(parts...), words, used)...)
	}
	switch a := args[0]; {
	case a.piece().IsKeyword():
		run := args
		if i := slices.IndexFunc(args, func(a Arg) bool { return !a.piece().IsKeyword() }); i >= 0 {
			run = args[:i]
		}
		try(args[len(run):])
		for _, clause := range run {
			for i, part := range clause.Parts {
				if before := used[clause.String()]; before == 0 || before == i+1 {
					used[clause.String()] = i + 1
					try(part, args)
					used[clause.String()] = before
				}
			}
		}
	case a.Kind == ArgOptional:
		try(args[1:])
		for _, part := range a.Parts {
			try(part, args[1:])
		}
	case len(words) == 0:
	case a.Kind == ArgTuple:
		try(a.Parts[0], args[1:])
		try(a.Parts[0], args)
	case a.Kind == ArgRest:
		return [][]ArgKind{slices.Repeat([]ArgKind{ArgRest}, len(words))}
	case a.Kind == ArgLiteral && !strings.EqualFold(a.Name, words[0]), a.Type == "int" && words[0] != "1":
	default:
		for _, rest := range naiveReadings(args[1:], words[1:], used) {
			readings = append(readings, append([]ArgKind{a.Kind}, rest...))
		}
	}
	return readings
}

// naiveMatch tries every route, and returns those with the most specific reading.
func naiveMatch(routes []*Route, d Dialect, words []string) (winners []*Route) {
	var best []ArgKind
	for _, route := range routes {
		readings := naiveReadings(route.Args(d), words, map[string]int{})
		if readings == nil {
			continue
		}
		rank := append(slices.MinFunc(readings, slices.Compare), ArgKind(route.forms[d].Penalty()))
		if c := slices.Compare(rank, best); best == nil || c < 0 {
			best, winners = rank, []*Route{route}
		} else if c == 0 {
			winners = append(winners, route)
		}
	}
	return winners
}

func pick(rng *rand.Rand, from ...string) string { return from[rng.IntN(len(from))] }

func randomPattern(rng *rand.Rand) string {
	pattern := pick(rng, "a", "a", "b", "ab", ":first") + pick(rng, "", "", " :group")
	for i := range rng.IntN(3) {
		pattern += pick(rng, " a", " b", " ab", fmt.Sprint(" :p", i), fmt.Sprint(" :p", i, "<int>"))
	}
	return pattern + pick(rng, "", "", "", " *rest", " [*rest]", " [:x]", " [:x<int> [a]]", " [:x] [b]", " [a|b] [ab :n<int>]",
		" (:f :v)...", " [a] (:n<int> :v)...", " (:k)... :t<int>", " (:k)... [a]", " [b :y] [*rest]")
}

func TestTrieAgreesWithANaiveMatcher(t *testing.T) {
	matched := 0
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 0))
		r := New()
		for range 25 {
			if text := panicText(func() { r.Handle(randomPattern(rng), nothing) }); text != "" && !strings.Contains(text, "ambiguous") {
				t.Fatal(text)
			}
		}
		h := &Host{table: newTable(r)}
		for range 300 {
			words := make([]string, 1+rng.IntN(6))
			for i := range words {
				words[i] = pick(rng, "a", "A", "b", "ab", "1", "1", "z", "")
			}
			d := Dialect(rng.IntN(2))
			want := naiveMatch(r.routes, d, words)
			cmd := h.Parse(d, bytes.Split([]byte(strings.Join(words, " ")), []byte(" ")))
			switch {
			case len(want) > 1:
				t.Fatalf("seed %d: %q and %q were both accepted, but tie on %q", seed, want[0].pattern, want[1].pattern, words)
			case len(want) == 0 && cmd.req.Err == nil:
				t.Fatalf("seed %d: %q matched %q, want no match", seed, words, cmd.Route().pattern)
			case len(want) == 1 && (cmd.req.Err != nil || cmd.Route() != want[0]):
				t.Fatalf("seed %d: %q matched %q (%v), want %q", seed, words, cmd.Route().pattern, cmd.req.Err, want[0].pattern)
			}
			matched += len(want)
		}
	}
	if matched < 10_000 {
		t.Errorf("only %d commands matched a route", matched)
	}
}

func TestBacktrackingStaysLinear(t *testing.T) {
	r := New()
	r.Handle("a [x] (:p)... (:q)... (:r)... end", nothing)
	words := append([][]byte{[]byte("a")}, slices.Repeat([][]byte{[]byte("x")}, 200_000)...)
	if cmd := (&Host{table: newTable(r)}).Parse(GroupDialect, words); cmd.req.Err == nil {
		t.Error("a command without its last literal matched")
	}
}

// manyRoutes returns 300 routes whose names share prefixes, as Redis's do.
func manyRoutes() *table {
	r := New()
	r.Handle("get :group :key<key>", nothing)
	r.Handle("set :group :key<key> :value [nx|xx] [get] [ex :s<int>|px :ms<int>|keepttl]", nothing)
	r.Handle("config set maxByteSize :group :size<int>", nothing)
	verbs := strings.Fields("add card count del diff exists get getall incr incrby inter keys len mget move mset pop push " +
		"rand range rank rem scan score set store union")
	for _, prefix := range strings.Fields("b c g h l p r s se x z") {
		for _, verb := range verbs {
			r.Handle(prefix+verb+" :group :key<key> *rest", nothing)
		}
	}
	return newTable(r)
}

var matchCases = []string{"GET users ann", "SET users ann 1", "SET users ann 1 EX 60 NX", "config set maxByteSize users 64"}

func newRequest(line string) *request {
	words := bytes.Fields([]byte(line))
	return &request{Words: words, Marks: make([]byte, len(words))}
}

func TestMatchingDoesNotAllocate(t *testing.T) {
	table := manyRoutes()
	for _, line := range matchCases {
		req := newRequest(line)
		if n := testing.AllocsPerRun(100, func() { table.Match(dispatch.GroupDialect, req) }); n != 0 || req.Err != nil {
			t.Errorf("%s: %v allocations, error %v", line, n, req.Err)
		}
	}
}

func BenchmarkMatchAmong300Routes(b *testing.B) {
	table := manyRoutes()
	if len(table.routes) != 300 {
		b.Fatalf("%d routes", len(table.routes))
	}
	for _, line := range matchCases {
		b.Run(line, func(b *testing.B) {
			b.ReportAllocs()
			for req := newRequest(line); b.Loop(); {
				table.Match(dispatch.GroupDialect, req)
			}
		})
	}
}
