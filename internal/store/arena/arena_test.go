package arena

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func newArena(t *testing.T) *Arena {
	a := new(Arena)
	t.Cleanup(a.Close)
	return a
}

func TestEverySizeHasAClassThatFitsItClosely(t *testing.T) {
	sizes := map[int]int{}
	for n := 8; n <= maxSmall; n++ {
		class, size := classOf(n)
		if again, _ := classOf(size); size < n || size > n+n/4+7 || size%8 != 0 || again != class || class >= classCount {
			t.Fatalf("%d bytes get class %d, of %d", n, class, size)
		}
		if other, ok := sizes[class]; ok && other != size {
			t.Fatalf("class %d has sizes %d and %d", class, other, size)
		}
		sizes[class] = size
	}
}

func TestBlocksKeepTheirBytesThroughSplicesAndCompaction(t *testing.T) {
	a, r := newArena(t), rand.New(rand.NewPCG(1, 1))
	var sets [2]Blocks // two owners, so that slabs are shared
	models := [2]map[uint32][]byte{{}, {}}
	sets[0].Init(a)
	sets[1].Init(a)
	for step := range 200_000 {
		b, model, id := &sets[step%2], models[step%2], 1+r.Uint32N(20_000)
		old, ok := model[id]
		data := bytes.Repeat([]byte{byte(step)}, r.IntN(40)+r.IntN(500)/499*r.IntN(300_000))
		switch shrinking := step/50_000%2 == 1; {
		case !ok && !shrinking:
			id = b.Add(len(data))
			copy(b.At(id), data)
			model[id] = data
		case ok && shrinking:
			b.Remove(id)
			delete(model, id)
		case ok:
			lent, offset := old, r.IntN(len(old)+1)
			if r.IntN(2) == 0 {
				lent = b.Lend(id)
			}
			cut := r.IntN(len(old) - offset + 1)
			copy(b.Splice(id, offset, cut, len(data)), data)
			model[id] = slices.Concat(old[:offset], data, old[offset+cut:])
			if !bytes.Equal(lent, old) {
				t.Fatal("a lent block changed")
			}
		}
		a.Tidy(300)
	}
	var twin Blocks
	twin.Init(a)
	twin.CopyFrom(&sets[0])
	for i, b := range []*Blocks{&sets[0], &sets[1], &twin} {
		for id, want := range models[i%2] {
			if !bytes.Equal(b.At(id), want) {
				t.Fatalf("block %d of set %d is wrong", id, i)
			}
		}
		for !b.Release() {
			a.Tidy(1000)
		}
	}
	a.Tidy(1 << 40)
	if a.Live() != 0 || a.Waste() > 1<<20 || a.Untidy() {
		t.Errorf("%d bytes live and %d wasted", a.Live(), a.Waste())
	}
}

func TestTidyReclaimsSlabsThatAreMostlyEmpty(t *testing.T) {
	a := newArena(t)
	var b Blocks
	b.Init(a)
	for range 200_000 {
		b.Add(100)
	}
	for id := uint32(1); id <= 200_000; id++ {
		b.At(id)[0] = byte(id)
		if id%10 != 0 {
			b.Remove(id)
		}
	}
	a.EndEpoch()
	before := a.Waste()
	a.Tidy(1 << 40)
	if before < 15<<20 || a.Waste() > 2<<20 {
		t.Errorf("waste went from %d to %d", before, a.Waste())
	}
	for id := uint32(10); id <= 200_000; id += 10 {
		if b.At(id)[0] != byte(id) {
			t.Fatalf("block %d is wrong", id)
		}
	}
}

func TestABlockLargerThanARegionIsStillReadableWhenFreed(t *testing.T) {
	a := newArena(t)
	var b Blocks
	b.Init(a)
	kept := b.At(b.Add(3 * regionSize))
	kept[len(kept)-1] = 1
	b.Remove(1)
	a.Tidy(1 << 40)
	if kept[len(kept)-1] > 1 || a.Waste() > 2<<20 {
		t.Errorf("%d bytes wasted", a.Waste())
	}
}

func TestVecGrowsAndShrinks(t *testing.T) {
	a := newArena(t)
	var v Vec[int]
	v.Init(a)
	for _, target := range []int{5, 0, 5000, 900, 3000, 3, 0} {
		for v.Len() < target {
			v.Push(v.Len())
		}
		for v.Len() > target {
			if got := v.Pop(); got != v.Len() {
				t.Fatalf("element %d is %d", v.Len(), got)
			}
		}
		a.Tidy(1 << 20)
		if v.Bytes() > int64(target)*8*6 {
			t.Errorf("%d elements take %d bytes", target, v.Bytes())
		}
	}
}
