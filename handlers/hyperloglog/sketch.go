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
	"slices"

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

	maxSparseSize  = 3000
	maxSparseValue = 32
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

// sparse returns the registers of a sparse sketch that are not zero, in order.
func (s sketch) sparse() (set []register, err error) {
	if s == nil {
		return nil, nil
	}
	index := 0
	for runs := s[headerSize:]; len(runs) > 0 && index <= registerCount; runs = runs[1:] {
		switch first := runs[0]; {
		case first >= 0x80:
			for range first&3 + 1 {
				set, index = append(set, register{index, first>>2&31 + 1}), index+1
			}
		case first < 0x40:
			index += int(first) + 1
		case len(runs) == 1:
			return nil, errCorrupt
		default:
			index, runs = index+int(first&0x3f)<<8+int(runs[1])+1, runs[1:]
		}
	}
	if index != registerCount {
		return nil, errCorrupt
	}
	return set, nil
}

// encodeSparse returns a sketch with the given registers, unless they need the dense encoding.
func (s sketch) encodeSparse(set []register) (next sketch, ok bool) {
	next, index := s.header(sparseEncoding, min(headerSize+2+3*len(set), maxSparseSize+4)), 0
	skipTo := func(end int) {
		if n := end - index - 1; n >= 0x40 {
			next = append(next, 0x40|byte(n>>8), byte(n))
		} else if n >= 0 {
			next = append(next, byte(n))
		}
	}
	for len(set) > 0 {
		first, n := set[0], 1
		if first.value > maxSparseValue || len(next) > maxSparseSize {
			return nil, false
		}
		for n < min(4, len(set)) && set[n] == (register{first.index + n, first.value}) {
			n++
		}
		skipTo(first.index)
		next, index, set = append(next, 0x80|(first.value-1)<<2|byte(n-1)), first.index+n, set[n:]
	}
	skipTo(registerCount)
	return next, len(next) <= maxSparseSize
}

// with returns a sketch whose registers are at least those given, and whether it differs from s.
func (s sketch) with(raised []register, yield func()) (next sketch, changed bool, err error) {
	const few = 64
	if s.isDense() {
		next, changed = s.raiseDense(slices.Clone(s[headerSize:]), raised, yield)
		return next, changed, nil
	}
	set, err := s.sparse()
	if err != nil {
		return nil, false, err
	}
	changed = s == nil
	if len(raised) > few {
		all := new(registers)
		all.raise(set, yield)
		changed = all.raise(raised, yield) || changed
		return all.encode(s, false), changed, nil
	}
	for _, r := range raised {
		at, found := slices.BinarySearchFunc(set, r.index, func(r register, index int) int { return r.index - index })
		if !found {
			set, changed = slices.Insert(set, at, r), true
		} else if r.value > set[at].value {
			set[at], changed = r, true
		}
	}
	if next, ok := s.encodeSparse(set); ok {
		return next, changed, nil
	}
	next, _ = s.raiseDense(make([]byte, denseSize-headerSize), set, yield)
	return next, changed, nil
}

func (s sketch) raiseDense(d []byte, raised []register, yield func()) (next sketch, changed bool) {
	for _, r := range raised {
		if r.value > dense(d).at(r.index) {
			dense(d).set(r.index, r.value)
			changed = true
		}
		yield()
	}
	return append(s.header(denseEncoding, denseSize), d...), changed
}

// registers holds one in each byte.
type registers [registerCount]byte

func (all *registers) raise(raised []register, yield func()) (changed bool) {
	for _, r := range raised {
		if r.value > all[r.index] {
			all[r.index], changed = r.value, true
		}
		yield()
	}
	return changed
}

func (all *registers) merge(s sketch) error {
	if !s.isDense() {
		set, err := s.sparse()
		all.raise(set, func() {})
		return err
	}
	for i := range all {
		all[i] = max(all[i], dense(s[headerSize:]).at(i))
	}
	return nil
}

// encode returns the sketch that follows old.
func (all *registers) encode(old sketch, mustBeDense bool) sketch {
	var set []register
	for i, value := range all {
		if value != 0 && !mustBeDense {
			set = append(set, register{i, value})
		}
	}
	if next, ok := old.encodeSparse(set); ok && !mustBeDense {
		return next
	}
	next := old.header(denseEncoding, denseSize)[:denseSize]
	for i, value := range all {
		dense(next[headerSize:]).set(i, value)
	}
	return next
}
