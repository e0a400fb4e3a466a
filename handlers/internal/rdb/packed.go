package rdb

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"strconv"
	"strings"
)

// An unpacker reads the containers that Redis stores as one string. Its errors
// have offsets within that string.
type unpacker struct {
	input
	digits [20]byte
	found  uint64 // entries of a listpack, so far
}

// unpack reads a string, and returns the unpacker for it. Call endUnpacking afterwards.
func (d *decoder) unpack() *unpacker {
	h := d.stringHead()
	blob, ok := d.inPlace(h)
	if !ok {
		d.blob = d.stringBody(d.blob[:0], h)
		blob = d.blob
	}
	u := &d.unpacker
	u.window, u.at, u.err, u.found = blob, 0, nil, 0
	if d.err != nil {
		u.stop(d.err)
	}
	return u
}

// endUnpacking makes the unpacker's fault the decoder's.
func (d *decoder) endUnpacking() {
	u, t := &d.unpacker, d.record.Type
	switch fault, _ := errors.AsType[*Error](u.err); {
	case d.err != nil:
	case fault != nil:
		d.corrupt("byte %d of a packed %s: %s", fault.Offset, t, strings.TrimPrefix(fault.Err.Error(), ErrCorrupt.Error()+": "))
	case u.at < len(u.window):
		d.corrupt("a packed %s goes on after its end", t)
	}
}

// A container calls each for the elements of its format, valid during the call.
type container func(u *unpacker, each func(element []byte))

const (
	packedEnd    = 0xff
	packedLong   = 0xfe // in a ziplist or a zipmap, a length of four bytes follows
	unknownCount = 0xffff
)

func (u *unpacker) take(n uint64) []byte {
	if n > uint64(len(u.window)-u.at) {
		u.corrupt("an element runs past the end")
		return nil
	}
	u.at += int(n)
	return u.window[u.at-int(n) : u.at]
}

// number spells n. It works out up to eight digits at once, each in its own byte of a word.
func (u *unpacker) number(n int64) []byte {
	if n <= 0 || n >= 1e8 {
		return strconv.AppendInt(u.digits[:0], n, 10)
	}
	fours := uint64(n)/10000 | uint64(n)%10000<<32
	hundreds := fours * 10486 >> 20 & 0x0000007f_0000007f // x/100, for any x below 10000
	twos := hundreds | (fours-100*hundreds)<<16
	tens := twos * 103 >> 10 & 0x000f_000f_000f_000f // x/10, for any x below 100
	digits := tens | (twos-10*tens)<<8
	zeros := bits.TrailingZeros64(digits) / 8
	binary.LittleEndian.PutUint64(u.digits[:], (digits|0x30303030_30303030)>>(8*zeros))
	return u.digits[:8-zeros]
}

func (u *unpacker) signed(size int) []byte { return u.number(signExtend(u.fixed(size), 8*size)) }

// entries calls entry, with its first byte, for each up to the end mark.
func (u *unpacker) entries(count uint64, entry func(first byte)) {
	var found uint64
	for first := u.byte(); first != packedEnd && u.err == nil; first = u.byte() {
		entry(first)
		found++
	}
	u.checkCount(count, found)
}

func (u *unpacker) checkCount(count, found uint64) {
	if count != unknownCount && count != found {
		u.corrupt("it claims %d entries, and has %d", count, found)
	}
}

func (u *unpacker) totalSize() {
	if size := u.fixed(4); size != uint64(len(u.window)) {
		u.corrupt("it claims %d bytes, and has %d", size, len(u.window))
	}
}

func (u *unpacker) oldLength(first byte) uint64 {
	if first == packedLong {
		return u.fixed(4)
	}
	return uint64(first)
}

func (u *unpacker) listpack(each func([]byte)) {
	count := u.beginListpack()
	for u.hasEntry() {
		each(u.entryText())
	}
	u.endListpack(count)
}

// beginListpack returns how many entries the listpack claims to have.
func (u *unpacker) beginListpack() (count uint64) {
	u.totalSize()
	return u.fixed(2)
}

func (u *unpacker) hasEntry() bool { return u.at < len(u.window) && u.window[u.at] != packedEnd }

func (u *unpacker) endListpack(count uint64) {
	u.byte()
	u.checkCount(count, u.found)
}

// entry reads an entry of a listpack, which is a string or else a number.
func (u *unpacker) entry() (text []byte, n int64, isText bool) {
	u.found++
	start := u.at
	if len(u.window)-start >= 8 { // the usual entries fit in one word, but for a string's bytes
		word := binary.LittleEndian.Uint64(u.window[start:])
		switch first := byte(word); {
		case first < 0x80:
			u.at = start + 2
			return nil, int64(first), false
		case first < 0xc0:
			if end := start + 1 + int(first&0x3f); end < len(u.window) {
				u.at = end + 1
				return u.window[start+1 : end], 0, true
			}
		case first < 0xe0:
			u.at = start + 3
			return nil, signExtend(uint64(bits.ReverseBytes16(uint16(word))), 13), false
		case 0xf1 <= first && first <= 0xf3:
			size := int(first-0xf1) + 2
			u.at = start + size + 2
			return nil, signExtend(word>>8, 8*size), false
		}
	}
	return u.anyEntry()
}

func (u *unpacker) anyEntry() (text []byte, n int64, isText bool) {
	start := u.at
	switch first := u.byte(); {
	case first < 0x80:
		n = int64(first)
	case first < 0xc0:
		text, isText = u.take(uint64(first&0x3f)), true
	case first < 0xe0:
		n = signExtend(uint64(first)<<8|uint64(u.byte()), 13)
	case first < 0xf0:
		text, isText = u.take(uint64(first&0xf)<<8|uint64(u.byte())), true
	case first == 0xf0:
		text, isText = u.take(u.fixed(4)), true
	case first < 0xf4:
		size := int(first-0xf1) + 2
		n = signExtend(u.fixed(size), 8*size)
	case first == 0xf4:
		n = int64(u.fixed(8))
	default:
		u.corrupt("no listpack entry begins with the byte %#x", first)
	}
	u.take(uint64(backLengthWidth(u.at - start)))
	return text, n, isText
}

// entryText reads an entry of a listpack as a string, which is valid until the next.
func (u *unpacker) entryText() []byte {
	text, n, isText := u.entry()
	if isText {
		return text
	}
	return u.number(n)
}

// entryInt reads an entry of a listpack that must be a number.
func (u *unpacker) entryInt() int64 {
	text, n, isText := u.entry()
	if isText {
		return u.integer(text)
	}
	return n
}

func (u *unpacker) ziplist(each func([]byte)) {
	u.totalSize()
	u.fixed(4) // where the last entry is
	u.entries(u.fixed(2), func(first byte) {
		u.oldLength(first) // of the entry before
		each(u.ziplistElement(u.byte()))
	})
}

func (u *unpacker) ziplistElement(first byte) []byte {
	switch {
	case first <= length32:
		return u.take(u.lengthAfter(first))
	case first == 0xc0, first == 0xd0, first == 0xe0:
		return u.signed(2 << (first>>4 - 0xc))
	case first == 0xf0:
		return u.signed(3)
	case first == 0xfe:
		return u.signed(1)
	case first > 0xf0 && first < 0xfe:
		return u.number(int64(first - 0xf1))
	}
	u.corrupt("no ziplist entry has the encoding %#x", first)
	return nil
}

func (u *unpacker) zipmap(each func([]byte)) {
	count := u.fixed(1)
	if count >= packedLong {
		count = unknownCount
	}
	u.entries(count, func(first byte) {
		each(u.take(u.oldLength(first)))
		size, padding := u.oldLength(u.byte()), u.fixed(1)
		each(u.take(size))
		u.take(padding)
	})
}

func (u *unpacker) intset(each func([]byte)) {
	width, count := u.fixed(4), u.fixed(4)
	if width != 2 && width != 4 && width != 8 {
		u.corrupt("an intset has members of %d bytes", width)
	}
	for ; count > 0 && u.err == nil; count-- {
		each(u.signed(int(width)))
	}
}
