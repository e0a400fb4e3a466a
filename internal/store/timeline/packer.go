package timeline

import (
	"bytes"
	"encoding/binary"

	"github.com/respmux/respmux/internal/pace"
)

// A Packer lays entries out as a log's nodes, on the Go heap. Any goroutine can do that work, and
// the log then only copies the nodes. The zero value is ready.
type Packer struct {
	// Append, if it is set, takes the place of the built-in append wherever that would allocate,
	// or copy much. If it returns less than it was given, the packer must not be used again.
	Append func(dst, src []byte) []byte

	data  []byte
	nodes []packedNode
	cut   int // the nodes before this one have been returned by Cut

	digits [maxHeader]byte // for numbers, since a buffer on the stack would escape to Append

	// These hold the words of the next entry, and the fields of the last node's first entry.
	fields, values, nodeFields []byte
	fieldCount, valueCount     int
	compared                   bool // sameFields is up to date
	sameFields                 bool // fields equals nodeFields
}

// A packedNode is a node whose block is a part of Packer.data.
type packedNode struct {
	node
	start, end int
}

// A Run is some nodes from a [Packer].
type Run struct {
	data  []byte
	nodes []packedNode
}

// Most words are shorter than wide, and to copy a fixed number of bytes needs no call. What is copied
// from past a word's end is then overwritten.
const wide = 16

// Reset empties the packer, which reuses the memory of its runs.
func (p *Packer) Reset() { p.data, p.nodes, p.cut = p.data[:0], p.nodes[:0], 0 }

// Size is the number of bytes that the entries since the last Reset take.
func (p *Packer) Size() int { return len(p.data) }

// ClearFields forgets the fields, which otherwise serve one entry after another.
func (p *Packer) ClearFields() { p.fields, p.fieldCount, p.compared = p.fields[:0], 0, false }

// AddField adds a field to those of the next entry.
func (p *Packer) AddField(name []byte) {
	p.fields, p.fieldCount, p.compared = p.appendWord(p.fields, name), p.fieldCount+1, false
}

// AddValue gives the next entry the value of one more field.
func (p *Packer) AddValue(value []byte) {
	p.valueCount++
	at := len(p.values)
	if len(value) > wide || cap(value) < wide || cap(p.values)-at <= wide {
		p.values = p.appendWord(p.values, value)
		return
	}
	room := p.values[at : at+1+wide]
	room[0] = byte(len(value))
	binary.LittleEndian.PutUint64(room[1:], binary.LittleEndian.Uint64(value[:wide]))
	if len(value) > wide/2 { // in halves, since a number's digits have just been stored as one
		binary.LittleEndian.PutUint64(room[1+wide/2:], binary.LittleEndian.Uint64(value[wide/2:wide]))
	}
	p.values = p.values[:at+1+len(value)]
}

func (p *Packer) appendWord(dst, word []byte) []byte {
	if len(word) < 0x80 && len(word) < cap(dst)-len(dst) {
		return append(append(dst, byte(len(word))), word...)
	}
	return p.append(p.append(dst, binary.AppendUvarint(p.digits[:0], uint64(len(word)))), word)
}

func (p *Packer) append(dst, src []byte) []byte {
	if p.Append == nil || len(src) <= min(cap(dst)-len(dst), nodeBytes) {
		return append(dst, src...)
	}
	return p.Append(dst, src)
}

// EndEntry adds the entry. It returns false, and adds nothing, if the entry has no fields, or not one
// value for each, or an ID that is not above those of its run.
func (p *Packer) EndEntry(id ID) bool {
	values, count := p.values, p.valueCount
	p.values, p.valueCount = values[:0], 0
	var tail *packedNode
	if len(p.nodes) > p.cut {
		tail = &p.nodes[len(p.nodes)-1]
	}
	if count == 0 || count != p.fieldCount || tail != nil && !tail.last.Less(id) {
		return false
	}
	size := len(values) + len(p.fields)
	if tail == nil || tail.isFullFor(tail.end-tail.start+size) {
		tail = p.beginNode(id)
	} else if !p.compared {
		p.compared, p.sameFields = true, bytes.Equal(p.fields, p.nodeFields)
	}
	same := tail.total > 0 && p.sameFields
	switch {
	case same && cap(p.data)-len(p.data) >= maxHeader+len(values):
		p.data = append(tail.appendHeader(p.data, sameFields, id, len(values)), values...)
	case same:
		p.data = p.append(p.append(p.data, tail.appendHeader(p.digits[:0], sameFields, id, len(values))), values)
	default:
		p.data = p.append(p.data, tail.appendHeader(p.digits[:0], 0, id, size))
		p.interleave(p.fields, values)
	}
	tail.last, tail.live, tail.total, tail.end = id, tail.live+1, tail.total+1, len(p.data)
	return true
}

func (p *Packer) beginNode(id ID) *packedNode {
	if len(p.fields) < nodeBytes { // or else no other entry with these fields fits in the node
		p.nodeFields = append(p.nodeFields[:0], p.fields...)
	}
	p.compared, p.sameFields = true, true
	p.nodes = append(p.nodes, packedNode{node: node{first: id}, start: len(p.data)})
	return &p.nodes[len(p.nodes)-1]
}

// interleave appends fields and values by turns.
func (p *Packer) interleave(next, other []byte) {
	for n := 0; len(next) > 0; n++ {
		_, rest := nextWord(next)
		word := next[:len(next)-len(rest)]
		if n%1024 == 1023 && p.Append != nil { // which may have to yield
			p.data = p.Append(p.data, word)
		} else {
			p.data = p.append(p.data, word)
		}
		next, other = other, rest
	}
}

// Cut returns the entries that have been added since the last Cut. They are valid until Reset.
func (p *Packer) Cut() Run {
	r := Run{p.data, p.nodes[p.cut:]}
	p.cut = len(p.nodes)
	return r
}

// Span returns the least and the greatest ID, unless the run is empty.
func (r Run) Span() (first, last ID, ok bool) {
	if len(r.nodes) == 0 {
		return first, last, false
	}
	return r.nodes[0].first, r.nodes[len(r.nodes)-1].last, true
}

// Cost is what the run adds to a log's memory, apart from the rounding of blocks.
func (r Run) Cost() int {
	if len(r.nodes) == 0 {
		return 0
	}
	return r.nodes[len(r.nodes)-1].end - r.nodes[0].start + nodeCost*len(r.nodes)
}

// AppendRun adds entries whose IDs are above all that the log has held.
func (l *Log) AppendRun(r Run) {
	m := l.blocks.Meter()
	for _, n := range r.nodes {
		n.block = l.blocks.Add(n.end - n.start)
		pace.Copy(m, l.blocks.At(n.block), r.data[n.start:n.end])
		l.nodes, l.len = pace.Append(m, l.nodes, n.node), l.len+int(n.live)
		m.StepBytes(n.end - n.start)
	}
}
