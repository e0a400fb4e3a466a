// Package arena allocates memory outside the Go heap, compacts it, and gives
// back to the operating system what is not in use.
//
// Mapped pages are cut into spans. A small block lives in a slab, which is a
// span of blocks of one size; a large block has a span to itself, as long as it
// needs. Free spans are joined to serve any size. Every block has an owner,
// and begins with a four-byte number that the owner chose. That is enough for
// [Arena.Tidy] to move a block and tell the owner.
//
// Time passes in epochs, each ended by [Arena.EndEpoch]. Within an epoch no block
// moves and no freed block is reused, so every slice stays readable. An epoch can be
// suspended while others come and go.
//
// The system may refuse memory, so call [Arena.Reserve] before an edit that grows.
//
// An arena and all that is built on it are for one goroutine.
package arena

import (
	"encoding/binary"
	"math"

	"github.com/respmux/respmux/internal/pace"
)

// A Ref is the address of a block: a multiple of 8 below 1<<43, and never 0.
type Ref uint64

// Pack shortens a Ref to 40 bits.
func (r Ref) Pack() uint64 { return uint64(r) >> 3 }

// Unpack returns the Ref that is packed in the low 40 bits of v.
func Unpack(v uint64) Ref { return Ref(v&(1<<40-1)) << 3 }

// A Mover owns blocks.
type Mover interface {
	// Moved reports that the block numbered id has been copied to a new place.
	// It must neither allocate nor free.
	Moved(id uint32, from, to Ref)
}

type mover struct {
	Mover
	owner *Owner
}

// An Owner keeps account of one Mover's blocks. The zero value is ready for
// use, and must not be copied while it has blocks.
type Owner struct {
	bytes  int64
	number uint32 // in Arena.movers, while bytes > 0
	zone   Zone
}

// Bytes is the memory that the owner's blocks take.
func (o *Owner) Bytes() int64 { return o.bytes }

// vacant stands in place of the number of a block that is free.
const vacant = math.MaxUint32

// An Arena is a heap of blocks. The zero value is ready for use.
type Arena struct {
	// Poisoning has Lend return copies, which EndEpoch overwrites, so that a test
	// sees at once if one is kept too long.
	Poisoning bool
	// Meter counts the work of all that is built on the arena.
	Meter pace.Meter

	space
	resident resident
	classes  [classCount]class
	movers   Registry[mover]

	Epoch     // the current one
	suspended []*Epoch
	clock     uint32 // counts epochs; wrapping is harmless, since a block then only seems lent

	live  int64 // bytes in blocks
	spare int64 // bytes of free blocks in open slabs

	sparse     []*class // classes that may be worth compacting
	draining   *span    // the slab that Tidy is emptying
	drainAt    int      // the offset that it has reached
	passedOver bool     // a sparse class had only slabs that were pinned
}

// Alloc returns a block of at least n bytes, whose first four hold id. The rest
// is not zeroed. It draws on the margins that [Arena.Reserve] keeps, and like the Go
// runtime it ends the process if those run out too.
func (a *Arena) Alloc(o *Owner, m Mover, id uint32, n int) Ref { return a.alloc(o, m, id, n, 0) }

// AllocGrowing is Alloc for a block that is likely to grow again. If addresses are
// plentiful it gets some to grow into, which makes growing bit by bit amortised.
func (a *Arena) AllocGrowing(o *Owner, m Mover, id uint32, n int) Ref {
	for slack := n / 2; n > maxSmall && slack >= n/32; slack /= 4 {
		if a.Reserve(n+slack, Ordinary) {
			return a.alloc(o, m, id, n, slack)
		}
	}
	return a.alloc(o, m, id, n, 0)
}

func (a *Arena) alloc(o *Owner, m Mover, id uint32, n, slack int) Ref {
	if o.bytes == 0 {
		o.number = a.movers.Add(mover{m, o})
	}
	var r Ref
	class, size := classOf(n)
	if n > maxSmall {
		r, a.untouched = a.allocLarge(size, n+slack), size
	} else {
		r = a.allocSmall(class, size, o.number)
	}
	a.charge(o, size)
	a.allocated += size
	binary.LittleEndian.PutUint32(a.At(r), id)
	return r
}

func (a *Arena) charge(o *Owner, n int) {
	o.bytes += int64(n)
	a.live += int64(n)
}

// Free gives a block up. Its bytes stay as they are until the epoch ends.
func (a *Arena) Free(o *Owner, r Ref) {
	a.charge(o, -a.span(r).size)
	if o.bytes == 0 {
		a.movers.Remove(o.number)
	}
	if len(a.limbo) == limboChunk {
		a.fileLimbo()
	}
	a.limbo = append(a.limbo, r)
}

// FreeNow gives up a block that nobody will read again, so that it can be reused in
// this epoch.
func (a *Arena) FreeNow(o *Owner, r Ref) {
	a.Free(o, r)
	last := len(a.limbo) - 1
	a.reclaim(a.limbo[last:])
	a.limbo = a.limbo[:last]
}

func (a *Arena) reclaim(blocks []Ref) {
	for _, r := range blocks {
		s := a.span(r)
		if s.class != nil {
			a.freeSmall(s, r)
		} else {
			a.giveBack(s, 1)
		}
	}
}

// CanResize reports whether Resize would succeed.
func (a *Arena) CanResize(r Ref, n int) bool { return a.span(r).canHold(Round(n)) }

func (s *span) canHold(size int) bool {
	return size == s.size || s.class == nil && maxSmall < size && size <= s.length && !s.overhangs(size)
}

// Resize makes a block one of n bytes, if it can do so where the block is. It
// must not be asked to shrink a block that is lent.
func (a *Arena) Resize(o *Owner, r Ref, n int) bool {
	s, size := a.span(r), Round(n)
	if size == s.size {
		return true
	}
	if s.class != nil || !s.canHold(size) {
		return false
	}
	a.charge(o, size-s.size)
	a.allocated += max(0, size-s.size)
	s.size, s.resident = size, max(s.resident, size)
	return true
}

// Live is the memory that blocks take.
func (a *Arena) Live() int64 { return a.live }

// Waste is the memory, at most, that is resident and in no block.
func (a *Arena) Waste() int64 { return a.spare + a.dirty() }

// Close unmaps everything. No slice of the arena may be used afterwards.
func (a *Arena) Close() {
	a.unmapAll()
	*a = Arena{}
}
