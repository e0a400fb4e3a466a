package hyperloglog

// This file has the format of a sketch.
//
// Its header is "HYLL", a byte for the encoding, three unused ones, and a cached count in eight,
// whose top bit says that it is stale. Dense registers are six bits each, lowest bits first.
// Sparse ones are in runs:
//
//	00nnnnnn           n+1 zeros
//	01nnnnnn nnnnnnnn  n+1 zeros
//	1vvvvvnn           n+1 times the value v+1

import (
	"encoding/binary"

	"github.com/respmux/respmux/router"
)

const (
	indexBits     = 14
	registerCount = 1 << indexBits

	magic                         = "HYLL"
	headerSize                    = 16
	encodingAt                    = 4
	denseEncoding, sparseEncoding = 0, 1
	staleAt, staleBit             = 15, 0x80
	denseSize                     = headerSize + registerCount*6/8
)

var (
	errNotSketch = router.Errorf("WRONGTYPE", "Key is not a valid HyperLogLog string value.")
	errCorrupt   = router.Errorf("INVALIDOBJ", "Corrupted HLL object detected")
)

// A sketch is a stored string. The nil sketch is that of an absent key.
type sketch []byte

func (s sketch) check() error {
	if len(s) < headerSize || string(s[:len(magic)]) != magic || s[encodingAt] > sparseEncoding || s.isDense() && len(s) != denseSize {
		return errNotSketch
	}
	return nil
}

func (s sketch) isDense() bool  { return s != nil && s[encodingAt] == denseEncoding }
func (s sketch) isCached() bool { return s[staleAt]&staleBit == 0 }
func (s sketch) cached() int64  { return int64(binary.LittleEndian.Uint64(s[8:])) }

// header returns that of a sketch which follows this one.
func (s sketch) header(encoding byte, capacity int) sketch {
	next := make(sketch, headerSize, capacity)
	copy(next, s)
	copy(next, magic)
	next[encodingAt] = encoding
	next[staleAt] |= staleBit
	return next
}

type dense []byte

func (d dense) at(i int) byte {
	three := d[i/4*3:]
	return byte((uint32(three[0])|uint32(three[1])<<8|uint32(three[2])<<16)>>(i%4*6)) & 63
}

func (d dense) set(i int, value byte) {
	three, shift := d[i/4*3:], i%4*6
	bits := (uint32(three[0])|uint32(three[1])<<8|uint32(three[2])<<16)&^(63<<shift) | uint32(value)<<shift
	three[0], three[1], three[2] = byte(bits), byte(bits>>8), byte(bits>>16)
}

// A register is one counter's number, and a value for it.
type register struct {
	index int
	value byte
}

// with returns a sketch whose registers are at least those given, or nil if s is such a sketch.
func (s sketch) with(raised []register, yield func()) (sketch, error) {
	if s.isDense() {
		for i, r := range raised {
			if r.value > dense(s[headerSize:]).at(r.index) {
				return append(s.header(denseEncoding, denseSize), s[headerSize:]...).raiseDense(raised[i:], yield), nil
			}
			yield()
		}
		return nil, nil
	}
	runs, err := s.decodeSparse()
	if err != nil {
		return nil, err
	}
	changed := s == nil
	for i, r := range raised {
		wasLower, fits := runs.raise(r)
		if !fits {
			next := s.header(denseEncoding, denseSize)[:denseSize]
			runs.each(func(r register) { dense(next[headerSize:]).set(r.index, r.value) })
			return next.raiseDense(raised[i:], yield), nil
		}
		changed = changed || wasLower
		yield()
	}
	if !changed {
		return nil, nil
	}
	return runs.appendTo(s.header(sparseEncoding, runs.size)), nil
}

// raiseDense changes a dense sketch in place.
func (s sketch) raiseDense(raised []register, yield func()) sketch {
	d := dense(s[headerSize:])
	for _, r := range raised {
		if r.value > d.at(r.index) {
			d.set(r.index, r.value)
		}
		yield()
	}
	return s
}

// registers holds one in each byte.
type registers [registerCount]byte

func (all *registers) merge(s sketch) error {
	if !s.isDense() {
		runs, err := s.decodeSparse()
		runs.each(func(r register) { all[r.index] = max(all[r.index], r.value) })
		return err
	}
	for i := range all {
		all[i] = max(all[i], dense(s[headerSize:]).at(i))
	}
	return nil
}

// encode returns the sketch that follows old, which has been merged.
func (all *registers) encode(old sketch, mustBeDense bool, yield func()) sketch {
	if mustBeDense {
		next := old.header(denseEncoding, denseSize)[:denseSize]
		for i, value := range all {
			dense(next[headerSize:]).set(i, value)
		}
		return next
	}
	var set []register
	for i, value := range all {
		if value != 0 {
			set = append(set, register{i, value})
		}
	}
	if next, _ := old.with(set, yield); next != nil {
		return next
	}
	return append(old.header(sparseEncoding, len(old)), old[headerSize:]...)
}
