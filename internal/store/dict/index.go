package dict

import (
	"math"
	"math/bits"
	"slices"

	"github.com/respmux/respmux/internal/store/arena"
)

// The index finds an entry by its hash, usually in one cache line.
//
// It is an extendible hash table: the low bits of a hash choose a segment, and
// segments are resized, split and joined one at a time, which bounds every
// pause. A slot holds the top 24 bits of the hash above the entry's address.
// Slots are kept in order of those bits, each at or just after its home, so a
// search ends early and a resize never reads an entry. The last slot of a
// segment is always empty.
const (
	refBits       = 40
	empty         = math.MaxUint64
	segmentHeader = 8
	splitAbove    = 1200 // entries in one segment
	joinBelow     = 400  // entries in two
)

// A segment serves the hashes that end in the same depth bits, its suffix. It
// is in the directory at every position that ends so.
type segment struct {
	ref   arena.Ref
	slots uint32
	count uint16 // kept up only in the first position, dir[suffix]
	depth uint8
}

type index struct {
	dict    *Dict
	dir     []segment // the length is 0 or a power of two
	deepest int       // segments that are in the directory only once
	owner   arena.Owner
}

// homes leaves some slots at the end for entries that spill over.
func homes(slots int) int { return slots - slots/64 - 2 }

func home(slot uint64, slots int) int {
	return int(slot >> refBits * uint64(homes(slots)) >> (64 - refBits))
}

func slotFor(hash uint64, r arena.Ref) uint64 { return hash>>refBits<<refBits | r.Pack() }

func (x *index) slots(s *segment) []uint64 {
	return arena.View[uint64](x.dict.arena.At(s.ref + segmentHeader)[:s.slots*8])
}

// segmentOf returns the first position of a hash's segment.
func (x *index) segmentOf(hash uint64) (suffix int, s *segment) {
	suffix = int(hash) & (1<<x.dir[int(hash)&(len(x.dir)-1)].depth - 1)
	return suffix, &x.dir[suffix]
}

// seek finds where the slots for a hash start, or would.
func (x *index) seek(hash uint64) (slots []uint64, i int) {
	slots = x.slots(&x.dir[int(hash)&(len(x.dir)-1)])
	i = home(hash, len(slots))
	least := slotFor(hash, 0)
	// Most searches end within four slots, but not at one that can be predicted.
	// Counting the slots to skip takes no branch.
	for ; i+4 <= len(slots); i += 4 {
		s := slots[i : i+4]
		if n := below(s[0], least) + below(s[1], least) + below(s[2], least) + below(s[3], least); n < 4 {
			return slots, i + n
		}
	}
	for slots[i] < least {
		i++
	}
	return slots, i
}

// below is 1 if a < b, and otherwise 0.
func below(a, b uint64) int {
	_, borrow := bits.Sub64(a, b, 0)
	return int(borrow)
}

func (x *index) locate(hash uint64, r arena.Ref) (slots []uint64, i int) {
	slots, i = x.seek(hash)
	return slots, i + slices.Index(slots[i:], slotFor(hash, r))
}

func (x *index) replace(hash uint64, from, to arena.Ref) {
	slots, i := x.locate(hash, from)
	slots[i] = slotFor(hash, to)
}

func (x *index) insert(hash uint64, r arena.Ref) {
	if len(x.dir) == 0 {
		x.dir, x.deepest = append(x.dir, segment{}), 1
		x.build(0, 0, nil, 0)
	}
	for {
		suffix, s := x.segmentOf(hash)
		slots, i := x.seek(hash)
		gap := i + slices.Index(slots[i:], empty)
		switch {
		case s.count >= splitAbove:
			x.split(suffix)
		case int(s.count)*100 > len(slots)*85 || gap == len(slots)-1:
			x.resize(suffix, len(slots)+1)
		default:
			copy(slots[i+1:], slots[i:gap])
			slots[i] = slotFor(hash, r)
			s.count++
			return
		}
	}
}

func (x *index) remove(hash uint64, r arena.Ref) {
	slots, i := x.locate(hash, r)
	for ; slots[i+1] != empty && home(slots[i+1], len(slots)) <= i; i++ {
		slots[i] = slots[i+1]
	}
	slots[i] = empty

	suffix, s := x.segmentOf(hash)
	s.count--
	switch {
	case x.dict.Len() == 0:
		for !x.release() {
		}
	case s.count >= joinBelow && int(s.count)*2+16 >= len(slots):
	case !x.dict.refs.CanGrow(): // shrinking takes memory before it gives any
	case s.count < joinBelow && x.join(suffix):
	case int(s.count)*2+16 < len(slots):
		x.resize(suffix, 0)
	}
}

// build makes a segment of at least atLeast slots out of sorted ones.
func (x *index) build(suffix int, depth uint8, sorted []uint64, atLeast int) {
	a := x.dict.arena
	for n := max(atLeast, len(sorted)*100/72+6); ; n++ {
		size := arena.Round(segmentHeader + 8*n)
		n = (size - segmentHeader) / 8
		s := segment{a.Alloc(&x.owner, x, uint32(suffix), size), uint32(n), uint16(len(sorted)), depth}
		if spread(x.slots(&s), sorted) {
			for i := suffix; i < len(x.dir); i += 1 << depth {
				x.dir[i] = s
			}
			return
		}
		a.FreeNow(&x.owner, s.ref)
	}
}

// spread lays sorted slots out, and reports whether they fit.
func spread(slots, sorted []uint64) bool {
	for i := range slots {
		slots[i] = empty
	}
	i := -1
	for _, slot := range sorted {
		i = max(i+1, home(slot, len(slots)))
		if i == len(slots)-1 {
			return false
		}
		slots[i] = slot
	}
	return true
}

// dissolve returns a segment's full slots, gathered in its own memory. The caller
// frees that as soon as it has built others, so that one command that adds or
// removes many entries does not hold every size that a segment has had.
func (x *index) dissolve(suffix int) (sorted []uint64) {
	slots, n := x.slots(&x.dir[suffix]), 0
	for _, slot := range slots {
		slots[n] = slot
		if slot != empty {
			n++
		}
	}
	return slots[:n]
}

func (x *index) free(segment arena.Ref) { x.dict.arena.FreeNow(&x.owner, segment) }

func (x *index) resize(suffix, atLeast int) {
	old := x.dir[suffix]
	x.build(suffix, old.depth, x.dissolve(suffix), atLeast)
	x.free(old.ref)
}

func (x *index) split(suffix int) {
	d, depth := x.dict, x.dir[suffix].depth
	if 1<<depth == len(x.dir) {
		x.dir, x.deepest = append(x.dir, x.dir...), 0
	}
	if 2<<depth == len(x.dir) {
		x.deepest += 2
	}
	old, sorted := x.dir[suffix].ref, x.dissolve(suffix)

	// Finding the keys in a loop of their own lets the cache misses overlap.
	var keys [splitAbove][]byte
	for i, slot := range sorted {
		keys[i] = d.entry(arena.Unpack(slot)).Key()
	}
	var buffer [splitAbove]uint64
	low, high := sorted[:0], buffer[:0]
	for i, slot := range sorted {
		if d.Hash(keys[i])>>depth&1 == 0 {
			low = append(low, slot)
		} else {
			high = append(high, slot)
		}
	}
	x.build(suffix, depth+1, low, 0)
	x.build(suffix|1<<depth, depth+1, high, 0)
	x.free(old)
}

// join undoes a split, if both halves are small enough.
func (x *index) join(suffix int) bool {
	depth := x.dir[suffix].depth
	if depth == 0 {
		return false
	}
	other := suffix ^ 1<<(depth-1)
	if x.dir[other].depth != depth || x.dir[suffix].count+x.dir[other].count >= joinBelow {
		return false
	}
	var buffer [joinBelow]uint64
	both := append(append(buffer[:0], x.dissolve(suffix)...), x.dissolve(other)...)
	slices.Sort(both)
	x.free(x.dir[suffix].ref)
	x.free(x.dir[other].ref)
	x.build(min(suffix, other), depth-1, both, 0)
	if 1<<depth == len(x.dir) {
		x.deepest -= 2
		if x.deepest == 0 {
			x.halve()
		}
	}
	return true
}

func (x *index) halve() {
	x.dir = slices.Clone(x.dir[:len(x.dir)/2])
	for _, s := range x.dir {
		if int(s.depth) == bits.Len(uint(len(x.dir)-1)) {
			x.deepest++
		}
	}
}

// release frees a bounded number of segments, and reports whether none is left.
func (x *index) release() (done bool) {
	for range min(arena.ReleaseStep, len(x.dir)) {
		last := len(x.dir) - 1
		if s := x.dir[last]; last < 1<<s.depth {
			x.dict.arena.Free(&x.owner, s.ref)
		}
		x.dir = x.dir[:last]
	}
	return len(x.dir) == 0
}

// Moved implements [arena.Mover].
func (x *index) Moved(suffix uint32, _, to arena.Ref) {
	for i := int(suffix); i < len(x.dir); i += 1 << x.dir[suffix].depth {
		x.dir[i].ref = to
	}
}
