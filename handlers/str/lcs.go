package str

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// maxCells is the largest table that Redis builds, at four bytes a cell. A cell
// here is a bit, so that table takes 16 MiB, or 64 MiB if its rows are very short.
const maxCells = cache.MaxStringLen / 4

// yieldEvery is how many steps of its loops take some microseconds.
const yieldEvery = 4096

func lcs(c *router.Context) error {
	a, _, errA := c.Cache().View(c.Bytes("key1"))
	b, _, errB := c.Cache().View(c.Bytes("key2"))
	switch {
	case errA != nil || errB != nil:
		return errors.New("The specified keys must contain string values")
	case c.Has("len") && c.Has("idx"):
		return errors.New("If you want both the length and indexes, please just use IDX.")
	case (len(a)+1)*(len(b)+1) > maxCells:
		return errors.New("Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
	}

	// The table is counted as it is made. Beside it are the common text, and where b has each byte of a.
	if err := c.Reserve(min(len(a), len(b)) + min(len(a), 256)*len(b)/8); err != nil {
		return err
	}
	runs := commonRuns(c.Host(), a, b)
	var common []byte
	for _, r := range slices.Backward(runs) {
		common = append(common, a[r.a:r.a+r.length]...)
	}
	switch {
	case c.Has("len"):
		return c.ReplyInt(int64(len(common)))
	case !c.Has("idx"):
		return c.ReplyBulk(common)
	}
	w, least := c.Reply(), c.Int("least")
	w.Map(2)
	w.String("matches")
	writeRuns(w, slices.DeleteFunc(runs, func(r run) bool { return int64(r.length) < least }), c.Has("withmatchlen"))
	w.String("len")
	w.Int(int64(len(common)))
	return nil
}

func writeRuns(w *router.Writer, runs []run, withLength bool) {
	w.Array(len(runs))
	for _, r := range runs {
		if withLength {
			w.Array(3)
		} else {
			w.Array(2)
		}
		for _, start := range []int{r.a, r.b} {
			w.Array(2)
			w.Int(int64(start))
			w.Int(int64(start + r.length - 1))
		}
		if withLength {
			w.Int(int64(r.length))
		}
	}
}

// A run is a stretch of bytes that two strings share, and where it starts in each.
type run struct{ a, b, length int }

// commonRuns returns a longest common subsequence, last run first. Of several it
// picks the one that Redis does, by dropping a byte of b whenever that costs nothing.
func commonRuns(h *router.Host, a, b []byte) (runs []run) {
	if len(a) == 0 || len(b) == 0 {
		return nil
	}
	spare, stride := spareTable(h, a, b)
	for i, j := len(a)-1, len(b)-1; i >= 0 && j >= 0; {
		if (i+j)%yieldEvery == 0 {
			h.Yield()
		}
		length := 0
		for ; i >= 0 && j >= 0 && a[i] == b[j]; i, j = i-1, j-1 {
			length++
		}
		switch {
		case length > 0:
			runs = router.Append(h, runs, run{i + 1, j + 1, length})
		case spare[i*stride+j/8]>>(j%8)&1 == 1:
			j--
		default:
			i--
		}
	}
	return runs
}

// spareTable returns a row of stride bytes for each byte of a. Bit j of row i is
// set if a[:i+1] has as much in common with b[:j] as with b[:j+1]. One addition
// finds 64 of them, by the bit-vector method of Crochemore and others.
func spareTable(h *router.Host, a, b []byte) (table []byte, stride int) {
	words, stride := (len(b)+63)/64, (len(b)+7)/8
	var places [256][]uint64 // where b has each byte of a
	for i, c := range a {
		if i%yieldEvery == 0 {
			h.Yield()
		}
		if places[c] == nil {
			places[c] = router.Grow(h, places[c], words)[:words]
		}
	}
	for j, c := range b {
		if j%yieldEvery == 0 {
			h.Yield()
		}
		if places[c] != nil {
			places[c][j/64] |= 1 << (j % 64)
		}
	}

	size := len(a)*stride + 7 // a row's last word spills into the next row
	table = router.Grow(h, table, size)[:size]
	row := slices.Repeat([]uint64{1<<64 - 1}, words)
	for i, c := range a {
		var sum, carry uint64
		for k, matches := range places[c] {
			if (i*words+k)%yieldEvery == 0 {
				h.Yield()
			}
			sum, carry = bits.Add64(row[k], row[k]&matches, carry)
			row[k] = sum | row[k]&^matches
			binary.LittleEndian.PutUint64(table[i*stride+8*k:], row[k])
		}
	}
	return table, stride
}
