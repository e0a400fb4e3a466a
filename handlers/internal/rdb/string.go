package rdb

// This file reads strings, and takes the memory for them.

import (
	"io"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// limits bound what a client's payload makes an input hold. The zero value sets none.
type limits struct {
	most    int64           // bytes of any one string, and of the value
	reserve func(int) error // is asked for each large buffer, which is kept until the end
}

// largeBuffer is the size from which a buffer is charged to the client, and made off the consumer.
const largeBuffer = 512 << 10

// afford fails the input if so many bytes are more than it may expand to.
func (in *input) afford(bytes int) {
	if in.most > 0 && int64(bytes) > in.most {
		in.stop(cache.ErrOOM)
	}
}

// grow returns dst with room for n more bytes, unless there is an error.
func (in *input) grow(dst []byte, n int) []byte {
	if n <= cap(dst)-len(dst) || in.err != nil {
		return dst
	}
	size := len(dst) + n + max(min(len(dst), batchBytes), len(dst)/4, 64)
	if size < largeBuffer || in.host == nil {
		return append(make([]byte, 0, size), dst...)
	}
	if in.reserve != nil {
		if err := in.reserve(size - cap(dst)); err != nil {
			in.stop(err)
			return dst
		}
	}
	return growAside(in.host, dst, size)
}

func growAside(h *router.Host, dst []byte, size int) (grown []byte) {
	h.Await(func() { grown = append(make([]byte, 0, size), dst...) })
	return grown
}

// append is the built-in append, within the limits, and yields while it copies much.
func (in *input) append(dst, src []byte) []byte {
	dst = in.grow(dst, len(src))
	for in.err == nil && len(src) > chunkSize {
		dst, src = append(dst, src[:chunkSize]...), src[chunkSize:]
		in.yield()
	}
	if in.err != nil {
		return dst
	}
	in.step()
	return append(dst, src...)
}

// A stringHead is what comes before a string's bytes.
type stringHead struct {
	form         byte // its first byte, if the string is a number or is compressed; or else 0
	size, packed int  // its length, and the bytes that follow the head
}

// stringHead checks the lengths that a string claims, as far as that needs none of its bytes.
func (in *input) stringHead() (h stringHead) {
	switch first := in.byte(); first {
	case stringInt8, stringInt16, stringInt32:
		h.form, h.packed = first, 1<<(first-stringInt8)
	case stringLZF:
		h.form, h.packed, h.size = first, in.size(in.length()), in.size(in.length())
		if h.size > lzfRatio*h.packed || h.packed > 2*h.size {
			in.badLZF(h)
		}
	default:
		h.size = in.size(in.lengthAfter(first))
		h.packed = h.size
	}
	if in.source == nil && h.packed > len(in.window)-in.at {
		in.at = len(in.window)
		in.fail(io.ErrUnexpectedEOF)
	}
	if in.err != nil {
		return stringHead{}
	}
	return h
}

// size checks the length of a string.
func (in *input) size(n uint64) int {
	// A packed node may hold the longest string, and a little more.
	if n > 2*cache.MaxStringLen {
		in.corrupt("a string claims to have %d bytes", n)
		return 0
	}
	return int(n)
}

// string appends a string, in any of its encodings, to dst.
func (in *input) string(dst []byte) []byte { return in.stringBody(dst, in.stringHead()) }

// inPlace reads a string without copying it, if the input is all in memory and has it as it is.
func (in *input) inPlace(h stringHead) (s []byte, ok bool) {
	if in.source != nil || h.form != 0 {
		return nil, false
	}
	in.at += h.size
	return in.window[in.at-h.size : in.at : in.at], true
}

func (in *input) stringBody(dst []byte, h stringHead) []byte {
	switch {
	case h.size > chunkSize:
		return in.longString(dst, h)
	case h.form == 0:
		return in.bytes(in.grow(dst, h.size), h.size)
	case h.form == stringLZF:
		return in.inflate(dst, h)
	}
	return strconv.AppendInt(in.grow(dst, len("-2147483648")), signExtend(in.fixed(h.packed), 8*h.packed), 10)
}

// longString takes memory in step with the bytes that have arrived, and never for a mere claim.
func (in *input) longString(dst []byte, h stringHead) []byte {
	in.afford(h.size)
	start := len(dst)
	in.pieces(h, func(piece []byte) {
		if arrived := len(dst) - start + len(piece); len(piece) > cap(dst)-len(dst) {
			want := h.size - (len(dst) - start)
			if in.source != nil && h.size > 32*max(arrived, chunkSize) {
				want = 8 * max(arrived, chunkSize)
			}
			dst = in.grow(dst, want)
		}
		dst = in.append(dst, piece)
	})
	return dst
}

// pieces gives each the bytes of a string, about a chunk at a time, valid during the call.
func (in *input) pieces(h stringHead, each func([]byte)) {
	if h.form == stringLZF {
		in.inflatePieces(h, each)
		return
	}
	if h.form != 0 {
		each(in.stringBody(nil, h))
		return
	}
	for left := h.size; left > 0 && (in.at < len(in.window) || in.refill()); {
		some := min(left, len(in.window)-in.at, chunkSize)
		in.at, left = in.at+some, left-some
		each(in.window[in.at-some : in.at])
		in.yield()
	}
}
