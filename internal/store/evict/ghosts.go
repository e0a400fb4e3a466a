package evict

import (
	"math/bits"

	"github.com/respmux/respmux/internal/store/arena"
)

const (
	// A ghost is a fingerprint, never zero, above a note of noteBits bits.
	noteBits = 20
	noteMask = 1<<noteBits - 1
)

// ghosts remembers a short note about recently evicted keys, in 4 bytes each.
//
// It is lossy. A full bucket drops a ghost at random, which leaves a few to grow
// old enough to reveal a loop much longer than the table. About one lookup in
// 500 finds another key's note. The table is resized by linear hashing, a bucket
// at a time, and the ghosts of that bucket are lost.
type ghosts struct {
	slots arena.Vec[uint32] // buckets of runLen
}

// remember stores the low noteBits of note, in a table that is growing towards
// want slots.
func (g *ghosts) remember(hash uint64, note uint32, want int, d *dice) {
	for i := 0; i < 2 && g.slots.Len() < want && g.slots.CanGrow(); i++ {
		if buckets := uint(g.slots.Len() / runLen); buckets > 0 {
			splitting := buckets &^ (1 << (bits.Len(buckets) - 1))
			clear(g.slots.Eight(int(splitting) * runLen))
		}
		for range runLen {
			g.slots.Push(0)
		}
	}
	if g.slots.Len() == 0 {
		return
	}
	bucket := g.bucket(hash)
	slot := d.roll(runLen)
	for i, ghost := range bucket {
		if ghost == 0 {
			slot = i
		}
	}
	bucket[slot] = fingerprint(hash)<<noteBits | note&noteMask
}

// recall removes and returns the note about a key.
func (g *ghosts) recall(hash uint64) (note uint32, ok bool) {
	if g.slots.Len() == 0 {
		return 0, false
	}
	bucket, want := g.bucket(hash), fingerprint(hash)
	for i, ghost := range bucket {
		if ghost>>noteBits == want {
			bucket[i] = 0
			return ghost & noteMask, true
		}
	}
	return 0, false
}

// trim drops a bucket if the table has clearly more than want slots.
func (g *ghosts) trim(want int) {
	if g.slots.Len() >= want+want/32+2*runLen || want == 0 && g.slots.Len() > 0 {
		for range runLen {
			g.slots.Pop()
		}
	}
}

func (g *ghosts) bucket(hash uint64) []uint32 {
	buckets := uint64(g.slots.Len() / runLen)
	mask := uint64(1)<<bits.Len64(buckets) - 1
	i := hash & mask
	if i >= buckets {
		i &= mask >> 1
	}
	return g.slots.Eight(int(i) * runLen)
}

func fingerprint(hash uint64) uint32 { return max(1, uint32(hash>>(32+noteBits))) }
