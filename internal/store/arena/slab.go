package arena

import (
	"encoding/binary"
	"math/bits"
)

const (
	maxSmall   = granule
	classCount = 96
	chargeBits = 12
	chargePage = 1 << chargeBits
)

// A class is the slabs of one block size.
type class struct {
	open    []*span // slabs with room; blocks come from the last
	perSlab int
	used    int  // blocks in use
	spare   int  // free blocks in open slabs
	queued  bool // in Arena.sparse
}

// classOf gives the class and the size of the block that holds n bytes. Sizes
// rise geometrically, which makes growing a block bit by bit amortised.
func classOf(n int) (class, size int) {
	switch {
	case n <= 256: // steps of 8
		class = (n + 7) / 8
		return class, class * 8
	case n <= 4096: // eight steps to each doubling
		shift := bits.Len(uint(n-1)) - 4
		steps := (n-1)>>shift + 1
		return 24 + (shift-5)*8 + steps, steps << shift
	case n <= maxSmall: // whatever divides a slab with nothing left over
		perSlab := slabSize / ((n + 7) &^ 7)
		return classCount - perSlab, slabSize / perSlab &^ 7
	}
	return 0, (n + chargePage - 1) &^ (chargePage - 1)
}

// Round returns the memory that a block of n bytes takes, all of it usable.
func Round(n int) int {
	_, size := classOf(n)
	return size
}

func (a *Arena) allocSmall(class, size int, owner uint32) Ref {
	c := &a.classes[class]
	if len(c.open) == 0 {
		c.perSlab = slabSize / size
		s := a.takeSlab()
		s.class, s.size, s.owner = c, size, owner
		a.open(s)
	}
	s := c.open[len(c.open)-1]
	offset := s.carved
	if s.free != 0 {
		offset = int(s.free - 1)
		s.free = binary.LittleEndian.Uint32(a.At(s.base + Ref(offset))[4:])
	} else {
		s.carved += size
		s.resident = max(s.resident, s.carved)
	}
	s.setOwner(offset, owner)
	s.used++
	c.used++
	c.spare--
	a.spare -= int64(size)
	if s.used == c.perSlab {
		c.open = c.open[:len(c.open)-1]
	}
	return s.base + Ref(offset)
}

// setOwner records whose a block is. A slab pays for a list of owners only once
// it has more than one.
func (s *span) setOwner(offset int, owner uint32) {
	if len(s.owners) == 0 {
		if owner == s.owner {
			return
		}
		if cap(s.owners) < s.class.perSlab {
			s.owners = make([]uint32, 0, s.class.perSlab)
		}
		for range s.class.perSlab {
			s.owners = append(s.owners, s.owner)
		}
	}
	s.owners[offset/s.size] = owner
}

func (s *span) ownerAt(offset int) uint32 {
	if len(s.owners) == 0 {
		return s.owner
	}
	return s.owners[offset/s.size]
}

func (a *Arena) freeSmall(s *span, r Ref) {
	c, block := s.class, a.At(r)
	binary.LittleEndian.PutUint32(block, vacant)
	binary.LittleEndian.PutUint32(block[4:], s.free)
	s.free = uint32(r-s.base) + 1
	s.used--
	c.used--
	switch {
	case s == a.draining:
	case s.used == c.perSlab-1:
		a.open(s)
	default:
		c.spare++
		a.spare += int64(s.size)
	}
	if s.used == 0 {
		if s == a.draining {
			a.draining = nil
		} else {
			a.shut(s)
		}
		a.giveBackSlab(s)
	}
	a.queueIfSparse(c)
}

// open offers a slab's free blocks for allocation.
func (a *Arena) open(s *span) {
	c := s.class
	s.place = len(c.open)
	c.open = append(c.open, s)
	c.spare += c.perSlab - s.used
	a.spare += int64((c.perSlab - s.used) * s.size)
}

// shut stops offering a slab's free blocks.
func (a *Arena) shut(s *span) {
	c := s.class
	last := c.open[len(c.open)-1]
	c.open[s.place], last.place = last, s.place
	c.open = c.open[:len(c.open)-1]
	c.spare -= c.perSlab - s.used
	a.spare -= int64((c.perSlab - s.used) * s.size)
}
