package dict

// An owner that keeps entries' numbers elsewhere would have to look one up on each
// Remove. It calls Vacate instead, which leaves a hole in the numbers for a later
// entry to take, and renumbers only once most of them are holes.

const (
	// maxHoles is how many holes there may be for each entry.
	maxHoles = 3
	// holeSearch is how many numbers one search for a hole looks at.
	holeSearch = 32
)

type holes struct {
	count  int
	latest int // the last to be made, which may have been filled
	next   int // where searching goes on
}

// Numbers is the number that all entries' are below. It is Len unless there are
// holes.
func (d *Dict) Numbers() int { return d.refs.Len() }

// Has reports whether a number below Numbers is an entry's, and not a hole.
func (d *Dict) Has(id int) bool { return *d.refs.At(id) != packedRef{} }

// Vacate deletes an entry, whose key and value stay as they are until the epoch
// ends. Follow it with [Dict.Renumber]. A Dict that uses it must not use Remove or Exchange.
func (d *Dict) Vacate(e Entry) {
	*d.refs.At(e.ID()) = packedRef{}
	d.holes.count, d.holes.latest = d.holes.count+1, e.ID()
	d.index.remove(d.Hash(e.Key()), e.ref)
	d.arena.Free(&d.owner, e.ref)
}

// Renumber follows so many calls of Vacate. It may give a few entries lower numbers, on average
// one for every three that were vacated, and calls renumber just before each.
func (d *Dict) Renumber(vacated int, renumber func(e Entry, to int)) {
	// This takes twice the steps needed to keep the share of holes, since some searches fail.
	for steps := 2 * (maxHoles + 1) * vacated; steps > 0 && d.holes.count > maxHoles*d.Len(); steps-- {
		if last := d.Numbers() - 1; d.Has(last) {
			to, ok := d.findHole(d.Numbers() / 2)
			if !ok {
				steps -= 2*(maxHoles+1) - 1
				continue
			}
			heir := d.At(last)
			renumber(heir, to)
			*d.refs.At(to) = pack(heir.ref)
			heir.setWord(0, uint32(to))
		}
		d.refs.Pop()
		d.holes.count--
	}
}

// findHole searches a little further for a hole below limit.
func (d *Dict) findHole(limit int) (id int, ok bool) {
	h := &d.holes
	for range holeSearch {
		h.next++
		if h.next >= limit {
			h.next = 0
		}
		if !d.Has(h.next) {
			return h.next, true
		}
	}
	return 0, false
}

// takeNumber returns the number for a new entry: a hole's, if one is easily found.
func (d *Dict) takeNumber() int {
	if h := &d.holes; h.count > 0 {
		id, ok := h.latest, true
		if id >= d.Numbers() || d.Has(id) {
			id, ok = d.findHole(d.Numbers())
		}
		if ok {
			h.count--
			return id
		}
	}
	d.refs.Push(packedRef{})
	return d.Numbers() - 1
}
