package routing

import "math/bits"

// shortLiterals is a hash table in front of a node's radix tree. It has the
// literals of up to maxShort bytes, which is most of them, each packed in one
// word, so that finding one compares no strings.
type shortLiterals struct {
	slots []shortSlot // the length is 0 or a power of two, and most are empty
	count int
}

type shortSlot struct {
	key   uint64 // 0 if empty
	child *node
}

const maxShort = 7

// shortKey packs a word of at most maxShort bytes, in lower case, after a 1 that
// tells its length.
func shortKey[S string | []byte](word S) uint64 {
	key := uint64(1)
	for i := range len(word) {
		key = key<<8 | uint64(lowerByte(word[i]))
	}
	return key
}

// slot returns the slot that has key, or else the empty one where it belongs.
func (t *shortLiterals) slot(key uint64) *shortSlot {
	i, _ := bits.Mul64(key*0x9e3779b97f4a7c15, uint64(len(t.slots)))
	for t.slots[i].key != key && t.slots[i].key != 0 {
		i = (i + 1) & uint64(len(t.slots)-1)
	}
	return &t.slots[i]
}

func (t *shortLiterals) get(key uint64) *node {
	if t.count == 0 {
		return nil
	}
	return t.slot(key).child
}

func (t *shortLiterals) add(key uint64, child *node) {
	t.count++
	if 4*t.count > len(t.slots) {
		old := t.slots
		t.slots = make([]shortSlot, max(4, 2*len(old)))
		for _, s := range old {
			if s.key != 0 {
				*t.slot(s.key) = s
			}
		}
	}
	*t.slot(key) = shortSlot{key, child}
}
