package deque

// A Filler adds many elements at the back of a deque, a whole node at a time. Unlike Push it
// never moves a node, so it leaves no old blocks for the end of the epoch to free.
type Filler struct {
	run   Run
	count int
}

// Add takes the next element, which may wait in the filler until [Filler.Flush].
func (f *Filler) Add(d *Deque, elem []byte) {
	size := Size(elem)
	if len(f.run)+size > nodeSize {
		f.Flush(d)
	}
	if size > nodeSize {
		d.Push(true, elem)
		return
	}
	if f.run == nil {
		f.run = make(Run, 0, nodeSize)
	}
	f.run = f.run[:len(f.run)+size]
	Put(f.run[len(f.run)-size:], elem)
	f.count++
}

// Flush adds the elements that are waiting.
func (f *Filler) Flush(d *Deque) {
	if f.count > 0 {
		d.AppendRun(f.run, f.count)
		f.run, f.count = f.run[:0], 0
	}
}
