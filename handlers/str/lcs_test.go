package str

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// plainPairs returns the matched places, last first, by the textbook's table.
func plainPairs(a, b []byte) (pairs [][2]int) {
	table := make([][]int, len(a)+1)
	for i := range table {
		table[i] = make([]int, len(b)+1)
		for j := 1; i > 0 && j <= len(b); j++ {
			table[i][j] = max(table[i-1][j], table[i][j-1])
			if a[i-1] == b[j-1] {
				table[i][j] = table[i-1][j-1] + 1
			}
		}
	}
	for i, j := len(a), len(b); i > 0 && j > 0; {
		switch {
		case a[i-1] == b[j-1]:
			i, j = i-1, j-1
			pairs = append(pairs, [2]int{i, j})
		case table[i-1][j] > table[i][j-1]:
			i--
		default:
			j--
		}
	}
	return pairs
}

func TestCommonRunsAgreeWithThePlainTable(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	text := func(letters int) []byte {
		b := make([]byte, rng.IntN(200))
		for i := range b {
			b[i] = byte(rng.IntN(letters))
		}
		return b
	}
	host := routertest.New(t, router.New()).Host()
	for range 500 {
		a, b := text(1<<rng.IntN(9)), text(1<<rng.IntN(9))
		var got [][2]int
		for _, r := range commonRuns(host, a, b) {
			for k := r.length - 1; k >= 0; k-- {
				got = append(got, [2]int{r.a + k, r.b + k})
			}
		}
		if want := plainPairs(a, b); !slices.Equal(got, want) {
			t.Fatalf("%q and %q: got %v, want %v", a, b, got, want)
		}
	}
}
