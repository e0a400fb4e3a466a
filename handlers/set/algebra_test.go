package set_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/router/routertest"
)

func TestAlgebraMatchesCountingAtEverySize(t *testing.T) {
	s, r := routertest.New(t, standard.Router()), rand.New(rand.NewPCG(1, 1))
	for round := range 40 {
		var keys []string
		holders := map[string]int{} // for each member, a bit for each set that has it
		for i := range 1 + r.IntN(5) {
			keys = append(keys, strconv.Itoa(round*10+i))
			add := []string{"sadd", "default", keys[i]}
			for range []int{3, 300, 2000}[r.IntN(3)] {
				member := strconv.Itoa(r.IntN(1500))
				add, holders[member] = append(add, member), holders[member]|1<<i
			}
			s.Do(add...)
		}
		for command, belongs := range map[string]func(bits int) bool{
			"sinter": func(bits int) bool { return bits == 1<<len(keys)-1 },
			"sunion": func(bits int) bool { return bits != 0 },
			"sdiff":  func(bits int) bool { return bits == 1 },
		} {
			var got, want []string
			for member, bits := range holders {
				if belongs(bits) {
					want = append(want, member)
				}
			}
			for _, member := range s.Do(append([]string{command, "default"}, keys...)...).Elems {
				got = append(got, member.Text)
			}
			slices.Sort(got)
			slices.Sort(want)
			if !slices.Equal(got, want) {
				t.Fatalf("%s %v: got %v, want %v", command, keys, got, want)
			}
		}
	}
}

func BenchmarkInterCardOfTwoThousand(b *testing.B) {
	s := routertest.New(b, standard.Router())
	for i := range 2000 {
		s.Do("sadd", "default", "a", "m"+strconv.Itoa(i))
		s.Do("sadd", "default", "b", "m"+strconv.Itoa(i+1000))
	}
	for b.Loop() {
		s.Expect("sintercard default 2 a b", "1000")
	}
}
