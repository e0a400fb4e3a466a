package dict

import "github.com/respmux/respmux/internal/store/arena"

const (
	// PrefetchBatch is the most keys that Prefetch takes.
	PrefetchBatch = 64
	// PrefetchFrom is the length up to which a Dict stays in the processor's
	// cache by itself.
	PrefetchFrom = 2048

	cacheLine = 64
)

// Prefetch brings into the processor's cache what looking keys up will read, and
// appends the numbers of the entries that they probably have. A look-up is a
// chain of cache misses; here each link is taken for all keys in a loop of its
// own, so that their misses overlap.
func (d *Dict) Prefetch(keys [][]byte, ids []uint32) []uint32 {
	x := &d.index
	if len(x.dir) == 0 {
		return ids
	}
	var hashes [PrefetchBatch]uint64
	var lines [2][PrefetchBatch]*byte
	for i, key := range keys {
		hashes[i] = d.Hash(key)
		s := &x.dir[int(hashes[i])&(len(x.dir)-1)]
		slot := s.ref + segmentHeader + arena.Ref(8*home(hashes[i], int(s.slots)))
		mem := d.arena.At(slot)
		lines[0][i], lines[1][i] = &mem[0], &mem[arena.Readable(slot, cacheLine-1)] // a search seldom goes further
	}
	sum := read(lines[0][:len(keys)]) + read(lines[1][:len(keys)])

	var entries [PrefetchBatch]Entry
	n := 0
	for _, hash := range hashes[:len(keys)] {
		if slots, i := x.seek(hash); slots[i]>>refBits == hash>>refBits && slots[i] != empty {
			ref := arena.Unpack(slots[i])
			mem := d.arena.At(ref)
			entries[n].mem, lines[0][n], lines[1][n] = mem, &mem[0], &mem[arena.Readable(ref, cacheLine)]
			n++
		}
	}
	sum += read(lines[0][:n]) + read(lines[1][:n])
	for i := range entries[:n] {
		e := &entries[i]
		_, _, end := e.bounds()
		ids, lines[0][i] = append(ids, e.word(0)), &e.mem[min(end-1, 2*cacheLine)]
	}
	d.prefetched = sum + read(lines[0][:n]) // or the compiler would drop the reads
	return ids
}

// read loads bytes, in a loop so tight that the processor waits for all at once.
func read(bytes []*byte) (sum byte) {
	for _, b := range bytes {
		sum += *b
	}
	return sum
}
