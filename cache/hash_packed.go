package cache

import (
	"encoding/binary"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/pack"
)

// A packedHash is the number of fields, in two bytes, and then fields and values
// by turns, in the order added. The nil packedHash is empty.
type packedHash []byte

const (
	hashHeader = 2
	// The limits are Redis's for a listpack.
	maxPackedFields = 512
	maxPackedText   = 64
)

func (p packedHash) len() int {
	if len(p) == 0 {
		return 0
	}
	return int(binary.LittleEndian.Uint16(p))
}

// setLen may be called on a block that is lent, since no reader keeps the header.
func (p packedHash) setLen(n int) { binary.LittleEndian.PutUint16(p, uint16(n)) }

func (p packedHash) pairs() []byte { return p[min(len(p), hashHeader):] }

// find returns the offset of a field, or -1, and its value.
func (p packedHash) find(field []byte) (offset int, value []byte) {
	offset = pack.Find(p.pairs(), field, 2)
	if offset < 0 {
		return -1, nil
	}
	offset += hashHeader
	value, _ = pack.Next(p[offset+pack.Size(len(field)):])
	return offset, value
}

func nextPair(pairs []byte) (field, value, rest []byte) {
	field, rest = pack.Next(pairs)
	value, rest = pack.Next(rest)
	return field, value, rest
}

func (p packedHash) each(yield func(field, value []byte) bool) {
	for rest := p.pairs(); len(rest) > 0; {
		var field, value []byte
		field, value, rest = nextPair(rest)
		if !yield(field, value) {
			return
		}
	}
}

func (p packedHash) pick(m *pace.Meter, how picker, n int, yield func(field, value []byte) bool) {
	var fromEnd [maxPackedFields]uint32
	size, pairs := p.len(), p.pairs()
	for i, rest := 0, pairs; i < size; i++ {
		fromEnd[i] = uint32(len(rest))
		_, _, rest = nextPair(rest)
	}
	how.pick(m, n, size, func(i int) bool {
		field, value, _ := nextPair(pairs[len(pairs)-int(fromEnd[i]):])
		return yield(field, value)
	})
}

// putPacked sets a field of a packed hash, or creates one, and reports whether the
// field is new. If the hash would be too large, it does nothing and ok is false.
func (e *entry) putPacked(field, value []byte) (added, ok bool) {
	if max(len(field), len(value)) > maxPackedText {
		return false, false
	}
	p := packedHash(e.blob())
	fieldSize, valueSize := pack.Size(len(field)), pack.Size(len(value))
	if offset, old := p.find(field); offset >= 0 {
		pack.Put(e.splice(offset+fieldSize, pack.Size(len(old)), valueSize), value)
		return false, true
	}
	n := p.len()
	if n == maxPackedFields {
		return false, false
	}
	header := max(0, hashHeader-len(p))
	gap := e.splice(len(p), 0, header+fieldSize+valueSize)[header:]
	pack.Put(gap[pack.Put(gap, field):], value)
	packedHash(e.blob()).setLen(n + 1)
	return true, true
}

// dropPacked removes a field of a packed hash, and reports whether it was there.
func (e *entry) dropPacked(field []byte) bool {
	p := packedHash(e.blob())
	offset, value := p.find(field)
	if offset < 0 {
		return false
	}
	n := p.len()
	e.splice(offset, pack.Size(len(field))+pack.Size(len(value)), 0)
	packedHash(e.blob()).setLen(n - 1)
	return true
}
