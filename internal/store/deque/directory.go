package deque

// A directory is a slice of nodes with room to grow at both ends. It holds no
// pointers, so the collector does not scan it.
type directory struct {
	nodes []node // a window on all
	all   []node
}

func (d *directory) bytes() int64 { return 16 * int64(len(d.all)) }

// start is where the window begins.
func (d *directory) start() int { return cap(d.all) - cap(d.nodes) }

// insert adds a node before position at, by moving the shorter side.
func (d *directory) insert(at int, n node) {
	front, length := at < len(d.nodes)-at, len(d.nodes)
	if front && d.start() == 0 || !front && length == cap(d.nodes) {
		d.centre()
	}
	if front {
		d.nodes = d.all[d.start()-1:][:length+1]
		copy(d.nodes, d.nodes[1:at+1])
	} else {
		d.nodes = d.nodes[:length+1]
		copy(d.nodes[at+1:], d.nodes[at:])
	}
	d.nodes[at] = n
}

// delete removes the nodes at positions from up to to, by moving the shorter side.
func (d *directory) delete(from, to int) {
	switch {
	case from == to:
	case from < len(d.nodes)-to:
		copy(d.nodes[to-from:], d.nodes[:from])
		d.nodes = d.nodes[to-from:]
	default:
		d.nodes = append(d.nodes[:from], d.nodes[to:]...)
	}
	if len(d.all) > 8*len(d.nodes)+16 {
		d.centre()
	}
}

// centre leaves room at each end in proportion to the length. A queue of steady
// length, which creeps along, keeps the array that it has.
func (d *directory) centre() {
	length := len(d.nodes)
	if room := len(d.all) - length; room < length/2+2 || room > 4*length+8 {
		d.all = make([]node, 2*length+4)
	}
	window := d.all[(len(d.all)-length)/2:][:length]
	copy(window, d.nodes)
	d.nodes = window
}
