package cache

import (
	"encoding/binary"
	"errors"
)

// A BitField is a run of bits in a string, read as an unsigned big-endian number.
type BitField struct {
	Offset   int64 // from the high bit of the first byte; not negative
	Width    int   // 1 to 64
	ReadOnly bool  // [Cache.UpdateBits] neither stores it nor grows the string for it
}

// A window holds the bytes that a field touches, and perhaps some after them.
type window [9]byte

// span returns the bytes that the field touches.
func (f BitField) span() (start, end int) {
	return int(f.Offset / 8), int((f.Offset + int64(f.Width) + 7) / 8)
}

func (f BitField) window(value []byte) (w window) {
	copy(w[:], value[min(int(f.Offset/8), len(value)):])
	return w
}

// Read returns the field's bits in value. Those past its end are zero.
func (f BitField) Read(value []byte) uint64 {
	w, skip := f.window(value), f.Offset%8
	return (binary.BigEndian.Uint64(w[:])<<skip | uint64(w[8])>>(8-skip)) >> (64 - f.Width)
}

// flip inverts, in w, the field's bits that are set in mask.
func (f BitField) flip(w *window, mask uint64) {
	skip := f.Offset % 8
	mask <<= 64 - f.Width
	binary.BigEndian.PutUint64(w[:], binary.BigEndian.Uint64(w[:])^mask>>skip)
	w[8] ^= byte(mask << (8 - skip))
}

// UpdateBits calls update with the bits of each field in turn, and stores the low
// bits of what it returns. The string is created, or padded with zeros, to hold
// the fields. Update must not use the cache, and is not called if there is an error.
func (c *Cache) UpdateBits(key []byte, fields []BitField, update func(i int, old uint64) uint64) error {
	length, err := lengthFor(fields)
	if err != nil {
		return err
	}
	e, err := c.write(key, stringKind)
	if err == nil && length > len(e.blob()) {
		err = e.roomFor(length)
	}
	if err == nil && length > 0 {
		err = e.reserveString(0, max(length, len(e.blob())))
	}
	if err != nil {
		return err
	}
	created, changed := !e.exists(), false
	for i, f := range fields {
		e.step(nil)
		old := f.Read(e.blob())
		flipped := (old ^ update(i, old)) & (1<<f.Width - 1)
		if _, end := f.span(); !f.ReadOnly && (flipped != 0 || end > len(e.blob())) {
			e.flipBits(f, flipped)
			changed = true
		}
	}
	if changed {
		c.emit(key, '$', "setbit", nil)
	}
	if changed && created {
		e.applyDefaultExpiry()
	}
	return nil
}

// lengthFor checks fields, and returns the length that writing them needs.
func lengthFor(fields []BitField) (length int, err error) {
	for _, f := range fields {
		switch {
		case f.Offset < 0:
			return 0, ErrOffset
		case f.Width < 1 || f.Width > 64:
			return 0, errors.New("a bit field must be 1 to 64 bits wide")
		case f.ReadOnly:
			continue
		case f.Offset > 8*MaxStringLen-int64(f.Width):
			return 0, ErrTooLong
		}
		_, end := f.span()
		length = max(length, end)
	}
	return length, nil
}

// flipBits edits one field, with SETRANGE as the effect. There must be room.
func (e *entry) flipBits(f BitField, mask uint64) {
	w, length := f.window(e.blob()), len(e.blob())
	f.flip(&w, mask)
	start, end := f.span()
	from := min(start, length)
	gap := e.splice(from, min(end, length)-from, end-from)
	padding, data := gap[:start-from], gap[start-from:]
	e.cache.pool.meter().Clear(padding)
	copy(data, w[:])
	e.publish('$', "", e.cache.effect("SETRANGE").bytes(e.key).int(int64(start)).bytes(data))
}
