package deque

// Trim keeps only the elements from up to to, one or more.
func (d *Deque) Trim(from, to int) {
	at, i := d.locate(to - 1)
	n := &d.nodes[at]
	n.hi = n.lo + uint32(d.run(n).Offset(i+1, int(n.count)))
	n.count, d.len = uint32(i+1), to
	d.drop(at+1, len(d.nodes))

	at, i = d.locate(from)
	n = &d.nodes[at]
	n.lo += uint32(d.run(n).Offset(i, int(n.count)))
	n.count, d.len = n.count-uint32(i), to-from
	d.drop(0, at)
}

// RangeBytes is the most that the elements from up to to, one or more, take.
func (d *Deque) RangeBytes(from, to int) (size int) {
	first, _ := d.locate(from)
	last, _ := d.locate(to - 1)
	for _, n := range d.nodes[first : last+1] {
		size += n.size()
	}
	return size
}

// Insert adds an element before position i, which may be Len.
func (d *Deque) Insert(i int, elem []byte) {
	if i == 0 || i == d.len {
		d.Push(i > 0, elem)
	} else {
		d.splice(i, 0, elem)
	}
}

// Set replaces the element at position i.
func (d *Deque) Set(i int, elem []byte) { d.splice(i, 1, elem) }

// splice puts elem in place of cut elements, 0 or 1, at position i.
func (d *Deque) splice(i, cut int, elem []byte) {
	at, i := d.locate(i)
	n := &d.nodes[at]
	run, count, size := d.run(n), int(n.count), Size(elem)
	from := run.Offset(i, count)
	to := from + run[from:].Offset(cut, count-i)
	d.len += 1 - cut
	if total := len(run) - (to - from) + size; total <= nodeSize {
		if len(d.blocks.At(n.block))-len(run)+total > nodeSize {
			d.move(n, len(run), true) // a splice keeps the slack, which must not pile up
		}
		Put(d.blocks.Splice(n.block, int(n.lo)+from, to-from, size), elem)
		n.hi, n.count = n.lo+uint32(total), uint32(count+1-cut)
		return
	}
	// Split the node in three, and let the parts join their neighbours.
	d.blocks.Remove(n.block)
	*n = node{block: d.blocks.Add(size), count: 1, hi: uint32(size)}
	d.put(d.run(n), elem)
	if to < len(run) {
		d.insert(at+1, d.newNode(run[to:], count-i-cut))
	}
	if from > 0 {
		d.insert(at, d.newNode(run[:from], i))
	}
	d.compact(at-1, at+4)
}

// Remove removes the first limit elements that equal elem, or if backward the
// last, and returns how many there were.
func (d *Deque) Remove(elem []byte, limit int, backward bool) (removed int) {
	first, last := len(d.nodes), -1 // of the nodes that changed
	for step := 0; step < len(d.nodes) && removed < limit; step++ {
		at := step
		if backward {
			at = len(d.nodes) - 1 - step
		}
		n := &d.nodes[at]
		run := d.run(n)
		d.blocks.Meter().Spend(int(n.count))
		skip, found := run.Matches(elem, limit-removed, backward)
		if found == 0 {
			continue
		}
		size := len(run) - found*Size(elem)
		if size == 0 || !d.blocks.CanGrow() && !d.blocks.Lent(n.block) {
			// In place, since old blocks are not reused until the epoch ends.
			n.count, n.hi = n.count-uint32(found), n.lo+uint32(size)
		} else {
			d.blocks.Remove(n.block)
			*n = node{block: d.blocks.Add(size), count: n.count - uint32(found), hi: uint32(size)}
		}
		run.Without(d.run(n), elem, skip, found)
		removed, first, last = removed+found, min(first, at), max(last, at)
	}
	d.len -= removed
	if removed > 0 {
		d.compact(first-1, last+2)
	}
	return removed
}

// compact drops the empty nodes, and joins the neighbours that fit in one node,
// among those at positions from up to to.
func (d *Deque) compact(from, to int) {
	from, to = max(from, 0), min(to, len(d.nodes))
	kept := from
	for _, n := range d.nodes[from:to] {
		d.blocks.Meter().Spend(8)
		switch {
		case n.count == 0:
			d.blocks.Remove(n.block)
		case kept > from && d.nodes[kept-1].size()+n.size() <= nodeSize && d.blocks.CanGrow():
			prev := &d.nodes[kept-1]
			d.move(prev, prev.size()+n.size(), true)
			copy(d.blocks.At(prev.block)[prev.hi:], d.run(&n))
			prev.hi, prev.count = prev.hi+uint32(n.size()), prev.count+n.count
			d.blocks.Remove(n.block)
		default:
			d.nodes[kept] = n
			kept++
		}
	}
	d.delete(kept, to)
}
