package rdb

import (
	"encoding/binary"

	"github.com/respmux/respmux/router"
)

// A packer has the elements of a listpack that is being written.
type packer struct {
	data  []byte
	count int
}

func (l *packer) int(n int64) {
	start := len(l.data)
	switch {
	case 0 <= n && n < 1<<7:
		l.data = append(l.data, byte(n))
	case -1<<12 <= n && n < 1<<12:
		l.data = append(l.data, 0xc0|byte(n>>8)&0x1f, byte(n))
	case n == int64(int32(n)):
		l.data = binary.LittleEndian.AppendUint32(append(l.data, 0xf3), uint32(n))
	default:
		l.data = binary.LittleEndian.AppendUint64(append(l.data, 0xf4), uint64(n))
	}
	l.endElement(start)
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
		l.data = append(l.data, 0x80|byte(n))
	case n < 1<<12:
		l.data = append(l.data, 0xe0|byte(n>>8), byte(n))
	default:
		l.data = binary.LittleEndian.AppendUint32(append(l.data, 0xf0), uint32(n))
	}
	l.data = append(l.data, s...)
	l.endElement(start)
}

// endElement adds the element's size, for reading backward.
func (l *packer) endElement(start int) {
	size := len(l.data) - start
	width := backLengthWidth(size)
	l.data = append(l.data, byte(size>>(7*(width-1))))
	for i := width - 2; i >= 0; i-- {
		l.data = append(l.data, 0x80|byte(size>>(7*i)))
	}
	l.count++
}

// joined returns a whole listpack, of these elements and then others.
func (l *packer) joined(rest *packer) []byte {
	size := 6 + len(l.data) + len(rest.data) + 1
	whole := binary.LittleEndian.AppendUint32(make([]byte, 0, size), uint32(size))
	whole = binary.LittleEndian.AppendUint16(whole, uint16(min(l.count+rest.count, unknownCount)))
	return append(append(append(whole, l.data...), rest.data...), packedEnd)
}

// backLengthWidth is the number of bytes, of seven bits each, in which an element's size follows it.
func backLengthWidth(size int) int {
	width := 1
	for _, limit := range [...]int{1 << 7, 1<<14 - 1, 1<<21 - 1, 1<<28 - 1} {
		if size >= limit {
			width++
		}
	}
	return width
}
