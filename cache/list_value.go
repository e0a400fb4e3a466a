package cache

// This file holds the two forms of a list, and the edits that must know which it
// has. They leave the caller to commit.

import (
	"encoding/binary"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/deque"
)

const (
	// maxPackedRun bounds the bytes that an edit of a packed list moves.
	maxPackedRun = 2000
	listHeader   = 2
	// longListCost covers a longList's struct and its box.
	longListCost = 208
)

// A packedList is a count of two bytes, and then a run. Nil is an empty list.
type packedList []byte

func (p packedList) len() int {
	if len(p) == 0 {
		return 0
	}
	return int(binary.LittleEndian.Uint16(p))
}

func (p packedList) run() deque.Run { return deque.Run(p[min(len(p), listHeader):]) }

// offset is where element i begins in the run.
func (p packedList) offset(i int) int { return p.run().Offset(i, p.len()) }

// splicePackedList is entry.splice for the run, which gains so many elements.
func (e *entry) splicePackedList(offset, cut, n, gain int) (gap []byte) {
	count := packedList(e.blob()).len() + gain
	if e.exists() {
		gap = e.splice(listHeader+offset, cut, n)
	} else {
		gap = e.setBlob(listHeader + n)[listHeader:]
	}
	// Only elements are lent, so the count can be overwritten where it is.
	binary.LittleEndian.PutUint16(e.blob(), uint16(count))
	return gap
}

// A longList is a list that has outgrown its packed form.
type longList struct{ deque.Deque }

// listEncoding is Redis 7.0's one name for a list of any size.
const listEncoding = "quicklist"

func newLongList(a *arena.Arena) *longList {
	l := new(longList)
	l.Init(a)
	return l
}

func (l *longList) bytes() int64         { return longListCost + l.Bytes() }
func (*longList) encoding() string       { return listEncoding }
func (l *longList) setZone(z arena.Zone) { l.SetZone(z) }
func (l *longList) release() bool        { return l.Release() }

func (l *longList) clone(a *arena.Arena) object { return l.part(a, 0, l.Len()) }

// part returns a copy of the elements from up to to.
func (l *longList) part(a *arena.Arena, from, to int) *longList {
	part := newLongList(a)
	part.AppendRange(&l.Deque, from, to)
	return part
}

// longList returns the value, or nil if it is packed or the key is absent.
func (e *entry) longList() *longList {
	l, _ := e.object().(*longList)
	return l
}

// longListFor is longList, after converting a packed list that has no room to
// grow by so many bytes.
func (e *entry) longListFor(growth int) *longList {
	l := e.longList()
	if p := packedList(e.blob()); l == nil && len(p.run())+growth > maxPackedRun {
		l = newLongList(e.arena())
		if p.len() > 0 {
			l.AppendRun(p.run(), p.len())
		}
		e.setObject(l)
	}
	return l
}

func (e *entry) listLen() int {
	if l := e.longList(); l != nil {
		return l.Len()
	}
	return packedList(e.blob()).len()
}

// walkList yields the elements from up to to of l, or of p if l is nil.
func walkList(l *longList, p packedList, from, to int, yield func([]byte) bool) {
	switch {
	case from == to:
	case l != nil:
		l.Forward(from, to, yield)
	default:
		p.run()[p.offset(from):p.offset(to)].Walk(false, yield)
	}
}

// listCostWith is what the entry would cost as a new list with size bytes of runs.
func (e *entry) listCostWith(size int) int64 {
	if size <= maxPackedRun {
		return e.costWith(listHeader + size)
	}
	return e.costWith(boxLen) + longListCost + int64(deque.Growth(size))
}

// roomInList checks that elements can take the place of freed bytes of runs, and
// returns their size.
func (e *entry) roomInList(elems [][]byte, freed int) (size int, err error) {
	if size, err = e.runSize(elems); err != nil {
		return 0, err
	}
	if err := e.reserveElements(elems); err != nil || e.cache.unchecked() {
		return size, err
	}
	if size <= freed {
		return size, e.cache.admit(demand{})
	}
	if e.longList() != nil {
		return size, e.room(deque.Growth(size - freed))
	}
	var d demand
	d.add(e, e.listCostWith(len(packedList(e.blob()).run())+size-freed))
	return size, e.cache.admit(d)
}

// pushToList adds elements, whose runSize is size.
func (e *entry) pushToList(end End, elems [][]byte, size int) {
	if l := e.longListFor(size); l != nil {
		for _, elem := range elems {
			l.Push(end == Right, elem)
			e.step(elem)
		}
		return
	}
	if end == Right {
		gap := e.splicePackedList(len(packedList(e.blob()).run()), 0, size, len(elems))
		for _, elem := range elems {
			gap = gap[deque.Put(gap, elem):]
		}
		return
	}
	gap := e.splicePackedList(0, 0, size, len(elems))
	for _, elem := range elems {
		size -= deque.Size(elem)
		deque.Put(gap[size:], elem)
	}
}

// endOfList returns the element at one end, which a push leaves as it is.
func (e *entry) endOfList(end End) (elem []byte) {
	if l := e.longList(); l != nil {
		return l.Peek(end == Right)
	}
	elem, _ = packedList(e.lend()).run().Cut(end == Right)
	return elem
}

// popFromList fills into from one end, and returns how many elements are left.
func (e *entry) popFromList(end End, into [][]byte) (left int) {
	if l := e.longList(); l != nil {
		for i := range into {
			into[i] = l.Pop(end == Right)
			e.step(nil)
		}
		return l.Len()
	}
	p := packedList(e.lend())
	rest := p.run()
	for i := range into {
		into[i], rest = rest.Cut(end == Right)
	}
	left = p.len() - len(into)
	if left > 0 {
		copy(e.splicePackedList(0, len(p.run()), len(rest), -len(into)), rest)
	}
	return left
}

// spliceList checks for room, and puts elem in place of cut elements, 0 or 1, at
// position i.
func (e *entry) spliceList(i, cut int, elem []byte) error {
	freed := 0
	if cut > 0 && (e.longList() == nil || !e.cache.unchecked()) {
		freed = e.sizeInList(i)
	}
	size, err := e.roomInList([][]byte{elem}, freed)
	if err != nil {
		return err
	}
	switch l := e.longListFor(size - freed); {
	case l == nil:
		deque.Put(e.splicePackedList(packedList(e.blob()).offset(i), freed, size, 1-cut), elem)
	case cut > 0:
		l.Set(i, elem)
	default:
		l.Insert(i, elem)
	}
	return nil
}

// sizeInList is the bytes that element i takes.
func (e *entry) sizeInList(i int) (size int) {
	walkList(e.longList(), e.blob(), i, i+1, func(elem []byte) bool {
		size = deque.Size(elem)
		return false
	})
	return size
}

func (e *entry) removeFromList(elem []byte, limit int, backward bool) (removed int) {
	if l := e.longList(); l != nil {
		return l.Remove(elem, limit, backward)
	}
	run := packedList(e.lend()).run()
	skip, removed := run.Matches(elem, limit, backward)
	if removed > 0 {
		run.Without(e.splicePackedList(0, len(run), len(run)-removed*deque.Size(elem), -removed), elem, skip, removed)
	}
	return removed
}

// trimList keeps the elements from up to to, one or more.
func (e *entry) trimList(from, to int) {
	switch l := e.longList(); {
	case l == nil:
		p := packedList(e.lend())
		kept := p.run()[p.offset(from):p.offset(to)]
		copy(e.splicePackedList(0, len(p.run()), len(kept), to-from-p.len()), kept)
	case to-from < l.Len()/64 && e.arena().Reserve(l.RangeBytes(from, to), arena.Ordinary):
		// Copying so little is quicker than freeing the rest, which upkeep then does.
		e.setObject(l.part(e.arena(), from, to))
	default:
		l.Trim(from, to)
	}
}
