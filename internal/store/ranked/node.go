package ranked

import "math"

const (
	// fanout makes both kinds of node fill a size class of the arena.
	fanout = 63
	// A node that a removal leaves with fewer slots than this takes from a neighbour.
	sparse = fanout / 3
	// lopsided is the least that a split leaves on one side.
	lopsided = fanout / 8

	leafSize  = 4 + 12*fanout
	innerSize = 4 + 20*fanout
)

// An item is a member's score and its number in the dictionary. The score is in
// halves so that an item needs no padding.
type item struct{ low, high, id uint32 }

func newItem(score float64, id int) item {
	bits := math.Float64bits(score)
	return item{uint32(bits), uint32(bits >> 32), uint32(id)}
}

func (it item) score() float64 { return math.Float64frombits(uint64(it.high)<<32 | uint64(it.low)) }

// A branch leads to a node, and sums up the items under it.
type branch struct {
	last        item
	node, count uint32
}

// A node holds items if it is a leaf, and otherwise branches.
type node[T item | branch] struct {
	len   int32
	slots [fanout]T
}

func (n *node[T]) used() []T { return n.slots[:n.len] }

func (n *node[T]) insert(i int32, slot T) {
	copy(n.slots[i+1:], n.slots[i:n.len])
	n.slots[i] = slot
	n.len++
}

func (n *node[T]) remove(i, count int32) {
	copy(n.slots[i:], n.slots[i+count:n.len])
	n.len -= count
}

// share moves slots between n and its right neighbour, until n has keep of them.
func (n *node[T]) share(right *node[T], keep int32) {
	if extra := n.len - keep; extra > 0 {
		copy(right.slots[extra:], right.used())
		copy(right.slots[:], n.slots[keep:n.len])
	} else {
		copy(n.slots[n.len:keep], right.used())
		copy(right.slots[:], right.used()[-extra:])
	}
	n.len, right.len = keep, n.len+right.len-keep
}

// split inserts into a full node, with the help of a new right neighbour. A slot
// at either end suggests that more will follow it, so most of the room goes there.
func (n *node[T]) split(right *node[T], i int32, slot T) {
	keep := int32(fanout / 2)
	switch i {
	case 0:
		keep = lopsided
	case fanout:
		keep = fanout - lopsided
	}
	right.len = 0
	n.share(right, keep)
	if i <= keep {
		n.insert(i, slot)
	} else {
		right.insert(i-keep, slot)
	}
}

// balance evens n out with its right neighbour, or else takes all of that one's
// slots and reports so.
func (n *node[T]) balance(right *node[T]) (merged bool) {
	keep := n.len + right.len
	if keep > fanout-lopsided {
		keep /= 2
	}
	n.share(right, keep)
	return right.len == 0
}
