package dict

import (
	"encoding/binary"

	"github.com/respmux/respmux/internal/store/arena"
)

// An entry is one block: a header of 32-bit words, the key, then the value.
//
//	short   number, shape
//	linked  number, shape, link
//	long    number, shape, link, key length, value length
//
// From its low bit, the shape holds the key's length (6 bits, all set in the
// long form), the value's length (7), whether there is a link (1) and the tag.
const (
	shortHeader  = 8
	linkedHeader = 12
	longHeader   = 20

	longKey    = 1<<6 - 1
	valueShift = 6
	maxShort   = 1<<7 - 1
	linkBit    = 1 << 13
	tagShift   = 14

	// TagBits is the width of an entry's tag.
	TagBits = 32 - tagShift
)

// An Entry is a handle on a key and its value. It lasts until the arena's epoch
// ends or that key is changed through another handle. The zero Entry is absent.
type Entry struct {
	ref arena.Ref
	mem []byte
}

func (e Entry) word(i int) uint32       { return binary.LittleEndian.Uint32(e.mem[4*i:]) }
func (e Entry) setWord(i int, v uint32) { binary.LittleEndian.PutUint32(e.mem[4*i:], v) }

// Exists reports whether there is an entry. No other method works if not.
func (e Entry) Exists() bool { return e.ref != 0 }

// ID is the entry's present number.
func (e Entry) ID() int { return int(e.word(0)) }

// bounds gives the offsets of the key, the value and the end.
func (e Entry) bounds() (key, value, end int) {
	shape := e.word(1)
	if shape&longKey == longKey {
		value = longHeader + int(e.word(3))
		return longHeader, value, value + int(e.word(4))
	}
	key = shortHeader + int(shape&linkBit)/(linkBit/4)
	value = key + int(shape&longKey)
	return key, value, value + int(shape>>valueShift&maxShort)
}

// Key returns the key, which stays as it is until the epoch ends.
func (e Entry) Key() []byte {
	key, value, _ := e.bounds()
	return e.mem[key:value:value]
}

// Value returns the value, which the next change to it may overwrite; compare
// [Dict.Lend]. It may be written to directly if it is never lent.
func (e Entry) Value() []byte {
	_, value, end := e.bounds()
	return e.mem[value:end:end]
}

// Tag returns TagBits bits that are the caller's to use. They start as 0.
func (e Entry) Tag() uint32 { return e.word(1) >> tagShift }

// SetTag sets the tag.
func (e Entry) SetTag(tag uint32) { e.setWord(1, e.word(1)&(1<<tagShift-1)|tag<<tagShift) }

// Linked reports whether the entry has room for a link.
func (e Entry) Linked() bool { return e.word(1)&linkBit != 0 }

// Link returns the number last given to [Dict.SetLink], or 0.
func (e Entry) Link() uint32 {
	if !e.Linked() {
		return 0
	}
	return e.word(2)
}

// Cost is the entry's part of [Dict.Bytes].
func (e Entry) Cost() int64 {
	_, _, end := e.bounds()
	return int64(arena.Round(end)) + overhead
}

// Cost is what an entry of the given shape would add to [Dict.Bytes].
func Cost(keyLen, valueLen int, linked bool) int64 {
	return int64(arena.Round(headerSize(keyLen, valueLen, linked)+keyLen+valueLen)) + overhead
}

func headerSize(keyLen, valueLen int, linked bool) int {
	switch {
	case keyLen >= longKey || valueLen > maxShort:
		return longHeader
	case linked:
		return linkedHeader
	}
	return shortHeader
}

// setShape writes all of the header but the number.
func (e Entry) setShape(header, keyLen, valueLen int, tag, link uint32) {
	shape := uint32(keyLen | valueLen<<valueShift)
	if header == longHeader {
		shape = longKey
		e.setWord(3, uint32(keyLen))
		e.setWord(4, uint32(valueLen))
	}
	if header != shortHeader {
		shape |= linkBit
		e.setWord(2, link)
	}
	e.setWord(1, shape|tag<<tagShift)
}
