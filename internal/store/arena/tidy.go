package arena

import "encoding/binary"

// isSparse reports whether emptying a slab into the others is worth the work.
func (c *class) isSparse() bool { return c.spare > c.perSlab+c.perSlab/2+c.used/16 }

// Some free pages are kept, since faulting them in again is slow.
func (a *Arena) tooDirty() bool { return a.dirty() > 1<<20+a.live/64 }

// Untidy reports whether Tidy has work that is worth doing. The fewer the holes,
// the more blocks it must move to close one.
func (a *Arena) Untidy() bool {
	return a.hasLimbo() || a.draining != nil || len(a.sparse) > 0 && (a.tight || a.spare > 2<<20+a.live/16) || a.tooDirty()
}

// Behind reports whether so much is wasted that Tidy should not be put off.
func (a *Arena) Behind() bool { return a.Waste() > 4<<20+a.live/10 }

// Tidy ends the epoch, then compacts slabs and returns free pages to the
// system, with about as much effort as copying the given number of bytes.
func (a *Arena) Tidy(effort int) {
	a.EndEpoch()
	for effort > 0 {
		switch {
		case a.tooDirty():
			effort -= a.purge()/4 + 1024
			a.noteReturned()
		case a.draining != nil:
			effort -= a.drainBlock()
		case len(a.sparse) > 0:
			a.chooseSlab()
			effort -= len(a.suspended) << 15 // for looking at the slabs' owners
		default:
			return
		}
	}
}

// chooseSlab starts to drain the emptiest of a few slabs of a sparse class.
func (a *Arena) chooseSlab() {
	c := a.sparse[len(a.sparse)-1]
	var best *span
	for i := 0; i < len(c.open) && c.isSparse(); i += 1 + len(c.open)/16 {
		if s := c.open[i]; (best == nil || s.used < best.used) && a.canDrain(s) {
			best = s
		}
	}
	if best == nil {
		a.passedOver = a.passedOver || c.isSparse()
		c.queued, a.sparse = false, a.sparse[:len(a.sparse)-1]
		return
	}
	a.shut(best)
	a.draining, a.drainAt = best, 0
}

// canDrain reports whether no suspended epoch is using a slab's blocks.
func (a *Arena) canDrain(s *span) bool {
	if s.pins > 0 {
		return false
	}
	for offset := 0; offset < s.carved && len(a.suspended) > 0; offset += s.size {
		if binary.LittleEndian.Uint32(a.At(s.base+Ref(offset))) != vacant && a.isPinned(s.ownerAt(offset)) {
			return false
		}
	}
	return true
}

// requeueSparse has Tidy look again at the classes that it passed over.
func (a *Arena) requeueSparse() {
	a.passedOver = false
	for i := range a.classes {
		a.queueIfSparse(&a.classes[i])
	}
}

func (a *Arena) queueIfSparse(c *class) {
	if !c.queued && c.isSparse() {
		c.queued = true
		a.sparse = append(a.sparse, c)
	}
}

// drainBlock moves one block out of the draining slab, and reports the effort.
func (a *Arena) drainBlock() int {
	s, offset := a.draining, a.drainAt
	from, size := s.base+Ref(offset), s.size
	a.drainAt += size
	id := binary.LittleEndian.Uint32(a.At(from))
	if id == vacant {
		return 8
	}
	owner := s.ownerAt(offset)
	if s.pins > 0 || a.isPinned(owner) { // an epoch has been suspended since the slab was chosen
		a.draining = nil
		a.open(s)
		return size
	}
	class, _ := classOf(size)
	to := a.allocSmall(class, size, owner)
	copy(a.At(to)[:size], a.At(from))
	a.movers.At(owner).Moved(id, from, to)
	a.freeSmall(s, from)
	return size + 128
}
