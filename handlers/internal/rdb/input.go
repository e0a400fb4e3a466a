package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// An input reads the format's numbers and strings. It works in the source's own
// buffer, and takes from it only what it has read. The first error sticks, and
// reads then return zeros, so a loop must check err, but nothing else need.
type input struct {
	host   *router.Host  // set where reading is part of a command, and must yield
	source *bufio.Reader // nil if the window is all there is
	window []byte
	at     int    // in the window
	passed int64  // bytes before the window
	crc    uint64 // of those
	err    error

	compressed []byte
}

func (in *input) offset() int64 { return in.passed + int64(in.at) }

func (in *input) fail(err error) {
	if in.err == nil {
		in.err = &Error{in.offset(), err}
		in.window = in.window[:in.at]
	}
}

func (in *input) corrupt(format string, args ...any) {
	in.fail(fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, args...)))
}

// consume takes what has been read from the source, and into the checksum.
func (in *input) consume() {
	in.crc = checksum(in.crc, in.window[:in.at])
	_, _ = in.source.Discard(in.at) // they are buffered
	in.passed, in.window, in.at = in.offset(), nil, 0
}

// refill replaces a window that has been read to its end.
func (in *input) refill() bool {
	if in.source == nil {
		in.fail(io.ErrUnexpectedEOF)
	}
	if in.err != nil {
		return false
	}
	in.consume()
	if _, err := in.source.Peek(1); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		in.fail(err)
		return false
	}
	in.window, _ = in.source.Peek(in.source.Buffered())
	return true
}

func (in *input) byte() byte {
	if in.at == len(in.window) && !in.refill() {
		return 0
	}
	in.at++
	return in.window[in.at-1]
}

// bytes appends n bytes to dst, which grows only as they arrive.
func (in *input) bytes(dst []byte, n int) []byte {
	for n > 0 && (in.at < len(in.window) || in.refill()) {
		some := min(n, len(in.window)-in.at)
		if in.host != nil {
			dst = router.AppendBytes(in.host, dst, in.window[in.at:in.at+some])
		} else {
			dst = append(dst, in.window[in.at:in.at+some]...)
		}
		in.at, n = in.at+some, n-some
	}
	return dst
}

func (in *input) yield() {
	if in.host != nil {
		in.host.Yield()
	}
}

// add is append, and yields if the input does.
func add[T any](in *input, s []T, v T) []T {
	if in.host != nil {
		return router.Append(in.host, s, v)
	}
	return append(s, v)
}

// fixed reads a little-endian number of up to 8 bytes.
func (in *input) fixed(size int) uint64 {
	var b [8]byte
	in.bytes(b[:0], size)
	return binary.LittleEndian.Uint64(b[:])
}

func (in *input) length() uint64 { return in.lengthAfter(in.byte()) }

func (in *input) lengthAfter(first byte) uint64 {
	switch {
	case first < length14:
		return uint64(first)
	case first < length32:
		return uint64(first-length14)<<8 | uint64(in.byte())
	case first == length32:
		return uint64(bits.ReverseBytes32(uint32(in.fixed(4))))
	case first == length64:
		return bits.ReverseBytes64(in.fixed(8))
	}
	in.corrupt("no length begins with the byte %#x", first)
	return 0
}

// times reads a count, and calls each that often, or until there is an error.
func (in *input) times(each func()) {
	for n := in.length(); n > 0 && in.err == nil; n-- {
		each()
	}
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
func (in *input) string(dst []byte) []byte {
	switch first := in.byte(); first {
	case stringInt8, stringInt16, stringInt32:
		size := 1 << (first - stringInt8)
		return strconv.AppendInt(dst, signExtend(in.fixed(size), 8*size), 10)
	case stringLZF:
		packed, size := in.size(in.length()), in.size(in.length())
		in.compressed = in.bytes(in.compressed[:0], packed)
		dst, ok := decompress(dst, in.compressed, size)
		if !ok {
			in.corrupt("an LZF string does not decompress to its %d bytes", size)
		}
		return dst
	default:
		return in.bytes(dst, in.size(in.lengthAfter(first)))
	}
}

func signExtend(n uint64, width int) int64 { return int64(n<<(64-width)) >> (64 - width) }

// decompress appends to dst the size bytes that src holds in the LZF format: a
// series of literal runs, and of copies from earlier in the output.
func decompress(dst, src []byte, size int) (_ []byte, ok bool) {
	start := len(dst)
	for len(src) > 0 && len(dst)-start < size {
		control := int(src[0])
		n := control >> 5
		src = src[1:]
		if n == 0 {
			if control >= len(src) {
				return dst, false
			}
			dst, src = append(dst, src[:control+1]...), src[control+1:]
			continue
		}
		if n == 7 && len(src) > 0 {
			n, src = n+int(src[0]), src[1:]
		}
		if len(src) == 0 {
			return dst, false
		}
		from := len(dst) - 1 - (control&31<<8 | int(src[0]))
		src = src[1:]
		if from < start {
			return dst, false
		}
		for n += 2; n > 0; { // a copy may run into its own output
			some := min(n, len(dst)-from)
			dst, n = append(dst, dst[from:from+some]...), n-some
		}
	}
	return dst, len(src) == 0 && len(dst)-start == size
}
