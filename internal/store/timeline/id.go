// Package timeline has the structures of a stream, which are ordered by ID: the [Log] of its
// entries, and an [Index] for those that are pending. They keep their data in an arena.Blocks,
// which they may share, and on the Go heap only a directory of their blocks.
package timeline

import (
	"cmp"
	"math"
)

// An ID is a time in milliseconds and a sequence number.
type ID struct{ Ms, Seq uint64 }

// Compare orders two IDs, as cmp.Compare does.
func (id ID) Compare(other ID) int {
	if id.Ms != other.Ms {
		return cmp.Compare(id.Ms, other.Ms)
	}
	return cmp.Compare(id.Seq, other.Seq)
}

// Less reports whether id comes before other.
func (id ID) Less(other ID) bool { return id.Ms < other.Ms || id.Ms == other.Ms && id.Seq < other.Seq }

// Next returns the least ID after this one, unless it is the greatest.
func (id ID) Next() (next ID, ok bool) {
	if id.Seq < math.MaxUint64 {
		return ID{id.Ms, id.Seq + 1}, true
	}
	return ID{id.Ms + 1, 0}, id.Ms < math.MaxUint64
}

// cut removes element i of a directory. Entries mostly leave from the front, which moves nothing.
func cut[T any](nodes []T, i int) []T {
	switch {
	case len(nodes) == 1:
		return nil
	case i < len(nodes)/2:
		copy(nodes[1:], nodes[:i])
		return nodes[1:]
	}
	return append(nodes[:i], nodes[i+1:]...)
}
