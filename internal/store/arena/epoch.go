package arena

import "slices"

// This file has epochs. One is current at a time, and any number may be suspended.

// An Epoch is a stretch of work during which every slice stays readable.
type Epoch struct {
	since     uint32   // Arena.clock when it began
	limbo     []Ref    // freed in it
	pinned    int      // how many of those are counted in their spans' pins
	filed     [][]Ref  // full chunks of limbo, all counted so
	copies    [][]byte // see Arena.Poisoning
	allocated int      // bytes
	untouched int      // the size of the latest large block, which may not have been filled yet
	reserved  int      // what allocated may reach by the latest Reserve

	zones []Zone // while it is suspended
}

// A Zone is a set of owners whose blocks can be kept from moving. An owner begins in zone
// 0, whose blocks stay where they are while any epoch is suspended.
type Zone uint32

// SetZone moves the owner to a zone.
func (o *Owner) SetZone(z Zone) { o.zone = z }

// Lend notes that someone may read b, a part of the block r, until the epoch
// ends. It returns what to give them.
func (a *Arena) Lend(r Ref, b []byte) []byte {
	*a.lentIn(r) = a.clock + 1
	if a.Poisoning {
		return a.lendCopy(b)
	}
	return b
}

func (a *Arena) lendCopy(b []byte) []byte {
	b = append(make([]byte, 0, len(b)), b...)
	a.copies = append(a.copies, b)
	return b
}

func (a *Arena) spoilCopies() {
	for _, b := range a.copies {
		for i := range b {
			b[i] = '#'
		}
	}
	a.copies = nil
}

// Lent reports whether a block may have been lent in this epoch. It may say yes wrongly,
// since neighbouring blocks share one mark, which any epoch may have set since this began.
func (a *Arena) Lent(r Ref) bool { return *a.lentIn(r)-(a.since+1) <= a.clock-a.since }

// EndEpoch ends the current epoch, and reports how many bytes were allocated in it. It is
// a safe point if many blocks were freed.
func (a *Arena) EndEpoch() (allocated int) {
	if a.copies != nil {
		a.spoilCopies()
	}
	if a.hasLimbo() {
		a.emptyLimbo()
	}
	allocated = a.allocated
	a.clock++
	a.since, a.allocated, a.reserved, a.untouched = a.clock, 0, 0, 0
	a.refused = [claimCount]int{}
	return allocated
}

// limboChunk bounds the work of growing limbo, and of pinning it, since it may get millions.
const limboChunk = 1 << 13

func (a *Arena) hasLimbo() bool { return len(a.limbo)+len(a.filed) > 0 }

func (a *Arena) pinLimbo() {
	for ; a.pinned < len(a.limbo); a.pinned++ {
		a.span(a.limbo[a.pinned]).pins++
	}
}

// fileLimbo begins a new chunk.
func (a *Arena) fileLimbo() {
	a.pinLimbo()
	a.filed, a.limbo, a.pinned = append(a.filed, a.limbo), make([]Ref, 0, limboChunk), 0
}

func (a *Arena) emptyLimbo() {
	for a.hasLimbo() {
		if last := len(a.filed) - 1; len(a.limbo) == 0 {
			a.limbo, a.filed, a.pinned = a.filed[last], a.filed[:last], limboChunk
		}
		rest := max(len(a.limbo)-ReleaseStep, 0)
		for ; a.pinned > rest; a.pinned-- {
			a.span(a.limbo[a.pinned-1]).pins--
		}
		a.reclaim(a.limbo[rest:])
		a.limbo = a.limbo[:rest]
		if a.hasLimbo() {
			a.Meter.Spend(ReleaseStep)
		}
	}
	a.filed = nil
}

// Suspend sets the current epoch aside and begins another. Until [Arena.Resume], the
// blocks that it has freed are not reused, those of the given zones do not move, and the
// memory that it has reserved stays its own.
func (a *Arena) Suspend(zones []Zone) *Epoch {
	a.pinLimbo()
	e := a.Epoch
	e.zones = zones
	a.suspended = append(a.suspended, &e)
	a.promised += e.promise()
	a.clock++
	a.Epoch = Epoch{since: a.clock}
	return &e
}

// Resume ends the current epoch, and goes on with a suspended one.
func (a *Arena) Resume(e *Epoch) {
	a.EndEpoch()
	a.suspended = slices.DeleteFunc(a.suspended, func(other *Epoch) bool { return other == e })
	a.promised -= e.promise()
	a.Epoch = *e
	if a.passedOver {
		a.requeueSparse()
	}
}

// promise is the memory that has been reserved for the epoch and not yet allocated.
func (e *Epoch) promise() int64 { return int64(max(e.reserved-e.allocated, 0)) }

// isPinned reports whether a suspended epoch may be using an owner's blocks.
func (a *Arena) isPinned(owner uint32) bool {
	zone := a.movers.At(owner).owner.zone
	return slices.ContainsFunc(a.suspended, func(e *Epoch) bool { return zone == 0 || slices.Contains(e.zones, zone) })
}
