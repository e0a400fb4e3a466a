package deque

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/pack"
)

// A Run is elements side by side. Each is its length as a varint, its bytes, and
// its length again with the varint's bytes reversed, so that a run can be read
// from either end. The elements that methods return alias the run.
type Run []byte

// Size returns how many bytes elem takes in a run.
func Size(elem []byte) int { return 2*pack.Size(len(elem)) - len(elem) }

// Put writes elem at the start of dst, and returns its [Size].
func Put(dst, elem []byte) int {
	n := pack.Put(dst, elem)
	end := n + binary.PutUvarint(dst[n:], uint64(len(elem)))
	slices.Reverse(dst[n:end])
	return end
}

// First splits a run that is not empty into its first element and the rest.
func (r Run) First() (elem []byte, rest Run) {
	if n := int(r[0]); n < 0x80 {
		return r[1 : 1+n : 1+n], r[2+n:]
	}
	elem, after := pack.Next(r)
	return elem, after[len(r)-len(after)-len(elem):]
}

// Last splits a run that is not empty into its last element and the rest.
func (r Run) Last() (elem []byte, rest Run) {
	n := 0
	for width := 1; ; width++ {
		end := len(r) - width
		n |= int(r[end]&0x7f) << (7 * (width - 1) & 63)
		if r[end] < 0x80 {
			return r[end-n : end : end], r[:end-n-width]
		}
	}
}

// Cut is [Run.Last] at the back, and otherwise [Run.First].
func (r Run) Cut(back bool) (elem []byte, rest Run) {
	if back {
		return r.Last()
	}
	return r.First()
}

// Offset returns where element i begins in a run of count elements. I may equal
// count.
func (r Run) Offset(i, count int) int {
	rest := r
	if i > count/2 {
		for range count - i {
			_, rest = rest.Last()
		}
		return len(rest)
	}
	for range i {
		_, rest = rest.First()
	}
	return len(r) - len(rest)
}

// Walk yields the elements in order, or backward, and reports whether yield
// took them all.
func (r Run) Walk(backward bool, yield func([]byte) bool) bool {
	for len(r) > 0 {
		var elem []byte
		elem, r = r.Cut(backward)
		if !yield(elem) {
			return false
		}
	}
	return true
}

// Count returns how many elements equal elem.
func (r Run) Count(elem []byte) (n int) {
	for len(r) > 0 {
		var other []byte
		other, r = r.First()
		if bytes.Equal(other, elem) {
			n++
		}
	}
	return n
}

// Without fills dst with the run less n of its elements that equal elem: those
// after the first skip of them.
func (r Run) Without(dst, elem []byte, skip, n int) {
	for n > 0 {
		other, rest := r.First()
		equal := bytes.Equal(other, elem)
		if equal && skip <= 0 {
			n--
		} else {
			dst = dst[copy(dst, r[:len(r)-len(rest)]):]
		}
		r = rest
		if equal {
			skip--
		}
	}
	copy(dst, r)
}

// Matches returns the arguments of [Run.Without] that leave out the first limit
// elements that equal elem, or if backward the last.
func (r Run) Matches(elem []byte, limit int, backward bool) (skip, n int) {
	all := r.Count(elem)
	n = min(all, limit)
	if backward {
		skip = all - n
	}
	return skip, n
}

// put is [Put] with safe points, for an element of any size.
func (d *Deque) put(dst, elem []byte) {
	if len(elem) <= pace.Piece {
		Put(dst, elem)
		return
	}
	header := binary.PutUvarint(dst, uint64(len(elem)))
	pace.Copy(d.blocks.Meter(), dst[header:], elem)
	trailer := dst[header+len(elem):][:header]
	copy(trailer, dst)
	slices.Reverse(trailer)
}
