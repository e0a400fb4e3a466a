package routing

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// naiveReadings returns every way to read all of words as args, each as the kind
// of piece that takes each word. Used holds the keyword clauses that have been
// taken, which it needs to keep alternatives apart.
func naiveReadings(args []Piece, words []string, used map[string]int) (readings [][]Kind) {
	if len(args) == 0 {
		if len(words) == 0 {
			return [][]Kind{{}}
		}
		return nil
	}
	try := func(parts ...[]Piece) {
		readings = append(readings, naiveReadings(slices.Concat(parts...), words, used)...)
	}
	switch a := args[0]; {
	case a.IsKeyword():
		run := args
		if i := slices.IndexFunc(args, func(a Piece) bool { return !a.IsKeyword() }); i >= 0 {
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
	case a.Kind == Optional:
		try(args[1:])
		for _, part := range a.Parts {
			try(part, args[1:])
		}
	case len(words) == 0:
	case a.Kind == Tuple:
		try(a.Parts[0], args[1:])
		try(a.Parts[0], args)
	case a.Kind == Rest:
		return [][]Kind{slices.Repeat([]Kind{Rest}, len(words))}
	case a.Kind == Literal && !strings.EqualFold(a.Name, words[0]), a.Type == "int" && words[0] != "1":
	default:
		for _, rest := range naiveReadings(args[1:], words[1:], used) {
			readings = append(readings, append([]Kind{a.Kind}, rest...))
		}
	}
	return readings
}

// naiveMatch tries every route, and returns those with the most specific reading.
func naiveMatch(routes []route, dialect int, words []string) (winners []*Form) {
	var best []Kind
	for _, r := range routes {
		form := r[dialect]
		readings := naiveReadings(form.Pieces, words, map[string]int{})
		if readings == nil {
			continue
		}
		rank := append(slices.MinFunc(readings, slices.Compare), Kind(form.Penalty()))
		if c := slices.Compare(rank, best); best == nil || c < 0 {
			best, winners = rank, []*Form{form}
		} else if c == 0 {
			winners = append(winners, form)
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
		var routes []route
		for range 25 {
			r := mustCompile(t, randomPattern(rng))
			if !slices.ContainsFunc(routes, r.conflicts) {
				routes = append(routes, r)
			}
		}
		tables := []*Table{tableOf(t, 0, routes...), tableOf(t, 1, routes...)}
		for range 300 {
			words := make([]string, 1+rng.IntN(6))
			for i := range words {
				words[i] = pick(rng, "a", "A", "b", "ab", "1", "1", "z", "")
			}
			dialect := rng.IntN(2)
			want := naiveMatch(routes, dialect, words)
			got, err := tables[dialect].Match(split(strings.Join(words, " ")))
			switch {
			case len(want) > 1:
				t.Fatalf("seed %d: %q and %q were both accepted, but tie on %q", seed, want[0].Pattern, want[1].Pattern, words)
			case len(want) == 0 && err == nil:
				t.Fatalf("seed %d: %q matched %q, want no match", seed, words, got.Pattern)
			case len(want) == 1 && (err != nil || got != want[0]):
				t.Fatalf("seed %d: %q matched %q (%v), want %q", seed, words, got.Pattern, err, want[0].Pattern)
			}
			matched += len(want)
		}
	}
	if matched < 10_000 {
		t.Errorf("only %d commands matched a route", matched)
	}
}

func TestBacktrackingStaysLinear(t *testing.T) {
	table := tableOf(t, 0, mustCompile(t, "a [x] (:p)... (:q)... (:r)... end"))
	if _, err := table.Match(split("a" + strings.Repeat(" x", 200_000))); err == nil {
		t.Error("a command without its last literal matched")
	}
}

// manyRoutes returns 300 routes whose names share prefixes, as Redis's do.
func manyRoutes(tb testing.TB) *Table {
	tb.Helper()
	var routes []route
	routes = append(routes, mustCompile(tb, "get :group :key<key>"))
	routes = append(routes, mustCompile(tb, "set :group :key<key> :value [nx|xx] [get] [ex :s<int>|px :ms<int>|keepttl]"))
	routes = append(routes, mustCompile(tb, "config set maxByteSize :group :size<int>"))
	verbs := strings.Fields("add card count del diff exists get getall incr incrby inter keys len mget move mset pop push " +
		"rand range rank rem scan score set store union")
	for _, prefix := range strings.Fields("b c g h l p r s se x z") {
		for _, verb := range verbs {
			routes = append(routes, mustCompile(tb, prefix+verb+" :group :key<key> *rest"))
		}
	}
	if len(routes) != 300 {
		tb.Fatalf("%d routes", len(routes))
	}
	return tableOf(tb, 0, routes...)
}

var matchCases = []string{"GET users ann", "SET users ann 1", "SET users ann 1 EX 60 NX", "config set maxByteSize users 64"}

func TestMatchingDoesNotAllocate(t *testing.T) {
	table := manyRoutes(t)
	for _, line := range matchCases {
		words, marks := split(line)
		var err error
		if n := testing.AllocsPerRun(100, func() { _, err = table.Match(words, marks) }); n != 0 || err != nil {
			t.Errorf("%s: %v allocations, error %v", line, n, err)
		}
	}
}

func BenchmarkMatchAmong300Routes(b *testing.B) {
	table := manyRoutes(b)
	for _, line := range matchCases {
		b.Run(line, func(b *testing.B) {
			b.ReportAllocs()
			words, marks := split(line)
			for b.Loop() {
				if _, err := table.Match(words, marks); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
