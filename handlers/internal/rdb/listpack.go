package rdb

import (
	"encoding/binary"

	"github.com/respmux/respmux/router"
)

// A packer has the elements of a listpack that is being written.
type packer struct {
	data  []byte
	count int
	// out, if it is set, is given the data as it grows, so that a huge listpack is never held.
	out func([]byte)
}

// packerPiece is how much a packer that has an out gathers.
const packerPiece = 4 << 10

func (l *packer) int(n int64) {
	switch { // each ends with its size
	case 0 <= n && n < 1<<7:
		l.data = append(l.data, byte(n), 1)
	case -1<<12 <= n && n < 1<<12:
		l.data = append(l.data, 0xc0|byte(n>>8)&0x1f, byte(n), 2)
	case n == int64(int32(n)):
		l.data = append(l.data, 0xf3, byte(n), byte(n>>8), byte(n>>16), byte(n>>24), 5)
	default:
		l.data = append(binary.LittleEndian.AppendUint64(append(l.data, 0xf4), uint64(n)), 9)
	}
	l.counted()
}

func (l *packer) ints(numbers ...int64) {
	for _, n := range numbers {
		l.int(n)
	}
}

func (l *packer) string(s []byte) {
	if 0 < len(s) && len(s) <= 20 && s[0] <= '9' {
		if n, err := router.ParseInt(s); err == nil {
			l.int(n)
			return
		}
	}
	start := len(l.data)
	switch n := len(s); {
	case n < 1<<6:
		l.data = append(append(append(l.data, 0x80|byte(n)), s...), byte(1+n))
		l.counted()
		return
	case n < 1<<12:
		l.data = append(l.data, 0xe0|byte(n>>8), byte(n))
	default:
		l.data = binary.LittleEndian.AppendUint32(append(l.data, 0xf0), uint32(n))
	}
	size := len(l.data) - start + len(s)
	if l.out != nil && len(s) > packerPiece {
		l.drain()
		l.out(s)
	} else {
		l.data = append(l.data, s...)
	}
	l.endElement(size)
}

// endElement adds the element's size, for reading backward.
func (l *packer) endElement(size int) {
	width := backLengthWidth(size)
	l.data = append(l.data, byte(size>>(7*(width-1))))
	for i := width - 2; i >= 0; i-- {
		l.data = append(l.data, 0x80|byte(size>>(7*i)))
	}
	l.counted()
}

func (l *packer) counted() {
	l.count++
	if l.out != nil && len(l.data) > packerPiece {
		l.drain()
	}
}

func (l *packer) drain() {
	l.out(l.data)
	l.data = l.data[:0]
}

// listpackHead begins a string that is a listpack. Its elements, of so many bytes, and packedEnd must follow.
func (e *encoder) listpackHead(bytes, count int) {
	size := 6 + bytes + 1
	e.length(uint64(size))
	e.buf = binary.LittleEndian.AppendUint32(e.buf, uint32(size))
	e.buf = binary.LittleEndian.AppendUint16(e.buf, uint16(min(count, unknownCount)))
}

// backLengthWidth is the number of bytes, of seven bits each, in which an element's size follows it.
func backLengthWidth(size int) int {
	switch {
	case size < 1<<7:
		return 1
	case size < 1<<14-1:
		return 2
	case size < 1<<21-1:
		return 3
	case size < 1<<28-1:
		return 4
	}
	return 5
}
