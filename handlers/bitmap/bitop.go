package bitmap

import (
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func bitOp(c *router.Context) (err error) {
	store, operation, keys := c.Cache(), c.String("operation"), c.List("keys")
	if operation == "not" && len(keys) != 1 {
		return errors.New("BITOP NOT must be called with a single source key.")
	}
	sources, length, total := router.Grow(c.Host(), [][]byte(nil), len(keys))[:len(keys)], 0, 0
	for i, key := range keys {
		if sources[i], _, err = store.View(key); err != nil {
			return err
		}
		length, total = max(length, len(sources[i])), total+len(sources[i])
	}
	destination := c.Bytes("destination")
	if length == 0 {
		store.Delete(destination)
		return c.ReplyInt(0)
	}
	result := combine(c.Host(), operation, sources, length)
	recipe := func() cache.Recipe {
		words := [][]byte{[]byte("BITOP"), []byte(strings.ToUpper(operation)), destination}
		words = append(router.Grow(c.Host(), words, len(keys)), keys...)
		return cache.Recipe{Words: words, Read: len(keys) + total/256, Written: length / 256}
	}
	if err := store.WithRecipe(recipe, func() error { return store.Set(destination, result) }); err != nil {
		return err
	}
	return c.ReplyInt(int64(length))
}

// piece is how many bytes are worked on between two yields.
const piece = 32 << 10

// combine takes each source as padded with zeros to length.
func combine(h *router.Host, operation string, sources [][]byte, length int) []byte {
	result := router.Grow(h, []byte(nil), length)[:length]
	for i, source := range sources {
		end := len(source)
		if operation == "and" && i > 0 {
			end = length // the rest becomes zeros
		}
		for at := 0; at < end; at += piece {
			h.Yield()
			combinePiece(operation, i == 0, result[at:min(at+piece, length)], source[min(at, len(source)):min(at+piece, len(source))])
		}
		if operation == "and" {
			length = min(length, len(source)) // beyond which all is zero now
		}
	}
	return result
}

func combinePiece(operation string, first bool, dst, src []byte) {
	switch {
	case operation == "not":
		merge(dst, src, func(_, y uint64) uint64 { return ^y })
	case first:
		copy(dst, src)
	case operation == "and":
		src = src[:min(len(src), len(dst))]
		merge(dst, src, func(x, y uint64) uint64 { return x & y })
		clear(dst[len(src):])
	case operation == "or":
		merge(dst, src, func(x, y uint64) uint64 { return x | y })
	default:
		subtle.XORBytes(dst, dst, src)
	}
}

// merge applies a bitwise op to src and the start of dst, a word at a time.
func merge(dst, src []byte, op func(x, y uint64) uint64) {
	for ; len(src) >= 8; dst, src = dst[8:], src[8:] {
		binary.NativeEndian.PutUint64(dst, op(binary.NativeEndian.Uint64(dst), binary.NativeEndian.Uint64(src)))
	}
	for i, c := range src {
		dst[i] = byte(op(uint64(dst[i]), uint64(c)))
	}
}
