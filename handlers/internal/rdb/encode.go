package rdb

import (
	"encoding/binary"
	"math"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

const (
	chunkSize  = 64 << 10
	chunkSlack = 64 // for the lengths and numbers between two strings
)

// An encoder appends to buf. Collections take the plain encodings, which every
// Redis converts as it loads, and nothing is compressed: this runs on the consumer.
type encoder struct {
	buf []byte
	// spill, if it is set, takes a full chunk and returns an empty one.
	spill func(full []byte) []byte
	// yield, if it is set, is called during long work that fills no chunk.
	yield func()
}

func (e *encoder) byte(b byte) { e.buf = append(e.buf, b) }

func (e *encoder) uint64(n uint64) { e.buf = binary.LittleEndian.AppendUint64(e.buf, n) }

func (e *encoder) length(n uint64) {
	switch {
	case n < 1<<6:
		e.byte(byte(n))
	case n < 1<<14:
		e.buf = append(e.buf, length14|byte(n>>8), byte(n))
	case n < 1<<32:
		e.buf = binary.BigEndian.AppendUint32(append(e.buf, length32), uint32(n))
	default:
		e.buf = binary.BigEndian.AppendUint64(append(e.buf, length64), n)
	}
}

func (e *encoder) string(s []byte) {
	if e.integer(s) {
		s = nil
	} else {
		e.length(uint64(len(s)))
	}
	e.raw(s)
}

func (e *encoder) raw(s []byte) {
	for e.spill != nil && len(e.buf)+len(s) > chunkSize {
		n := max(chunkSize-len(e.buf), 0)
		e.buf, s = e.spill(append(e.buf, s[:n]...)), s[n:]
	}
	e.buf = append(e.buf, s...)
}

// integer writes s as a number, if it spells one of 32 bits.
func (e *encoder) integer(s []byte) bool {
	if len(s) == 0 || len(s) > len("-2147483648") || s[0] > '9' {
		return false
	}
	switch n, err := router.ParseInt(s); {
	case err != nil || n != int64(int32(n)):
		return false
	case n == int64(int8(n)):
		e.buf = append(e.buf, stringInt8, byte(n))
	case n == int64(int16(n)):
		e.buf = binary.LittleEndian.AppendUint16(append(e.buf, stringInt16), uint16(n))
	default:
		e.buf = binary.LittleEndian.AppendUint32(append(e.buf, stringInt32), uint32(n))
	}
	return true
}

func (e *encoder) aux(name, value string) {
	e.byte(opAux)
	e.string([]byte(name))
	e.string([]byte(value))
}

func (e *encoder) item(it *cache.Item) {
	if it.ExpiresAt != 0 {
		e.byte(opExpiryMillis)
		e.uint64(uint64(it.ExpiresAt))
	}
	code := itemCode(it)
	e.byte(code)
	e.string(it.Key)
	e.value(code, it)
}

func itemCode(it *cache.Item) byte {
	if it.Type == cache.TypeHash && soonestField(it) != 0 {
		return typeHashExpiring
	}
	return typeCode(it.Type)
}

func typeCode(t cache.Type) byte {
	switch t {
	case cache.TypeString:
		return typeString
	case cache.TypeList:
		return typeList
	case cache.TypeSet:
		return typeSet
	case cache.TypeHash:
		return typeHash
	case cache.TypeZSet:
		return typeZSet
	case cache.TypeStream:
		return typeStream2
	}
	return typeModule
}

func (e *encoder) value(code byte, it *cache.Item) {
	switch code {
	case typeString:
		e.words(it)
	case typeList, typeSet, typeHash:
		e.length(uint64(it.Len()))
		e.words(it)
	case typeZSet:
		e.length(uint64(it.Len()))
		for member, score := range it.Scored() {
			e.string(member)
			e.uint64(math.Float64bits(score))
		}
	case typeHashExpiring:
		e.expiringHash(it)
	case typeStream2:
		e.stream(it.Stream())
	default:
		e.custom(it)
	}
}

func (e *encoder) words(it *cache.Item) {
	for word := range it.Words() {
		e.string(word)
	}
}

func (e *encoder) custom(it *cache.Item) {
	e.length(ownModuleID())
	e.length(moduleString)
	e.string([]byte(it.StoredType()))
	e.length(moduleString)
	e.words(it)
	e.length(moduleEnd)
}
