// Package deque keeps a long sequence of byte strings in an arena.
//
// The elements lie in nodes of a few kilobytes, and a flat directory lists the
// nodes with their counts. A node at either end has slack to grow into, so a
// push or a pop moves nothing. Finding a position adds up counts from the nearer
// end, and an edit in the middle rewrites one node.
//
// An element that has been lent stays as it is until the arena's epoch ends.
package deque

import (
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
)

const (
	// nodeSize bounds a node of more than one element. With the block's header it
	// makes a size that the arena has.
	nodeSize = 4096 - 8
	// growLimit is the most that a node is moved for, to give it more slack. It
	// leaves enough slack to pay for the copy.
	growLimit = nodeSize * 3 / 4
)

// A node is the run that lies from lo to hi in a block. It is never empty.
type node struct{ block, count, lo, hi uint32 }

func (n *node) size() int { return int(n.hi - n.lo) }

// A Deque is a sequence of byte strings. Call Init first, and do not copy it
// afterwards. Positions start at 0, and must be in range.
type Deque struct {
	blocks arena.Blocks
	directory
	len int
}

// Init says where the elements will live.
func (d *Deque) Init(a *arena.Arena) { d.blocks.Init(a) }

// SetZone puts the nodes in a zone.
func (d *Deque) SetZone(z arena.Zone) { d.blocks.SetZone(z) }

// Len is the number of elements.
func (d *Deque) Len() int { return d.len }

// Bytes is the memory that the nodes and the directory take.
func (d *Deque) Bytes() int64 { return d.blocks.Bytes() + d.bytes() }

// Growth estimates, generously, what adding size bytes of runs adds to Bytes.
func Growth(size int) int { return size + size/4 + nodeSize }

// PushCost is the most, taken over many pushes, that pushing an element allocates in
// an epoch. That includes the old blocks of nodes that are moved to make room for it.
func PushCost(elem []byte) int {
	size := Size(elem)
	return size + min(4*size, 3*nodeSize)
}

// Release frees a bounded number of nodes, and reports whether none is left.
// Until then, no other method may be called.
func (d *Deque) Release() (done bool) { return d.blocks.Release() }

func (d *Deque) run(n *node) Run  { return d.blocks.At(n.block)[n.lo:n.hi] }
func (d *Deque) lend(n *node) Run { return d.blocks.Lend(n.block)[n.lo:n.hi] }

// end returns the position of the first or the last node.
func (d *Deque) end(back bool) int {
	if back {
		return len(d.nodes) - 1
	}
	return 0
}

// locate returns the node that holds element i, and i's position in it.
func (d *Deque) locate(i int) (at, within int) {
	if i < d.len/2 {
		for ; i >= int(d.nodes[at].count); at++ {
			i -= int(d.nodes[at].count)
		}
		return at, i
	}
	for at, i = len(d.nodes), i-d.len; i < 0; i += int(d.nodes[at].count) {
		at--
	}
	return at, i
}

// Forward lends the elements from up to to, one or more, to yield. If yield edits
// the deque, it may miss elements or see them twice.
func (d *Deque) Forward(from, to int, yield func([]byte) bool) {
	at, skip := d.locate(from)
	for left := to - from; left > 0 && at < len(d.nodes); at, skip = at+1, 0 {
		n := &d.nodes[at]
		run, count := d.lend(n), int(n.count)
		take := min(left, count-skip)
		run = run[run.Offset(skip, count):]
		for left -= take; take > 0; take-- {
			var elem []byte
			elem, run = run.First()
			d.blocks.Meter().StepBytes(len(elem))
			if !yield(elem) {
				return
			}
		}
	}
}

// Backward is like Forward, last first.
func (d *Deque) Backward(from, to int, yield func([]byte) bool) {
	at, last := d.locate(to - 1)
	skip := int(d.nodes[at].count) - 1 - last
	for left := to - from; left > 0 && at >= 0; at, skip = min(at, len(d.nodes))-1, 0 {
		n := &d.nodes[at]
		run, count := d.lend(n), int(n.count)
		end := count - skip
		take := min(left, end)
		left -= take
		d.blocks.Meter().Spend(take)
		if !run[run.Offset(end-take, count):run.Offset(end, count)].Walk(true, yield) {
			return
		}
	}
}

// Push adds an element at the front or the back.
func (d *Deque) Push(back bool, elem []byte) {
	size := Size(elem)
	n := d.endWithSlack(back, size)
	offset := int(n.hi)
	if back {
		n.hi += uint32(size)
	} else {
		n.lo -= uint32(size)
		offset = int(n.lo)
	}
	// A splice, since the slack may hold an element that was popped and lent.
	d.put(d.blocks.Splice(n.block, offset, size, size), elem)
	n.count++
	d.len++
}

// endWithSlack returns the node at one end, once it has size bytes free there.
func (d *Deque) endWithSlack(back bool, size int) *node {
	if len(d.nodes) > 0 {
		n := &d.nodes[d.end(back)]
		capacity, need := len(d.blocks.At(n.block)), n.size()+size
		switch {
		case back && capacity-int(n.hi) >= size, !back && int(n.lo) >= size:
			return n
		case need <= growLimit:
			d.move(n, need+need/3, back)
			return n
		case capacity-n.size() > capacity/8:
			d.move(n, n.size(), back) // it will be inside, where slack is waste
		}
	}
	// Slack is kept in proportion, so that a short list takes little memory.
	capacity := max(size, min(nodeSize, int(d.blocks.Bytes()/8)))
	if size > nodeSize/4 {
		capacity = size
	}
	n, at := node{block: d.blocks.Add(capacity)}, len(d.nodes)
	if !back {
		n.lo, n.hi, at = uint32(capacity), uint32(capacity), 0
	}
	d.insert(at, n)
	return &d.nodes[at]
}

// move gives a node a block of another capacity, with the slack at one end.
func (d *Deque) move(n *node, capacity int, back bool) {
	run, lo := d.run(n), 0
	if !back {
		lo = capacity - len(run)
	}
	d.blocks.Remove(n.block)
	n.block, n.lo, n.hi = d.blocks.Add(capacity), uint32(lo), uint32(lo+len(run))
	copy(d.run(n), run)
}

// Peek returns the element at one end, which is not lent. A push leaves it as it
// is, but other edits may not.
func (d *Deque) Peek(back bool) (elem []byte) {
	elem, _ = d.run(&d.nodes[d.end(back)]).Cut(back)
	return elem
}

// Pop removes the element at one end, and lends it.
func (d *Deque) Pop(back bool) []byte {
	at := d.end(back)
	n := &d.nodes[at]
	elem, rest := d.lend(n).Cut(back)
	if back {
		n.hi = n.lo + uint32(len(rest))
	} else {
		n.lo = n.hi - uint32(len(rest))
	}
	d.len--
	n.count--
	if n.count == 0 {
		d.drop(at, at+1)
	}
	return elem
}

// drop frees the nodes at positions from up to to.
func (d *Deque) drop(from, to int) {
	for _, n := range d.nodes[from:to] {
		d.blocks.Remove(n.block)
		d.blocks.Meter().Step()
	}
	d.delete(from, to)
}

// newNode returns a node with a copy of a run of count elements.
func (d *Deque) newNode(run Run, count int) node {
	n := node{block: d.blocks.Add(len(run)), count: uint32(count), hi: uint32(len(run))}
	pace.Copy(d.blocks.Meter(), d.run(&n), run)
	d.blocks.Meter().StepBytes(len(run))
	return n
}

// AppendRun adds a run of count elements, one or more, at the back.
func (d *Deque) AppendRun(run Run, count int) {
	d.insert(len(d.nodes), d.newNode(run, count))
	d.len += count
}

// AppendRange adds copies of src's elements from up to to, one or more.
func (d *Deque) AppendRange(src *Deque, from, to int) {
	at, skip := src.locate(from)
	for left := to - from; left > 0; at, skip = at+1, 0 {
		n := &src.nodes[at]
		run, count := src.run(n), int(n.count)
		take := min(left, count-skip)
		d.AppendRun(run[run.Offset(skip, count):run.Offset(skip+take, count)], take)
		left -= take
	}
}
