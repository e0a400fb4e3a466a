package timeline

import (
	"slices"
	"sort"
	"unsafe"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
)

const leafRecords = 64

// An Index maps IDs to values, which must contain no pointer.
type Index[V any] struct {
	blocks *arena.Blocks
	leaves []leaf
	len    int
}

// A leaf is a block of records in order. It is never empty.
type leaf struct {
	last         ID
	block, count uint32
}

type record[V any] struct {
	value V
	id    ID
}

// Init says where the records will live.
func (x *Index[V]) Init(blocks *arena.Blocks) { x.blocks = blocks }

// Len is the number of IDs.
func (x *Index[V]) Len() int { return x.len }

// Clone returns the same index in a copy of its blocks.
func (x *Index[V]) Clone(blocks *arena.Blocks) Index[V] {
	return Index[V]{blocks, append(pace.Grow(blocks.Meter(), []leaf(nil), len(x.leaves)), x.leaves...), x.len}
}

// records returns a leaf's records, with the spare room of its block as their capacity.
func (x *Index[V]) records(i int) []record[V] {
	return arena.View[record[V]](x.blocks.At(x.leaves[i].block))[:x.leaves[i].count]
}

// search returns the place of the first ID from the given one on. Its leaf may be past the last.
func (x *Index[V]) search(id ID) (i, at int) {
	if len(x.leaves) == 0 || x.leaves[len(x.leaves)-1].last.Less(id) {
		return len(x.leaves), 0
	}
	i = sort.Search(len(x.leaves), func(i int) bool { return !x.leaves[i].last.Less(id) })
	records := x.records(i)
	return i, sort.Search(len(records), func(at int) bool { return !records[at].id.Less(id) })
}

// Seek returns the first ID from the given one on, and its value.
func (x *Index[V]) Seek(from ID) (id ID, value V, ok bool) {
	x.blocks.Meter().Step()
	i, at := x.search(from)
	if i == len(x.leaves) {
		return id, value, false
	}
	r := &x.records(i)[at]
	return r.id, r.value, true
}

// Get returns an ID's value.
func (x *Index[V]) Get(id ID) (value V, ok bool) {
	found, value, ok := x.Seek(id)
	return value, ok && found == id
}

// Last returns the greatest ID. There must be one.
func (x *Index[V]) Last() ID { return x.leaves[len(x.leaves)-1].last }

// Put sets an ID's value.
func (x *Index[V]) Put(id ID, value V) {
	x.blocks.Meter().Step()
	i, at := x.search(id)
	switch last := i - 1; {
	case i < len(x.leaves) && x.records(i)[at].id == id:
		x.records(i)[at].value = value
		return
	case i < len(x.leaves):
	case i > 0 && x.leaves[last].count < leafRecords:
		i, at = last, int(x.leaves[last].count)
	default:
		x.leaves = pace.Append(x.blocks.Meter(), x.leaves, x.newLeaf(nil, min(max(x.len, 2), leafRecords)))
	}
	if x.leaves[i].count == leafRecords {
		const half = leafRecords / 2
		x.leaves = slices.Insert(x.leaves, i+1, x.newLeaf(x.records(i)[half:], leafRecords))
		x.setCount(i, half)
		if at > half {
			i, at = i+1, at-half
		}
	}
	if records := x.records(i); len(records) == cap(records) {
		old := x.leaves[i].block
		x.leaves[i] = x.newLeaf(records, min(4*len(records), leafRecords))
		x.blocks.Remove(old)
	}
	x.setCount(i, len(slices.Insert(x.records(i), at, record[V]{value, id})))
	x.len++
}

func (x *Index[V]) newLeaf(records []record[V], capacity int) leaf {
	l := leaf{block: x.blocks.Add(capacity * int(unsafe.Sizeof(record[V]{}))), count: uint32(len(records))}
	copy(arena.View[record[V]](x.blocks.At(l.block)), records)
	if len(records) > 0 {
		l.last = records[len(records)-1].id
	}
	return l
}

func (x *Index[V]) setCount(i, count int) {
	x.leaves[i].count = uint32(count)
	x.leaves[i].last = x.records(i)[count-1].id
}

// Remove deletes an ID, and returns the value that it had.
func (x *Index[V]) Remove(id ID) (value V, ok bool) {
	x.blocks.Meter().Step()
	i, at := x.search(id)
	if i == len(x.leaves) || x.records(i)[at].id != id {
		return value, false
	}
	records := x.records(i)
	value = records[at].value
	x.len--
	if len(records) == 1 {
		x.blocks.Remove(x.leaves[i].block)
		x.leaves = cut(x.leaves, i)
		return value, true
	}
	copy(records[at:], records[at+1:])
	x.setCount(i, len(records)-1)
	x.mergeSparse(i)
	return value, true
}

// mergeSparse moves a leaf that is nearly empty into the one before it, so that a few entries
// which are never acknowledged do not keep a block each.
func (x *Index[V]) mergeSparse(i int) {
	if i == 0 || x.leaves[i].count > leafRecords/4 {
		return
	}
	if before := x.records(i - 1); len(before)+int(x.leaves[i].count) <= cap(before) {
		x.setCount(i-1, len(append(before, x.records(i)...)))
		x.blocks.Remove(x.leaves[i].block)
		x.leaves = cut(x.leaves, i)
	}
}

// Clear deletes all.
func (x *Index[V]) Clear() {
	for _, l := range x.leaves {
		x.blocks.Remove(l.block)
		x.blocks.Meter().Step()
	}
	x.leaves, x.len = nil, 0
}
