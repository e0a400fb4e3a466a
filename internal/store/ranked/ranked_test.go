package ranked

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
)

// audit checks the branches under a node, and returns its items.
func (t *tree) audit(tb testing.TB, id uint32, level int) (items []item) {
	if level == 0 {
		return t.leaf(id).used()
	}
	if t.inner(id).len < 2 {
		tb.Fatalf("a node at level %d has %d branches", level, t.inner(id).len)
	}
	for _, b := range t.inner(id).used() {
		under := t.audit(tb, b.node, level-1)
		if len(under) < lopsided || len(under) != int(b.count) || under[len(under)-1] != b.last {
			tb.Fatalf("level %d: the branch %+v leads to %v", level, b, under)
		}
		items = append(items, under...)
	}
	return items
}

// check compares s with the names that it should have, in order.
func check(t *testing.T, s *Set, want []string) {
	t.Helper()
	items := s.order.audit(t, s.order.root, s.order.top)
	if len(items) != len(want) || s.Len() != len(want) {
		t.Fatalf("%d items and %d members, want %d", len(items), s.Len(), len(want))
	}
	next := 0
	s.Walk(0, len(want), 1, func(member []byte, _ float64) bool {
		if rank, _ := s.Rank(member); string(member) != want[next] || rank != next {
			t.Fatalf("position %d has %s, with rank %d; want %s", next, member, rank, want[next])
		}
		next++
		return true
	})
}

func TestSetKeepsOrderThroughGrowthAndShrinking(t *testing.T) {
	const size = 12_000 // enough for three levels
	rng := rand.New(rand.NewPCG(1, 2))
	orders := map[string]func(n int) int{
		"front":  func(int) int { return 0 },
		"back":   func(n int) int { return n - 1 },
		"random": rng.IntN,
	}
	for name, pick := range orders {
		t.Run(name, func(t *testing.T) {
			var a arena.Arena
			defer a.Close()
			var s Set
			s.Init(&a)
			empty := s.Bytes()
			var want []string
			var waiting []int
			for i := range size {
				want, waiting = append(want, strconv.Itoa(100_000+i)), append(waiting, i)
			}
			for len(waiting) > 0 {
				at := pick(len(waiting))
				s.Put([]byte(want[waiting[at]]), float64(waiting[at]/200)) // ties that span leaves
				waiting = slices.Delete(waiting, at, at+1)
			}
			if s.order.top != 2 || s.Bytes() > size*int64(Cost(6)) {
				t.Fatalf("%d levels, and %d bytes a member", s.order.top+1, s.Bytes()/size)
			}
			for len(want) > 0 {
				if len(want)%1500 == 0 {
					a.Tidy(1 << 30)
					check(t, &s, want)
					from := min(pick(len(want)), len(want)-150)
					s.RemoveRanks(from, from+150)
					want = slices.Delete(want, from, from+150)
					check(t, &s, want)
				}
				rank := pick(len(want))
				if len(want)%2 == 0 {
					s.RemoveRanks(rank, rank+1)
				} else if !s.Remove([]byte(want[rank])) {
					t.Fatalf("%s is lost", want[rank])
				}
				want = slices.Delete(want, rank, rank+1)
			}
			check(t, &s, nil)
			if s.order.top != 0 || s.Bytes() > empty+8*size/lopsided {
				t.Errorf("emptied, it has %d levels and %d bytes", s.order.top+1, s.Bytes())
			}
		})
	}
}
