package cache

import (
	"bytes"
	"cmp"

	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/store/pack"
)

// A packedSet is a header and then the members in order, each in a slot of the
// same width, so that a search is binary and a random member is one step away.
// The header is that width, and then 1 if the set has ever held anything but
// integers. The nil packedSet is empty.
type packedSet []byte

const (
	setHeader = 2
	// The limits admit every set that Redis keeps as an intset.
	maxPackedMembers = 512
	maxSetSlots      = maxPackedMembers * (1 + len("-9223372036854775808"))
	maxSetSlot       = 64
)

// setFits reports whether n slots of a width may stay packed.
func setFits(n, width int) bool {
	return n <= maxPackedMembers && width <= maxSetSlot && n*width <= maxSetSlots
}

func (p packedSet) width() int {
	if len(p) == 0 {
		return 0
	}
	return int(p[0])
}

func (p packedSet) len() int {
	if len(p) == 0 {
		return 0
	}
	return int(uint32(len(p)-setHeader) / uint32(p[0]))
}

func (p packedSet) offset(i int) int { return setHeader + i*int(p[0]) }

func (p packedSet) at(i int) []byte {
	member, _ := pack.Next(p[p.offset(i):])
	return member
}

// search returns the position that a member has, or would have.
func (p packedSet) search(member []byte) (i int, found bool) {
	for end := p.len(); i < end; {
		switch mid := (i + end) / 2; compareMembers(p.at(mid), member) {
		case 0:
			return mid, true
		case -1:
			i = mid + 1
		default:
			end = mid
		}
	}
	return i, false
}

// compareMembers is an order on all strings that puts integers in numeric order.
func compareMembers(a, b []byte) int {
	minusA, minusB := len(a) > 0 && a[0] == '-', len(b) > 0 && b[0] == '-'
	switch {
	case minusA && minusB:
		a, b = b, a
	case minusA:
		return -1
	case minusB:
		return +1
	}
	if len(a) != len(b) {
		return cmp.Compare(len(a), len(b))
	}
	return bytes.Compare(a, b)
}

// packedSetEncoding gives the name that Redis 7.0 would, which packs only integers.
func packedSetEncoding(blob []byte) string {
	if blob[1] == 0 {
		return "intset"
	}
	return "hashtable"
}

// widenSet gives a packed set wider slots, or creates it.
func (e *entry) widenSet(width int) {
	old := packedSet(e.lend())
	p := packedSet(e.setBlob(setHeader + old.len()*width))
	clear(p)
	copy(p[:setHeader], old)
	p[0] = byte(width)
	for i := range old.len() {
		pack.Put(p[p.offset(i):], old.at(i))
	}
}

// insertInSet puts a member, which fits a slot, at position i of a packed set.
func (e *entry) insertInSet(i int, member []byte) {
	p := packedSet(e.blob())
	slot := e.splice(p.offset(i), 0, p.width())
	clear(slot[pack.Put(slot, member):])
	if _, ok := num.ParseInt(member); !ok {
		e.blob()[1] = 1
	}
}
