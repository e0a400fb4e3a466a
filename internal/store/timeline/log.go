package timeline

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"sort"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
)

// A node is full at Redis's limits, since approximate trimming removes whole nodes.
const (
	nodeEntries = 100
	nodeBytes   = 4096
	nodeCost    = 64 // in the directory, which has spare capacity
)

// An entry is a byte of flags, then as varints its milliseconds after the node's first, its
// sequence number (less the first's, within that millisecond) and the length of its words.
// Each word is a varint length and its bytes.
const (
	deleted    = 1 << iota // it stays until all of its node's entries have gone
	sameFields             // its words are only values, for the fields of the node's first entry
)

// A Log holds entries in the order of their IDs. An entry's words are fields and values by turns.
type Log struct {
	blocks *arena.Blocks
	nodes  []node
	len    int
}

type node struct {
	first, last ID // of its entries, deleted or not
	block       uint32
	live, total uint16
}

// Init says where the entries will live.
func (l *Log) Init(blocks *arena.Blocks) { l.blocks = blocks }

// Len is the number of entries.
func (l *Log) Len() int { return l.len }

// Nodes is the number of blocks.
func (l *Log) Nodes() int { return len(l.nodes) }

// HeapBytes is the memory outside the blocks.
func (l *Log) HeapBytes() int64 { return nodeCost * int64(len(l.nodes)) }

// Clone returns the same log in a copy of its blocks.
func (l *Log) Clone(blocks *arena.Blocks) Log {
	return Log{blocks, append(pace.Grow(blocks.Meter(), []node(nil), len(l.nodes)), l.nodes...), l.len}
}

// Cost is the most that an entry can add to a log's memory, apart from the rounding of a block.
func Cost(m *pace.Meter, words [][]byte) int {
	size := nodeCost + 3*binary.MaxVarintLen64
	for _, word := range words {
		size += wordSize(word)
		m.Step()
	}
	return size
}

func varintSize(n uint64) int  { return (bits.Len64(n|1) + 6) / 7 }
func wordSize(word []byte) int { return varintSize(uint64(len(word))) + len(word) }

func nextVarint(b []byte) (n uint64, rest []byte) {
	if b[0] < 0x80 {
		return uint64(b[0]), b[1:]
	}
	n, size := binary.Uvarint(b)
	return n, b[size:]
}

func nextWord(b []byte) (word, rest []byte) {
	n, b := nextVarint(b)
	return b[:n:n], b[n:]
}

// next reads the entry that b begins with.
func (n *node) next(b []byte) (id ID, words, rest []byte) {
	if head := b[:4]; head[1]|head[2]|head[3] < 0x80 { // three numbers of one byte each
		end := 4 + int(head[3])
		id, words, rest = ID{uint64(head[1]), uint64(head[2])}, b[4:end:end], b[end:]
	} else {
		id.Ms, rest = nextVarint(b[1:])
		id.Seq, rest = nextVarint(rest)
		words, rest = nextWord(rest)
	}
	if id.Ms == 0 {
		id.Seq += n.first.Seq
	}
	id.Ms += n.first.Ms
	return id, words, rest
}

func (n *node) hasFieldsOf(block []byte, words [][]byte) bool {
	_, first, _ := n.next(block)
	for ; len(words) > 0 && len(first) > 0; words = words[2:] {
		var field []byte
		field, first = nextWord(first)
		if !bytes.Equal(field, words[0]) {
			return false
		}
		_, first = nextWord(first)
	}
	return len(words) == 0 && len(first) == 0
}

// isFullFor reports whether an entry that would bring the node to so many bytes must begin another.
func (n *node) isFullFor(bytes int) bool { return n.total == nodeEntries || bytes >= nodeBytes }

// maxHeader is the most that an entry takes before its words.
const maxHeader = 1 + 3*binary.MaxVarintLen64

// appendHeader appends what comes before the words of an entry, which take size bytes.
func (n *node) appendHeader(dst []byte, flags byte, id ID, size int) []byte {
	offset := ID{id.Ms - n.first.Ms, id.Seq}
	if offset.Ms == 0 {
		offset.Seq -= n.first.Seq
	}
	if offset.Ms|offset.Seq|uint64(size) < 0x80 {
		return append(dst, flags, byte(offset.Ms), byte(offset.Seq), byte(size))
	}
	return binary.AppendUvarint(binary.AppendUvarint(binary.AppendUvarint(append(dst, flags), offset.Ms), offset.Seq), uint64(size))
}

// Append adds an entry, whose ID must be above all that the log has held.
func (l *Log) Append(id ID, words [][]byte) {
	m, size, fieldSize := l.blocks.Meter(), 0, 0
	for i := 0; i < len(words); i += 2 {
		size, fieldSize = size+wordSize(words[i+1]), fieldSize+wordSize(words[i])
		m.Step()
	}
	var tail *node
	var block []byte
	if len(l.nodes) > 0 {
		tail = &l.nodes[len(l.nodes)-1]
		block = l.blocks.At(tail.block)
	}
	// The last ID of a node may be that of a deleted entry, which XSETID can let come again.
	if tail == nil || tail.isFullFor(len(block)+size+fieldSize) || !tail.last.Less(id) {
		l.closeTail(id)
		l.nodes = pace.Append(m, l.nodes, node{first: id})
		tail = &l.nodes[len(l.nodes)-1]
	}
	flags, first, stride := byte(0), 0, 1
	if tail.total > 0 && tail.hasFieldsOf(block, words) {
		flags, first, stride = sameFields, 1, 2
	} else {
		size += fieldSize
	}
	var room [maxHeader]byte
	header := tail.appendHeader(room[:0], flags, id, size)
	var gap []byte
	if tail.total == 0 {
		tail.block = l.blocks.Add(len(header) + size)
		gap = l.blocks.At(tail.block)
	} else {
		gap = l.blocks.Splice(tail.block, len(block), 0, len(header)+size)
	}
	gap = gap[copy(gap, header):]
	for i := first; i < len(words); i += stride {
		gap = gap[binary.PutUvarint(gap, uint64(len(words[i]))):]
		pace.Copy(m, gap, words[i])
		gap = gap[len(words[i]):]
		m.Step()
	}
	tail.last, tail.live, tail.total, l.len = id, tail.live+1, tail.total+1, l.len+1
}

// closeTail keeps the directory in order before a node that begins with id.
func (l *Log) closeTail(id ID) {
	if len(l.nodes) > 0 && !l.nodes[len(l.nodes)-1].last.Less(id) {
		l.nodes[len(l.nodes)-1].last, _ = l.Last()
	}
}

// search returns the first node that may have an ID from the given one on.
func (l *Log) search(id ID) int {
	if last := len(l.nodes) - 1; last >= 0 && !id.Less(l.nodes[last].first) {
		return last
	}
	return sort.Search(len(l.nodes), func(i int) bool { return !l.nodes[i].last.Less(id) })
}

// An Entry is one that a walk has come to.
type Entry struct {
	ID          ID
	words, base []byte // base is set if words has only values
	meter       *pace.Meter
}

// Words appends the entry's words, which are lent, to dst.
func (e Entry) Words(dst [][]byte) [][]byte {
	for len(e.words) > 0 {
		if cap(dst)-len(dst) < 2 {
			dst = pace.Grow(e.meter, dst, 2)
		}
		e.meter.Step()
		var word []byte
		if e.base != nil {
			word, e.base = nextWord(e.base)
			_, e.base = nextWord(e.base)
			dst = append(dst, word)
		}
		word, e.words = nextWord(e.words)
		dst = append(dst, word)
	}
	return dst
}

// entry returns the entry that b, a part of the node's block, begins with.
func (l *Log) entry(n *node, block, b []byte) Entry {
	e := Entry{meter: l.blocks.Meter()}
	e.ID, e.words, _ = n.next(b)
	if b[0]&sameFields != 0 {
		_, e.base, _ = n.next(block)
	}
	e.meter.Step()
	return e
}

// Forward yields the entries from one ID to another, both included. The log must not change.
func (l *Log) Forward(from, to ID, yield func(Entry) bool) {
	for i := l.search(from); i < len(l.nodes); i++ {
		n := &l.nodes[i]
		if n.last.Less(from) {
			continue
		}
		block := l.blocks.Lend(n.block)
		for b := block; len(b) > 0; {
			id, _, rest := n.next(b)
			if b[0]&deleted == 0 && (to.Less(id) || !id.Less(from) && !yield(l.entry(n, block, b))) {
				return
			}
			b = rest
		}
	}
}

// Backward is Forward in the other order.
func (l *Log) Backward(from, to ID, yield func(Entry) bool) {
	for i := min(l.search(to), len(l.nodes)-1); i >= 0 && !l.nodes[i].last.Less(from); i-- {
		n, found := &l.nodes[i], 0
		block := l.blocks.Lend(n.block)
		var offsets [nodeEntries]uint32
		for b := block; len(b) > 0; {
			id, _, rest := n.next(b)
			if b[0]&deleted == 0 && !id.Less(from) && !to.Less(id) {
				offsets[found], found = uint32(len(block)-len(b)), found+1
			}
			b = rest
		}
		for ; found > 0; found-- {
			if !yield(l.entry(n, block, block[offsets[found-1]:])) {
				return
			}
		}
	}
}

// A Node is one block of a log, which is lent.
type Node struct {
	Base       Entry // the first that it has had, whose fields the others share if they can
	Len, Bytes int

	node  *node
	block []byte
}

// EachNode yields the nodes in order. The log must not change.
func (l *Log) EachNode(yield func(Node) bool) {
	for i := range l.nodes {
		n := &l.nodes[i]
		block := l.blocks.Lend(n.block)
		if !yield(Node{l.entry(n, block, block), int(n.live), len(block), n, block}) {
			return
		}
	}
}

// Each calls visit for the node's entries. With shared, words has only the values for Base's fields.
// Each fills words again for each entry, and returns it for the next call.
func (n Node) Each(words [][]byte, visit func(id ID, words [][]byte, shared bool)) [][]byte {
	m := n.Base.meter
	for b := n.block; len(b) > 0; {
		id, packed, rest := n.node.next(b)
		if b[0]&deleted == 0 {
			if len(b) < len(n.block) {
				words = Entry{words: packed, meter: m}.Words(words[:0])
				visit(id, words, b[0]&sameFields != 0)
			} else { // Base itself
				words = n.Base.Words(words[:0])
				for i := 1; i < len(words); i += 2 {
					words[i/2] = words[i]
				}
				visit(id, words[:len(words)/2], true)
			}
		}
		b = rest
	}
	return words
}

// First returns the least ID, unless the log is empty.
func (l *Log) First() (first ID, ok bool) {
	l.Forward(ID{}, ID{1<<64 - 1, 1<<64 - 1}, func(e Entry) bool {
		first, ok = e.ID, true
		return false
	})
	return first, ok
}

// Last returns the greatest ID, unless the log is empty.
func (l *Log) Last() (last ID, ok bool) {
	l.Backward(ID{}, ID{1<<64 - 1, 1<<64 - 1}, func(e Entry) bool {
		last, ok = e.ID, true
		return false
	})
	return last, ok
}

// Delete removes an entry, and reports whether it was there.
func (l *Log) Delete(id ID) bool {
	i := l.search(id)
	return i < len(l.nodes) && l.deleteIn(i, func(other ID) bool { return other == id }) > 0
}

// deleteIn removes the entries of a node that match, and counts them. It may write to a block
// that is lent, since no reader keeps an entry's flags.
func (l *Log) deleteIn(i int, matches func(ID) bool) (removed int) {
	n := &l.nodes[i]
	for b := l.blocks.At(n.block); len(b) > 0; {
		id, _, rest := n.next(b)
		if b[0]&deleted == 0 && matches(id) {
			b[0] |= deleted
			n.live, l.len, removed = n.live-1, l.len-1, removed+1
		}
		b = rest
	}
	if n.live == 0 {
		l.drop(i)
	}
	return removed
}

func (l *Log) drop(i int) {
	l.len -= int(l.nodes[i].live)
	l.blocks.Remove(l.nodes[i].block)
	l.nodes = cut(l.nodes, i)
	l.blocks.Meter().Step()
}

// Trim removes the oldest entries while they are below an ID and more than keep are left, and
// counts them. The zero ID sets no bound. With wholeNodes it splits no node, and a limit above 0 bounds the count.
func (l *Log) Trim(below ID, keep int, wholeNodes bool, limit int) (removed int) {
	goes := func(id ID) bool { return l.len > keep && (id.Less(below) || below == ID{}) }
	for l.len > keep {
		n := &l.nodes[0]
		live := int(n.live)
		switch {
		case limit > 0 && removed+live > limit:
			return removed
		case l.len-live >= keep && goes(n.last):
			l.drop(0)
			removed += live
		case wholeNodes:
			return removed
		default:
			return removed + l.deleteIn(0, goes)
		}
	}
	return removed
}
