// Package pack encodes a sequence of byte strings in one slice. Each element
// is its length, as an unsigned varint, followed by its bytes, so an element
// under 128 bytes long costs one byte more than its content.
//
// The functions trust their input: a sequence is only ever made by this
// package. The elements they return alias the sequence.
package pack

import (
	"encoding/binary"
	"math/bits"
)

// Size returns how many bytes an element of n bytes takes in a sequence.
func Size(n int) int {
	return n + (bits.Len(uint(n)|1)+6)/7
}

// Put writes elem at the start of dst, which has room for it, and returns the
// number of bytes written.
func Put(dst, elem []byte) int {
	n := binary.PutUvarint(dst, uint64(len(elem)))
	return n + copy(dst[n:n+len(elem)], elem)
}

// Next splits a sequence that is not empty into its first element and the rest.
func Next(seq []byte) (elem, rest []byte) {
	start, n := 0, 0
	for shift := 0; ; shift += 7 {
		b := seq[start]
		start++
		n |= int(b&0x7f) << (shift & 63)
		if b < 0x80 {
			return seq[start : start+n : start+n], seq[start+n:]
		}
	}
}

// Find returns the offset of the first element equal to elem, or -1. It reads
// seq as records of stride elements and compares only the first of each, so a
// stride of 2 searches the keys of key-value pairs.
func Find(seq, elem []byte, stride int) int {
	for rest := seq; len(rest) > 0; {
		first, after := Next(rest)
		if same(first, elem) {
			return len(seq) - len(rest)
		}
		for range stride - 1 {
			_, after = Next(after)
		}
		rest = after
	}
	return -1
}

// same looks at the last byte first, where names with a common prefix differ.
func same(a, b []byte) bool {
	n := len(a)
	return n == len(b) && (n == 0 || a[n-1] == b[n-1] && string(a) == string(b))
}
