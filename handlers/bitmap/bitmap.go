// Package bitmap serves the commands on the bits of strings. Bit 0 is the high
// bit of the first byte, and a string reads as zeros past its end.
package bitmap

import (
	"errors"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Plugin returns the bit commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	router.AddType(r, "offset", func(word []byte) (int64, error) { return parseOffset(word, 1) })
	router.AddType(r, "bit", parseBit)
	router.AddType(r, "sought", parseSought)
	r = r.Sub("", router.Categories("bitmap"), router.Yields())
	fast, writes, summary := router.Flags(router.Fast), router.Writes(), router.Summary
	syntax := router.Mismatch(func([]byte) error { return router.ErrSyntax })

	r.Handle("getbit :group :key<key> :offset<offset>", getBit, fast, summary("Return one bit of a string."))
	r.Handle("setbit :group :key<key> :offset<offset> :value<bit>", setBit, writes,
		summary("Set or clear one bit of a string, and return what it was."))
	r.Handle("bitcount :group :key<key> [:start<int> :end<int> [:unit<byte|bit>]]", bitCount, syntax,
		summary("Count the bits that are set."))
	r.Handle("bitpos :group :key<key> :bit<sought> [:start<int> [:end<int> [:unit<byte|bit>]]]", bitPos, syntax,
		summary("Find the first bit that is set, or the first that is clear."))
	r.Handle("bitop :group :operation<and|or|xor|not> :destination<key> *keys<key>", bitOp, writes,
		summary("Combine strings bit by bit, and store the result."))
	r.Handle("bitfield :group :key<key> [*operations]", bitField, writes,
		summary("Read and change integers of any width in a string, with GET, SET, INCRBY and OVERFLOW."))
	r.Handle("bitfield_ro :group :key<key> [*operations]", bitField, fast,
		summary("Read integers of any width in a string, with GET."))
}

// parseOffset reads a number of steps, and returns it in bits.
func parseOffset(word []byte, step int64) (int64, error) {
	n, err := router.ParseInt(word)
	if err != nil || n < 0 || n > (8*cache.MaxStringLen-1)/step {
		return 0, errors.New("bit offset is not an integer or out of range")
	}
	return n * step, nil
}

func parseBit(word []byte) (int64, error) {
	if s := string(word); s != "0" && s != "1" {
		return 0, errors.New("bit is not an integer or out of range")
	}
	return int64(word[0] - '0'), nil
}

func parseSought(word []byte) (int64, error) {
	n, err := router.ParseInt(word)
	if n != 0 && n != 1 {
		return 0, errors.New("The bit argument must be 1 or 0.")
	}
	return n, err
}

func getBit(c *router.Context) error {
	value, _, err := c.Cache().View(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(cache.BitField{Offset: c.Int("offset"), Width: 1}.Read(value)))
}

func setBit(c *router.Context) error {
	bit := []cache.BitField{{Offset: c.Int("offset"), Width: 1}}
	return c.Cache().UpdateBits(c.Bytes("key"), bit, func(_ int, old uint64) uint64 {
		c.Reply().Int(int64(old))
		return uint64(c.Int("value"))
	})
}
