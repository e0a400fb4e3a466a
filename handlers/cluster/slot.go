package cluster

import (
	"bytes"
	"fmt"
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

const slotCount = 16384

// crcTables gives CRC-16/XMODEM four bytes at a time: table n is of a byte and n zeros.
var crcTables = func() (t [4][256]uint16) {
	for b := range 256 {
		crc := uint16(b) << 8
		for n := range t {
			for range 8 {
				crc = crc<<1 ^ 0x1021*(crc>>15)
			}
			t[n][b] = crc
		}
	}
	return t
}()

// slotOf hashes a key's tag, which is what its first braces hold unless that is nothing, or else all of it.
func slotOf(key []byte) int {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if n := bytes.IndexByte(key[open+1:], '}'); n > 0 {
			key = key[open+1:][:n]
		}
	}
	var crc uint16
	for ; len(key) >= 4; key = key[4:] {
		crc = crcTables[3][key[0]^byte(crc>>8)] ^ crcTables[2][key[1]^byte(crc)] ^ crcTables[1][key[2]] ^ crcTables[0][key[3]]
	}
	for _, b := range key {
		crc = crc<<8 ^ crcTables[0][b^byte(crc>>8)]
	}
	return int(crc % slotCount)
}

// A slotSet has a bit for each slot. As text it is like "0-99 512".
type slotSet [slotCount / 64]uint64

func slotRange(first, last int) (s slotSet) {
	for slot := first; slot <= last; slot++ {
		s.add(slot)
	}
	return s
}

func (s *slotSet) add(slot int)           { s[slot/64] |= 1 << (slot % 64) }
func (s *slotSet) has(slot int) bool      { return s[slot/64]>>(slot%64)&1 != 0 }
func (s *slotSet) hasKey(key []byte) bool { return s.has(slotOf(key)) }

func (s *slotSet) addAll(other *slotSet) {
	for i := range s {
		s[i] |= other[i]
	}
}

func (s *slotSet) removeAll(other *slotSet) {
	for i := range s {
		s[i] &^= other[i]
	}
}

func (s *slotSet) count() (n int) {
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// take removes the last n slots, and returns them.
func (s *slotSet) take(n int) (taken slotSet) {
	for slot := slotCount - 1; slot >= 0 && n > 0; slot-- {
		if s.has(slot) {
			taken.add(slot)
			n--
		}
	}
	s.removeAll(&taken)
	return taken
}

// ranges yields the first and the last slot of each run.
func (s *slotSet) ranges() iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for slot := 0; slot < slotCount; slot++ {
			if s[slot/64] == 0 {
				slot |= 63
			}
			if !s.has(slot) {
				continue
			}
			first := slot
			for slot+1 < slotCount && s.has(slot+1) {
				slot++
			}
			if !yield(first, slot) {
				return
			}
		}
	}
}

func (s *slotSet) String() string {
	var words []string
	for first, last := range s.ranges() {
		if first == last {
			words = append(words, strconv.Itoa(first))
		} else {
			words = append(words, fmt.Sprint(first, "-", last))
		}
	}
	return strings.Join(words, " ")
}

func (s *slotSet) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

func (s *slotSet) UnmarshalText(text []byte) error {
	for word := range strings.FieldsSeq(string(text)) {
		from, to, isRange := strings.Cut(word, "-")
		if !isRange {
			to = from
		}
		first, errFirst := strconv.ParseUint(from, 10, 14)
		last, errLast := strconv.ParseUint(to, 10, 14)
		if errFirst != nil || errLast != nil {
			return fmt.Errorf("%.32q is not a range of slots", word)
		}
		for slot := first; slot <= last; slot++ {
			s.add(int(slot))
		}
	}
	return nil
}
