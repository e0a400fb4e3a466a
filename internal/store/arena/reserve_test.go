package arena

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// newBlocks returns blocks in an arena to which the system gives limit bytes.
func newBlocks(t *testing.T, limit int64) (*Arena, *Blocks) {
	a, b := newArena(t), new(Blocks)
	a.Allow = func(total int64) bool { return total <= limit }
	b.Init(a)
	return a, b
}

// fill adds blocks of n bytes, each ending in its number, until that is refused.
func fill(a *Arena, b *Blocks, n int, claim Claim) (ids []uint32) {
	for a.Reserve(blockHeader+n, claim) {
		id := b.Add(n)
		b.At(id)[n-1] = byte(id)
		ids = append(ids, id)
		a.EndEpoch()
	}
	return ids
}

func TestWhatIsMappedStaysCloseToTheData(t *testing.T) {
	const data = 96 << 20
	for n := 1 << 10; n <= 4<<20; n += n/4 + 1 {
		a, b := newBlocks(t, 1<<40)
		for range data / n {
			if !a.Reserve(blockHeader+n, Ordinary) {
				t.Fatal("refused")
			}
			b.Add(n)
		}
		if a.Live() > data*5/4 || a.Mapped() > a.Live()+a.Live()/8+reserveSize {
			t.Errorf("%d bytes in blocks of %d take %d, and map %d", data, n, a.Live(), a.Mapped())
		}
		a.Close()
	}
}

func TestFreedAddressesServeOtherSizes(t *testing.T) {
	const data = 64 << 20
	a, b := newBlocks(t, 1<<40)
	for _, n := range []int{33 << 10, 1 << 10, 300 << 10, 70 << 10, 20 << 10, 150 << 10} {
		for range data / n {
			a.Reserve(blockHeader+n, Ordinary)
			b.Add(n)
		}
		for !b.Release() {
		}
		a.Tidy(1 << 40)
	}
	if a.Mapped() > data*3/2 {
		t.Errorf("%d bytes are mapped for %d at a time", a.Mapped(), data)
	}
}

func TestABlockThatIsReplacedByLongerOnesMapsLittle(t *testing.T) {
	a, b := newBlocks(t, 1<<40)
	id, n := b.Add(1), 20<<20
	for ; n < 24<<20; n += 4096 {
		a.Reserve(blockHeader+n, Ordinary)
		old := id
		id = b.Add(n)
		b.Remove(old)
		a.Tidy(1 << 40)
	}
	if a.Mapped() > 8*int64(n) {
		t.Errorf("%d bytes are mapped for a block of %d", a.Mapped(), n)
	}
}

func TestAGrowingBlockIsSeldomMoved(t *testing.T) {
	a, b := newBlocks(t, 1<<40)
	var owner Owner
	r, moves := a.Alloc(&owner, b, 0, 64<<10), 0
	for n := 64 << 10; n < 64<<20; n += 1000 {
		if !a.Resize(&owner, r, n) {
			a.Free(&owner, r)
			r = a.AllocGrowing(&owner, b, 0, n)
			moves++
		}
		a.EndEpoch()
	}
	if moves > 20 {
		t.Errorf("it moved %d times", moves)
	}
}

func TestTheMarginsAreKept(t *testing.T) {
	for _, tc := range []struct{ limit, headroom int64 }{{150 << 20, lowHeadroom}, {300 << 20, 150 << 20}, {1 << 30, baseHeadroom}} {
		a, b := newBlocks(t, tc.limit)
		fill(a, b, 100_000, Ordinary)
		if left := tc.limit - a.Mapped(); left < tc.headroom || left > tc.headroom+tc.limit/32 || a.slabRoom() < reserveSize {
			t.Errorf("of %d bytes %d are left, with a reserve of %d", tc.limit, left, a.slabRoom())
		}
		borrowed := fill(a, b, 100_000, Overdraft)
		if left := tc.limit - a.Mapped(); len(borrowed) < 100 || left < tc.headroom/2 || a.Reserve(0, Ordinary) {
			t.Errorf("an overdraft of %d blocks leaves %d of %d bytes", len(borrowed), left, tc.limit)
		}
		for !b.Release() {
		}
		a.Tidy(1 << 40)
		if !a.Reserve(100_000, Ordinary) || a.Mapped() > 3*reserveSize+tc.limit/16 {
			t.Errorf("an empty arena refuses a block, or keeps %d of %d scarce bytes", a.Mapped(), tc.limit)
		}
	}
}

func TestScatteredFreeMemoryServesALongerBlockUnderALimit(t *testing.T) {
	a, b := newBlocks(t, 200<<20)
	ids, r := fill(a, b, 40_000, Ordinary), rand.New(rand.NewPCG(1, 1))
	r.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	kept, removed := ids[:len(ids)/2], ids[len(ids)/2:]
	for _, id := range removed {
		b.Remove(id)
	}
	a.EndEpoch()
	const long = 3 << 20
	added := fill(a, b, long, Ordinary)
	if freed := len(removed) * 40_000; len(added)*long < freed-2*long {
		t.Errorf("%d blocks fit in %d freed bytes", len(added), freed)
	}
	for _, id := range added {
		copy(b.At(id), bytes.Repeat([]byte{0xff}, long))
	}
	for _, id := range kept {
		if b.At(id)[40_000-1] != byte(id) {
			t.Fatalf("block %d is wrong", id)
		}
	}
}
