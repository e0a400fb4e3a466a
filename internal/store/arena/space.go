package arena

import "os"

const (
	addressBits = 43
	regionBits  = 26
	regionSize  = 1 << regionBits
	maxRegions  = 1 << (addressBits - regionBits)

	// Every span is longer than a granule, and a slab is a whole number of them.
	granuleBits = 15
	granule     = 1 << granuleBits
	slabSize    = 4 * granule

	// maxIdle is how many empty slabs are kept as they are, so that a key that comes
	// and goes does not split and join runs.
	maxIdle = 16
	// purgeStep bounds the bytes that one call returns to the system.
	purgeStep = 256 << 10
)

// A span is pages in use: a slab, or one large block.
type span struct {
	class    *class   // nil unless a slab
	size     int      // of each block
	used     int      // blocks in use
	free     uint32   // 1 + the offset of the first free block, which names the next
	owner    uint32   // of all blocks, while owners is empty
	base     Ref      // where the span starts
	owners   []uint32 // of each block
	place    int      // in class.open
	carved   int      // how far blocks have been handed out
	resident int      // how far pages may be in memory
	length   int
	pins     int // blocks that suspended epochs have freed
}

// A region is an aligned piece of the arena's addresses, which is unused or
// belongs to one mapping. Its slices run from its start to the mapping's end.
type region struct {
	mem     []byte
	lent    []uint32 // by granule: the epoch in which a block that starts there was lent
	spans   []*span  // by granule: the slab there, or the large block that starts there
	mapping *mapping
}

// space deals in pages. It cuts spans out of free runs, and joins them again.
type space struct {
	supply
	regions    []region
	warm, cold runSet  // free runs, with and without resident pages
	idle       []*span // empty slabs
	idleBytes  int64   // that are resident
}

// At returns the memory from r onwards. The slice runs past the block's end, where
// it must not be touched: see [Readable].
func (sp *space) At(r Ref) []byte { return sp.regions[r>>regionBits].mem[r%regionSize:] }

// Readable limits an offset from r, which is within a block, to one that can be
// read without a fault even if it is past the block's end.
func Readable(r Ref, offset int) int { return min(offset, int(granule-1-r%granule)) }

func (sp *space) spanIn(r Ref) **span {
	return &sp.regions[r>>regionBits].spans[r%regionSize>>granuleBits]
}

// span returns the span of a block.
func (sp *space) span(r Ref) *span { return *sp.spanIn(r) }

func (sp *space) lentIn(r Ref) *uint32 {
	return &sp.regions[r>>regionBits].lent[r%regionSize>>granuleBits]
}

func roundUp(n, unit int) int { return (n + unit - 1) &^ (unit - 1) }

func wholePages(n int) int { return roundUp(n, os.Getpagesize()) }

// dirty is the most that is resident of what is free.
func (sp *space) dirty() int64 { return sp.warm.bytes + sp.idleBytes }

// find returns a free run with room for length bytes, or nil, and its set.
func (sp *space) find(length int, align Ref) (*run, *runSet) {
	if r := sp.warm.find(length, align); r != nil {
		return r, &sp.warm
	}
	return sp.cold.find(length, align), &sp.cold
}

// take makes a span, at any cost to the reserve and to the headroom.
func (sp *space) take(length int, align Ref) *span {
	r, set := sp.find(length, align)
	if r == nil {
		sp.mustGrow(wholePages(length + int(align) - 1))
		r, set = sp.find(length, align)
	}
	s := &span{base: r.start(align), length: length}
	set.cut(r, s.base, length)
	if set == &sp.warm {
		s.resident = length
	}
	*sp.spanIn(s.base) = s
	return s
}

func (sp *space) takeSlab() *span {
	if last := len(sp.idle) - 1; last >= 0 {
		s := sp.idle[last]
		sp.idle = sp.idle[:last]
		sp.idleBytes -= int64(s.resident)
		return s
	}
	s := sp.take(slabSize, granule)
	for offset := Ref(0); offset < slabSize; offset += granule {
		*sp.spanIn(s.base + offset) = s
	}
	return s
}

// allocLarge makes a block of size bytes, which can grow to capacity.
func (sp *space) allocLarge(size, capacity int) Ref {
	s := sp.take(wholePages(capacity), 1)
	s.size = size
	if s.overhangs(size) {
		sp.advise(s.base+Ref(wholePages(size)), s.length-wholePages(size))
		s.resident = size
	}
	s.resident = max(s.resident, size)
	return s.base
}

// overhangs reports whether a large block of the given size would leave too much
// of the span resident and unaccounted for.
func (s *span) overhangs(size int) bool { return s.resident > wholePages(size+size/16) }

func (sp *space) giveBackSlab(s *span) {
	if len(sp.idle) == maxIdle {
		sp.giveBack(s, slabSize)
		return
	}
	*s = span{base: s.base, length: s.length, resident: s.resident, owners: s.owners[:0]}
	sp.idle = append(sp.idle, s)
	sp.idleBytes += int64(s.resident)
}

// giveBack frees a span in which blocks could start in the first reach bytes.
func (sp *space) giveBack(s *span, reach int) {
	for offset := 0; offset < reach; offset += granule {
		*sp.spanIn(s.base + Ref(offset)) = nil
	}
	sp.warm.add(s.base, s.length)
}

// advise returns pages to the system. They stay mapped, so that a slice kept too
// long reads rubbish but does not fault.
func (sp *space) advise(base Ref, length int) { discardPages(sp.At(base)[:length]) }

// purge returns a bounded number of dirty pages, and reports their size. Short runs
// go first, since they are the least likely to be used again.
func (sp *space) purge() int {
	if sp.warm.bytes == 0 {
		sp.giveBack(sp.takeSlab(), slabSize)
	}
	r := sp.warm.find(1, 1)
	length := min(r.length, purgeStep)
	base := r.end() - Ref(length)
	sp.warm.cut(r, base, length)
	sp.advise(base, length)
	sp.unmapIfSurplus(sp.cold.add(base, length))
	return length
}
