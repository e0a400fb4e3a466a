package bitmap

import (
	"encoding/binary"
	"math/bits"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func bitCount(c *router.Context) error {
	value, _, err := c.Cache().View(c.Bytes("key"))
	if err != nil {
		return err
	}
	if first := c.Int("start"); first < 0 && c.Int("end") < first {
		return c.ReplyInt(0)
	}
	start, end := readSpan(c, value)
	var n int64
	for ; end-start > 8*piece; start += 8 * piece {
		n += countOnes(value, start, start+8*piece)
		c.Yield()
	}
	return c.ReplyInt(n + countOnes(value, start, end))
}

func bitPos(c *router.Context) error {
	value, ok, err := c.Cache().View(c.Bytes("key"))
	if err != nil {
		return err
	}
	bit := c.Int("bit")
	if !ok && bit == 0 {
		return c.ReplyInt(0)
	}
	start, end := readSpan(c, value)
	at := start
	for {
		until := min(at+8*piece, end)
		at = findBit(value, byte(bit), at, until)
		if at < until || until == end {
			break
		}
		c.Yield()
	}
	// With no end given, the search for a 0 goes on into the zeros past the string.
	if at < end || start < end && bit == 0 && !c.Has("end") {
		return c.ReplyInt(at)
	}
	return c.ReplyInt(-1)
}

// readSpan returns the command's range of value, in bits and half-open.
func readSpan(c *router.Context, value []byte) (start, end int64) {
	unit := int64(8)
	if c.String("unit") == "bit" {
		unit = 1
	}
	start, end = args.StringSpan(c.Int("start"), c.IntOr("end", -1), 8*int64(len(value))/unit)
	return start * unit, end * unit
}

func countOnes(value []byte, start, end int64) int64 {
	if start == end {
		return 0
	}
	last := end - 1
	b := value[start/8 : last/8+1]
	n := -bits.OnesCount8(b[0]>>(8-start%8)) - bits.OnesCount8(b[len(b)-1]<<(last%8+1)) // those outside
	for ; len(b) >= 32; b = b[32:] {
		n += ones(b[0:8]) + ones(b[8:16]) + ones(b[16:24]) + ones(b[24:32])
	}
	for _, c := range b {
		n += bits.OnesCount8(c)
	}
	return int64(n)
}

func ones(word []byte) int { return bits.OnesCount64(binary.NativeEndian.Uint64(word)) }

// findBit returns the first place from start that has the bit, or else end.
func findBit(value []byte, bit byte, start, end int64) int64 {
	other := uint64(bit) - 1 // a word that lacks the bit
	b, mask := value[start/8:(end+7)/8], byte(0xff)>>(start%8)
	for i := 0; i < len(b); i, mask = i+1, 0xff {
		if found := (b[i] ^ byte(other)) & mask; found != 0 {
			return min((start/8+int64(i))*8+int64(bits.LeadingZeros8(found)), end)
		}
		for i+9 <= len(b) && binary.NativeEndian.Uint64(b[i+1:]) == other {
			i += 8
		}
	}
	return end
}
