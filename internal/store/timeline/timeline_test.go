package timeline

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/store/arena"
)

func newBlocks(t *testing.T) (*arena.Arena, *arena.Blocks) {
	a, blocks := new(arena.Arena), new(arena.Blocks)
	t.Cleanup(a.Close)
	blocks.Init(a)
	return a, blocks
}

func TestAnIndexAgreesWithAMap(t *testing.T) {
	a, blocks := newBlocks(t)
	var x Index[int64]
	x.Init(blocks)
	model, random := map[ID]int64{}, rand.New(rand.NewPCG(1, 0))
	for step := range int64(60_000) {
		id := ID{random.Uint64N(1000), random.Uint64N(3)}
		if growing := step/10_000%2 == 0; random.IntN(10) > 0 == growing {
			x.Put(id, step)
			model[id] = step
		} else {
			want, had := model[id]
			if got, ok := x.Remove(id); got != want || ok != had {
				t.Fatalf("removing %v gave %d, %t", id, got, ok)
			}
			delete(model, id)
		}
		if step%500 != 0 {
			continue
		}
		a.EndEpoch()
		var from ID
		for _, want := range slices.SortedFunc(maps.Keys(model), ID.Compare) {
			got, value, _ := x.Seek(from)
			if got != want || value != model[want] {
				t.Fatalf("from %v came %v, want %v", from, got, want)
			}
			from, _ = got.Next()
		}
		if _, _, more := x.Seek(from); more || x.Len() != len(model) {
			t.Fatalf("it has %d, want %d", x.Len(), len(model))
		}
	}
}

func TestALogAgreesWithASlice(t *testing.T) {
	a, blocks := newBlocks(t)
	var l Log
	l.Init(blocks)
	var ids []ID
	texts, random := map[ID]string{}, rand.New(rand.NewPCG(2, 0))
	draw := func() ID { return ID{random.Uint64N(2 + 3*uint64(len(texts))), random.Uint64N(2)} }
	for range 20_000 {
		switch choice := random.IntN(100); {
		case choice < 70:
			var id ID
			if len(ids) > 0 {
				id = ids[len(ids)-1] // so an ID that was deleted may come again
			}
			id = []ID{{id.Ms, id.Seq + 1}, {id.Ms + 1 + random.Uint64N(9), 0}}[random.IntN(2)]
			words := [][]byte{[]byte("f"), []byte(strings.Repeat("v", random.IntN(30)*random.IntN(8))), {"ggh"[random.IntN(3)]}, {}}[:2+2*random.IntN(2)]
			l.Append(id, words)
			ids, texts[id] = append(ids, id), fmt.Sprintf("%q", words)
		case choice < 90 && len(ids) > 0:
			i := []int{random.IntN(len(ids)), len(ids) - 1}[random.IntN(2)]
			if !l.Delete(ids[i]) || l.Delete(ids[i]) {
				t.Fatalf("%v was not deleted just once", ids[i])
			}
			ids = slices.Delete(ids, i, i+1)
		case choice == 90:
			ids = ids[l.Trim(ID{}, max(len(ids)-random.IntN(60), 0), random.IntN(2) == 0, 0):]
		default:
			a.EndEpoch()
			from, to := draw(), draw()
			want := slices.DeleteFunc(slices.Clone(ids), func(id ID) bool { return id.Less(from) || to.Less(id) })
			for _, walk := range []func(from, to ID, yield func(Entry) bool){l.Forward, l.Backward} {
				var got []ID
				walk(from, to, func(e Entry) bool {
					got = append(got, e.ID)
					return len(got)%50 != 1 || fmt.Sprintf("%q", e.Words(nil)) == texts[e.ID]
				})
				if !slices.Equal(got, want) || l.Len() != len(ids) {
					t.Fatalf("from %v to %v came %d entries, want %d", from, to, len(got), len(want))
				}
				slices.Reverse(want)
			}
		}
	}
}
