package arena

// This file decides when to ask the system for memory, and what to do if it refuses.
//
// An edit cannot be undone halfway, so Alloc has no way to fail. Instead a writer
// calls Reserve first, which says no unless two margins would be left. The reserve
// is free pages that are already mapped, for all that an edit allocates beyond what
// it announced. The headroom is memory that the system would still give, for the Go
// runtime, which ends the process when it is refused.

import (
	"fmt"
	"os"
	"runtime/metrics"
)

const (
	reserveSize = 8 << 20
	// The headroom grows with what is mapped, so that a low limit still leaves room for
	// data: four times as fast up to lowHeadroom, since the runtime takes addresses
	// 64 MiB at a time; then as fast up to baseHeadroom; and then by a small part.
	lowHeadroom  = 96 << 20
	baseHeadroom = 256 << 20
	headroomPart = 64
	// spareMappings is the headroom under a limit on the number of mappings.
	spareMappings = 32

	// The arena grows by a sixteenth at a time, within these bounds.
	minStep = 4 << 20
	maxStep = 60 << 20

	// heapStep is how much the Go heap may be promised between checks of the headroom.
	heapStep = 4 << 20
)

// A Claim says how far a request may go into the margins.
type Claim uint8

const (
	// Ordinary leaves the reserve and the headroom whole.
	Ordinary Claim = iota
	// Overdraft is for finishing what has begun. It may take three quarters of the
	// reserve and half of the headroom. Ordinary requests then fail until that much
	// has been freed, or the system has more to give.
	Overdraft
	claimCount
)

// supply is the state of the arena's dealings with the system.
type supply struct {
	// Allow, if it is set, is asked before each mapping whether the total may be so
	// many bytes. It is for tests.
	Allow func(total int64) bool

	mapped   int64
	holes    int
	debt     int64 // bytes that were mapped out of the headroom
	promised int64 // bytes that suspended epochs have reserved
	capped   bool  // the system has refused at some time
	tight    bool  // and since then has neither given more nor been given any back

	refused    [claimCount]int // 1 + the least length that was refused in this epoch
	heapCredit int             // bytes that the Go heap may take before the next check
}

// Reserve reports whether blocks of n bytes in all can be allocated, and maps the
// memory for them if it has to. It is cheap when it does not have to.
func (a *Arena) Reserve(n int, claim Claim) bool {
	if a.Plenty(n) {
		return true
	}
	ok := a.fitsResident(n, claim) && a.reserve(n, claim)
	if ok {
		a.reserved = max(a.reserved, a.allocated+n)
	}
	return ok
}

// Plenty is the quick part of Reserve: it reports whether n is small and the reserve whole.
func (a *Arena) Plenty(n int) bool {
	return n <= maxSmall && a.slabRoom() >= reserveSize+a.debt+a.promised && a.live < a.resident.checkAt
}

func (a *Arena) reserve(n int, claim Claim) bool {
	length, keep := 0, reserveSize+a.debt
	if claim == Overdraft {
		keep = reserveSize / 4
	}
	keep += a.promised
	if n > maxSmall {
		length = wholePages(n)
	} else if a.tight {
		keep -= min(a.spare, reserveSize/8) // so that removing small blocks makes room for others
	}
	if a.has(length, keep) {
		return true
	}
	if refused := a.refused[claim]; refused > 0 && length >= refused-1 {
		return false
	}
	if a.provide(length, keep, claim) {
		return true
	}
	a.refused[claim] = length + 1
	return false
}

// ReserveHeap reports whether the Go heap can grow by n bytes and leave the headroom.
func (a *Arena) ReserveHeap(n int, claim Claim) bool {
	if n > a.heapCredit {
		if !a.heapFitsResident(n+heapStep, claim) || !a.probe(n+heapStep+baseHeadroom/2>>claim-idleHeap()) {
			a.heapCredit = 0
			return false
		}
		a.heapCredit = n + heapStep
	}
	a.heapCredit -= n
	return true
}

// idleHeap is the memory that the Go heap has mapped and is not using.
func idleHeap() int {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/free:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return int(samples[0].Value.Uint64() + samples[1].Value.Uint64())
}

// Tight reports whether the system refused when it was last asked for more, so that
// memory which is waiting to be freed should not wait.
func (sp *space) Tight() bool { return sp.tight }

// slabRoom is the free memory that any small block could use.
func (sp *space) slabRoom() int64 {
	return sp.warm.slabRoom + sp.cold.slabRoom + int64(len(sp.idle))*slabSize
}

// has reports whether length bytes are free in one run, with room for keep bytes of
// slabs besides.
func (sp *space) has(length int, keep int64) bool {
	room := sp.slabRoom()
	if length > 0 {
		r, _ := sp.find(length, 1)
		if r == nil {
			return false
		}
		rest := run{base: r.base + Ref(length), length: r.length - length}
		room -= r.slabRoom() - rest.slabRoom()
	}
	return room >= keep
}

// shortfall is the length of the new run that is needed for [Arena.has] to report true.
func (sp *space) shortfall(length int, keep int64) int {
	lack := roundUp(int(max(0, keep-sp.slabRoom())), slabSize)
	if length > 0 {
		if r, _ := sp.find(length, 1); r != nil || lack > 0 {
			lack += slabSize + granule // the block may spoil a slab beside it
		}
	}
	return wholePages(length + lack)
}

// provide tries to find the memory that [Arena.has] asks for, by the cheapest means first.
func (sp *space) provide(length int, keep int64, claim Claim) bool {
	need := sp.shortfall(length, min(keep, reserveSize))
	if sp.grow(need, length) || sp.gather(length, keep) {
		return true
	}
	return claim == Overdraft && sp.borrow(max(need, minStep/4), sp.headroom(need)/2)
}

// mustGrow makes a free run of length bytes, or ends the process.
func (sp *space) mustGrow(length int) {
	if sp.grow(length, length) || sp.gather(length, 0) {
		return
	}
	if err := sp.extend(length); err != nil {
		// The caller is part of the way through an edit, so nobody may recover and
		// go on to serve or store the result.
		go func() { panic(fmt.Errorf("arena: cannot map %d bytes: %w", length, err)) }()
		select {}
	}
	sp.debt += int64(length)
}

// headroom is what must be left after mapping so many more bytes.
func (sp *space) headroom(more int) int {
	total := int(sp.mapped) + more
	return max(min(4*total, lowHeadroom), min(total, baseHeadroom+total/headroomPart))
}

// probe reports whether the system would map length bytes, in several mappings.
func (sp *space) probe(length int) bool {
	mem, err := sp.mmap(wholePages(max(length, (spareMappings+1)*os.Getpagesize())))
	if err != nil {
		return false
	}
	err = splitPages(mem, spareMappings)
	return unmapPages(mem) == nil && err == nil
}

// grow maps at least need bytes if that leaves the headroom whole. Block is the length
// of the block that they are for, or 0.
func (sp *space) grow(need, block int) bool {
	step := min(max(int(sp.mapped/16), minStep), maxStep) &^ (slabSize - 1)
	if block > 0 {
		step -= step % block // so that more blocks of this length leave nothing over
	}
	if block > 0 && sp.cold.usable+sp.warm.usable > reserveSize+2*int64(block) {
		step = max(step, 2*block) // a value that is replaced by ever longer ones will fit again
	}
	for length := max(need, step); ; length = max(need, wholePages(length/4)) {
		if sp.probe(length+sp.headroom(length)) && sp.extend(length) == nil {
			sp.debt, sp.tight = 0, false
			return true
		}
		if length == need {
			sp.capped, sp.tight = true, true
			return false
		}
	}
}

// borrow maps length bytes out of the headroom, if that leaves so much of it.
func (sp *space) borrow(length, headroom int) bool {
	if !sp.probe(length+headroom) || sp.extend(length) != nil {
		return false
	}
	sp.debt += int64(length)
	return true
}

// gather finds the memory that [Arena.has] asks for in scattered free pages:
// it unmaps short
// runs and maps one long one in their place.
func (sp *space) gather(length int, keep int64) bool {
	free := sp.warm.usable + sp.cold.usable + int64(len(sp.idle))*slabSize
	if free < keep+int64(length) {
		return false
	}
	for sp.warm.bytes > 0 || len(sp.idle) > 0 {
		sp.purge() // which joins warm runs to their cold neighbours
	}
	if sp.has(length, keep) {
		return true
	}
	unmapped := 0
	for i, part := range sp.scraps(sp.shortfall(length, keep), keep) {
		if i%(spareMappings/4) == 0 && !sp.probe(0) || !sp.unmap(part.run, part.length) {
			break
		}
		unmapped += part.length
	}
	if unmapped > 0 && sp.extend(unmapped) != nil {
		sp.debt = max(0, sp.debt-int64(unmapped))
	}
	return sp.has(length, keep)
}

// A scrap is the last length bytes of a cold run.
type scrap struct {
	run    *run
	length int
}

// scraps chooses need bytes of the shortest runs, or nothing if there are too few. It
// leaves room for keep bytes of slabs, in case the system does not give them back.
func (sp *space) scraps(need int, keep int64) (chosen []scrap) {
	surplus := max(0, sp.slabRoom()-keep) &^ (slabSize - 1)
	for bin := range sp.cold.binsFrom(granule) {
		for _, r := range bin {
			length := r.length
			if r.slabRoom() > surplus {
				length = int(r.end()-r.start(granule)) - int(r.slabRoom()-surplus)
			}
			if length <= maxSmall {
				continue
			}
			if sp.holes+len(chosen) >= maxHoles && !sp.isPiece(r) {
				return nil
			}
			surplus -= min(surplus, r.slabRoom())
			chosen = append(chosen, scrap{r, length})
			need -= length
			if need <= 0 {
				return chosen
			}
		}
	}
	return nil
}

// unmapIfSurplus lets the rest of the process have a cold run's addresses, once the
// system has shown that they are scarce.
func (sp *space) unmapIfSurplus(r *run) {
	if sp.capped && sp.slabRoom()-r.slabRoom() >= 2*reserveSize && sp.isPiece(r) && sp.unmap(r, r.length) {
		sp.debt, sp.tight = max(0, sp.debt-int64(r.length)), false
	}
}
