package cache

import (
	"bytes"
	"iter"
	"math"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/deque"
)

// An End is one end of a list or a sorted set, or one side of an element.
type End bool

// The ends. The first element, and the lowest score, are at the left.
const (
	Left  End = false
	Right End = true
)

// List is a handle on a sequence of byte strings. An absent key is an empty list:
// the first element creates the key, and it goes with the last. Positions count
// from 0 at the left, or from -1 at the right.
//
// It and its slices are valid until the command ends: see Collections, in the
// package comment.
// A loop that changes the list it is reading may miss elements or meet them twice.
type List struct{ held heldKey }

// List returns the list at key, or [ErrWrongType]. It counts as a hit or a miss
// if the handle's first use is a read.
func (c *Cache) List(key []byte) (l List, err error) {
	err = l.held.open(c, key, listKind)
	return l, err
}

// Len is the number of elements.
func (l *List) Len() int {
	l.held.forReading()
	return l.held.listLen()
}

// Get returns the element at a position.
func (l *List) Get(i int) (elem []byte, ok bool) {
	if n := l.Len(); -n <= i && i < n {
		for elem := range l.Range(i, i) {
			return elem, true
		}
	}
	return nil, false
}

// All yields the elements from left to right.
func (l *List) All() iter.Seq[[]byte] { return l.Range(0, -1) }

// Range yields those of the elements from start to stop, inclusive, that exist.
func (l *List) Range(start, stop int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		from, to := bounds(start, stop, l.Len())
		walkList(l.held.longList(), l.held.lend(), from, to, yield)
	}
}

// Backward yields what Range does, last first.
func (l *List) Backward(start, stop int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		switch from, to := bounds(start, stop, l.Len()); {
		case from == to:
		case l.held.longList() != nil:
			l.held.longList().Backward(from, to, yield)
		default:
			p := packedList(l.held.lend())
			p.run()[p.offset(from):p.offset(to)].Walk(true, yield)
		}
	}
}

// Push adds elements at one end, one after another, and returns the new length.
// It adds all of them or none. One call is the fast way to load a whole list.
func (l *List) Push(end End, elems ...[]byte) (n int, err error) {
	e := &l.held
	if err := e.forWriting(); err != nil {
		return 0, err
	}
	if len(elems) > 0 {
		size, err := e.roomInList(elems, 0)
		if err != nil {
			return 0, err
		}
		e.pushToList(end, elems, size)
		e.commit(end.choose("lpush", "rpush"), e.cache.effect(end.choose("LPUSH", "RPUSH")).bytes(e.key).all(elems))
	}
	return e.listLen(), nil
}

func (end End) choose(left, right string) string {
	if end == Left {
		return left
	}
	return right
}

// Pop removes the element at one end and returns it, unless the list is empty.
func (l *List) Pop(end End) (elem []byte, ok bool) {
	e := &l.held
	if e.forWriting() != nil || !e.exists() {
		return nil, false
	}
	var one [1][]byte
	l.pop(end, one[:])
	return one[0], true
}

// PopN removes up to n elements from one end, and returns them in that order.
func (l *List) PopN(end End, n int) [][]byte {
	e := &l.held
	if e.forWriting() != nil || !e.exists() || n <= 0 {
		return nil
	}
	n = min(n, e.listLen())
	elems := pace.Grow(e.cache.pool.meter(), [][]byte(nil), n)[:n]
	l.pop(end, elems)
	return elems
}

func (l *List) pop(end End, into [][]byte) {
	e := &l.held
	left := e.popFromList(end, into)
	fx := e.cache.effect(end.choose("LPOP", "RPOP")).bytes(e.key)
	if len(into) > 1 {
		fx.int(int64(len(into)))
	}
	e.commitRemoval(left, end.choose("lpop", "rpop"), fx)
}

// Move pops an element from one end, pushes it at an end of the list at key,
// which may be this one, and returns it. If it fails, neither list has changed.
func (l *List) Move(from End, key []byte, to End) (elem []byte, ok bool, err error) {
	e := &l.held
	if e.forWriting() != nil || !e.exists() {
		return nil, false, nil
	}
	dst, err := e.cache.List(key)
	if err != nil {
		return nil, false, err
	}
	recipe := func() Recipe {
		return Recipe{Words: [][]byte{[]byte("LMOVE"), e.key, key, []byte(from.choose("LEFT", "RIGHT")), []byte(to.choose("LEFT", "RIGHT"))}}
	}
	err = e.cache.WithRecipe(recipe, func() error {
		// The push goes first, since it alone can fail, and so that a list of one
		// element that turns on itself keeps its key.
		_, err := dst.Push(to, e.endOfList(from))
		if err == nil {
			elem, ok = l.Pop(from)
		}
		return err
	})
	return elem, ok, err
}

// Set replaces the element at a position. It returns [ErrNoSuchKey] if the list is
// empty, and otherwise [ErrIndex] if it has no such position.
func (l *List) Set(i int, elem []byte) error {
	e := &l.held
	if err := e.forWriting(); err != nil {
		return err
	}
	switch n := e.listLen(); {
	case n == 0:
		return ErrNoSuchKey
	case i < -n || i >= n:
		return ErrIndex
	case i < 0:
		i += n
	}
	if err := e.spliceList(i, 1, elem); err != nil {
		return err
	}
	e.commit("lset", e.cache.effect("LSET").bytes(e.key).int(int64(i)).bytes(elem))
	return nil
}

// Insert adds an element on one side of the first that equals pivot, if there is
// one, and returns the list's length.
func (l *List) Insert(side End, pivot, elem []byte) (n int, found bool, err error) {
	e := &l.held
	if err := e.forWriting(); err != nil {
		return 0, false, err
	}
	at := 0
	for other := range l.All() {
		if bytes.Equal(other, pivot) {
			break
		}
		at++
	}
	n = e.listLen()
	if at == n {
		return n, false, nil
	}
	if side == Right {
		at++
	}
	if err := e.spliceList(at, 0, elem); err != nil {
		return 0, false, err
	}
	e.commit("linsert", e.cache.effect("LINSERT").bytes(e.key).word(side.choose("BEFORE", "AFTER")).bytes(pivot).bytes(elem))
	return n + 1, true, nil
}

// Remove removes elements that equal elem, and returns how many: the first count
// of them, the last -count if that is negative, or all if it is 0.
func (l *List) Remove(elem []byte, count int) (removed int) {
	e := &l.held
	if e.forWriting() != nil || !e.exists() {
		return 0
	}
	limit := max(count, -count)
	if limit <= 0 { // 0, or the one number that has no opposite
		limit = math.MaxInt
	}
	removed = e.removeFromList(elem, limit, count < 0)
	if removed > 0 {
		done := int64(removed)
		if count < 0 {
			done = -done
		}
		e.commitRemoval(e.listLen(), "lrem", e.cache.effect("LREM").bytes(e.key).int(done).bytes(elem))
	}
	return removed
}

// Trim keeps only the elements from start to stop, inclusive.
func (l *List) Trim(start, stop int) {
	e := &l.held
	if e.forWriting() != nil || !e.exists() {
		return
	}
	from, to := bounds(start, stop, e.listLen())
	if 0 < to-from && to-from < e.listLen() {
		e.trimList(from, to)
	}
	e.commitRemoval(to-from, "ltrim", e.cache.effect("LTRIM").bytes(e.key).int(int64(start)).int(int64(stop)))
}

func (c *Cache) storeList(key []byte, elems [][]byte) error {
	e := c.overwrite(key, listKind)
	if len(elems) == 0 {
		e.delete()
		return nil
	}
	size, err := e.runSize(elems)
	if err != nil {
		return err
	}
	var d demand
	fresh := entry{cache: c, key: key}
	d.add(&e, fresh.listCostWith(size))
	if err := c.admit(d); err != nil {
		return err
	}
	if err := e.reserveElements(elems); err != nil {
		return err
	}
	e.clear()
	e.pushToList(Right, elems, size)
	e.commitMembers("", "RPUSH", elems)
	return nil
}

// runSize is the bytes that elements take in a list.
func (e *entry) runSize(elems [][]byte) (size int, err error) {
	for _, elem := range elems {
		if len(elem) > MaxStringLen {
			return 0, ErrTooLong
		}
		size += deque.Size(elem)
		e.step(nil)
	}
	return size, nil
}
