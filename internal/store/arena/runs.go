package arena

import (
	"iter"
	"math/bits"
)

// A run is a stretch of free pages within one piece of a mapping.
type run struct {
	base   Ref
	length int
	place  int // in its bin
}

func (r *run) end() Ref { return r.base + Ref(r.length) }

// start is the run's first address that is a multiple of align.
func (r *run) start(align Ref) Ref { return (r.base + align - 1) &^ (align - 1) }

func (r *run) fits(length int, align Ref) bool { return r.start(align)+Ref(length) <= r.end() }

// slabRoom is how many of the run's bytes could become slabs.
func (r *run) slabRoom() int64 {
	return max(0, int64(r.end())-int64(r.start(granule))) &^ (slabSize - 1)
}

const (
	binBits  = 4 // there are 1<<binBits bins to each doubling of the length
	binCount = (addressBits - chargeBits) << binBits
	// binSearch is how many runs of a bin are tried before the next bin.
	binSearch = 8
)

func binOf(length int) int {
	pages := length >> chargeBits
	shift := max(0, bits.Len(uint(pages))-binBits-1)
	return shift<<binBits + pages>>shift
}

// A runSet holds free runs, by length and by address. The zero value is empty.
type runSet struct {
	bins         [binCount][]*run
	occupied     [(binCount + 63) / 64]uint64 // a bit for each bin that has runs
	starts, ends map[Ref]*run

	bytes    int64
	usable   int64 // bytes in runs that are longer than a small block
	slabRoom int64
}

// add adds free pages, and joins them to their neighbours. Runs of different
// mappings are never neighbours: see [space.addRegions].
func (s *runSet) add(base Ref, length int) *run {
	r := &run{base: base, length: length}
	if before := s.ends[base]; before != nil {
		s.remove(before)
		r.base, r.length = before.base, before.length+length
	}
	if after := s.starts[r.end()]; after != nil {
		s.remove(after)
		r.length += after.length
	}
	if s.starts == nil {
		s.starts, s.ends = map[Ref]*run{}, map[Ref]*run{}
	}
	s.starts[r.base], s.ends[r.end()] = r, r
	bin := binOf(r.length)
	r.place = len(s.bins[bin])
	s.bins[bin] = append(s.bins[bin], r)
	s.occupied[bin/64] |= 1 << (bin % 64)
	s.count(r, +1)
	return r
}

func (s *runSet) remove(r *run) {
	delete(s.starts, r.base)
	delete(s.ends, r.end())
	bin := binOf(r.length)
	list := s.bins[bin]
	last := len(list) - 1
	list[r.place] = list[last]
	list[r.place].place = r.place
	list[last] = nil
	s.bins[bin] = list[:last]
	if last == 0 {
		s.occupied[bin/64] &^= 1 << (bin % 64)
	}
	s.count(r, -1)
}

func (s *runSet) count(r *run, sign int64) {
	s.bytes += sign * int64(r.length)
	s.slabRoom += sign * r.slabRoom()
	if r.length > maxSmall {
		s.usable += sign * int64(r.length)
	}
}

// cut takes a part of a run out of the set.
func (s *runSet) cut(r *run, base Ref, length int) {
	s.remove(r)
	if base > r.base {
		s.add(r.base, int(base-r.base))
	}
	if end := base + Ref(length); end < r.end() {
		s.add(end, int(r.end()-end))
	}
}

// binsFrom yields the bins that have runs, from that of the given length upwards.
func (s *runSet) binsFrom(length int) iter.Seq[[]*run] {
	return func(yield func([]*run) bool) {
		for bin := binOf(length); bin < binCount; bin++ {
			rest := s.occupied[bin/64] >> (bin % 64)
			if rest == 0 {
				bin |= 63
				continue
			}
			bin += bits.TrailingZeros64(rest)
			if !yield(s.bins[bin]) {
				return
			}
		}
	}
}

// find returns one of the shortest runs that have room for length bytes at a
// multiple of align, or nil.
func (s *runSet) find(length int, align Ref) *run {
	for bin := range s.binsFrom(length) {
		for i := len(bin) - 1; i >= max(0, len(bin)-binSearch); i-- {
			if bin[i].fits(length, align) {
				return bin[i]
			}
		}
	}
	return nil
}
