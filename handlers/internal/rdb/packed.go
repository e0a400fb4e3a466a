package rdb

import "strconv"

// An unpacker reads the containers that Redis stores as one string. Its errors
// have offsets within that string.
type unpacker struct {
	input
	digits [20]byte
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

func (u *unpacker) number(n int64) []byte { return strconv.AppendInt(u.digits[:0], n, 10) }

func (u *unpacker) signed(size int) []byte { return u.number(signExtend(u.fixed(size), 8*size)) }

// entries calls entry, with its first byte, for each up to the end mark.
func (u *unpacker) entries(count uint64, entry func(first byte)) {
	var found uint64
	for first := u.byte(); first != packedEnd && u.err == nil; first = u.byte() {
		entry(first)
		found++
	}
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
	u.totalSize()
	u.entries(u.fixed(2), func(first byte) {
		start := u.at - 1
		element := u.listpackElement(first)
		u.take(uint64(backLengthWidth(u.at - start)))
		each(element)
	})
}

func (u *unpacker) listpackElement(first byte) []byte {
	switch low := uint64(first); {
	case first < 0x80:
		return u.number(int64(first))
	case first < 0xc0:
		return u.take(low & 0x3f)
	case first < 0xe0:
		return u.number(signExtend(low<<8|u.fixed(1), 13))
	case first < 0xf0:
		return u.take(low&0xf<<8 | u.fixed(1))
	case first == 0xf0:
		return u.take(u.fixed(4))
	case first < 0xf4:
		return u.signed(int(first-0xf1) + 2)
	case first == 0xf4:
		return u.signed(8)
	}
	u.corrupt("no listpack entry begins with the byte %#x", first)
	return nil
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
