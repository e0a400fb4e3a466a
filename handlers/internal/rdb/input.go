package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"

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

	limits
	stepped              int // see step
	compressed, inflated []byte
}

func (in *input) offset() int64 { return in.passed + int64(in.at) }

func (in *input) fail(err error) { in.stop(&Error{in.offset(), err}) }

// stop is fail for an error that is no fault of the input, or has an offset of its own.
func (in *input) stop(err error) {
	if in.err == nil {
		in.err = err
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

// bytes appends a few bytes to dst.
func (in *input) bytes(dst []byte, n int) []byte {
	for n > 0 && (in.at < len(in.window) || in.refill()) {
		some := min(n, len(in.window)-in.at)
		dst = append(dst, in.window[in.at:in.at+some]...)
		in.at, n = in.at+some, n-some
	}
	return dst
}

func (in *input) yield() {
	if in.host != nil {
		in.host.Yield()
	}
}

// step counts the work on one element, and yields now and then.
func (in *input) step() {
	in.stepped++
	if in.stepped%256 == 0 {
		in.yield()
	}
}

// fixed reads a little-endian number of up to 8 bytes.
func (in *input) fixed(size int) (n uint64) {
	if len(in.window)-in.at >= 8 {
		n = binary.LittleEndian.Uint64(in.window[in.at:])
		in.at += size
		return n & (1<<(8*size) - 1)
	}
	for i := range size {
		n |= uint64(in.byte()) << (8 * i)
	}
	return n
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
		in.step()
		each()
	}
}

func signExtend(n uint64, width int) int64 { return int64(n<<(64-width)) >> (64 - width) }
