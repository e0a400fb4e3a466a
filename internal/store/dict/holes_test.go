package dict

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
)

func TestVacateKeepsNumbersAndClosesHoles(t *testing.T) {
	const size = 20_000
	rng := rand.New(rand.NewPCG(3, 4))
	for name, pick := range map[string]func(n int) int{
		"oldest": func(int) int { return 0 },
		"newest": func(n int) int { return n - 1 },
		"random": rng.IntN,
	} {
		t.Run(name, func(t *testing.T) {
			var a arena.Arena
			defer a.Close()
			var d Dict
			d.Init(&a)
			var keys []string
			numbers, made, renumbered := map[string]int{}, 0, 0
			add := func() {
				made++
				key := strconv.Itoa(made)
				d.Put([]byte(key), nil)
				keys, numbers[key] = append(keys, key), d.Get([]byte(key)).ID()
			}
			remove := func() {
				at := pick(len(keys))
				d.Vacate(d.Get([]byte(keys[at])))
				d.Renumber(1, func(e Entry, to int) {
					renumbered++
					if to >= e.ID() || d.Has(to) {
						t.Fatalf("%d is to become %d", e.ID(), to)
					}
					numbers[string(e.Key())] = to
				})
				delete(numbers, keys[at])
				keys = slices.Delete(keys, at, at+1)
				if d.Len() != len(keys) || d.Numbers() > 5*d.Len() {
					t.Fatalf("%d entries under %d numbers, want %d", d.Len(), d.Numbers(), len(keys))
				}
			}
			checkCopy := func() {
				a.Tidy(1 << 30)
				var twin Dict
				twin.Init(&a)
				twin.CopyFrom(&d)
				for key, id := range numbers {
					if string(twin.At(id).Key()) != key || twin.Get([]byte(key)).ID() != id || twin.Bytes() != d.Bytes() {
						t.Fatalf("%s has lost the number %d", key, id)
					}
				}
				for !twin.Release() {
				}
			}

			for range size {
				add()
			}
			for range size {
				remove()
				add()
			}
			if renumbered > 0 || d.Numbers() != size {
				t.Errorf("at a steady length, %d were renumbered, and there are %d numbers", renumbered, d.Numbers())
			}
			for len(keys) > 0 {
				remove()
				if len(keys)%3000 == 100 {
					add()
					add()
					checkCopy()
					remove()
					remove()
				}
			}
			a.EndEpoch()
			if renumbered > size/2 || d.Bytes() != 0 || a.Live() != 0 {
				t.Errorf("emptied, after %d renumberings, it counts %d bytes and holds %d", renumbered, d.Bytes(), a.Live())
			}
		})
	}
}
