package rdb

// This file has a stream's encoding: its entries in listpacks, its history, and its groups.
//
// A listpack begins with its numbers of entries and of deleted ones, the first entry's fields after
// their number, and 0. Each entry has flags, the two parts of its ID less the listpack's, its values
// or else a number and its pairs, and how many elements all that was.

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/respmux/respmux/cache"
)

const (
	entryDeleted = 1 << iota
	entrySameFields
)

// A streamNode is a listpack under construction.
type streamNode struct {
	first   cache.StreamID
	fields  [][]byte
	entries packer
	count   int
}

func (n *streamNode) add(id cache.StreamID, pairs [][]byte) {
	if n.count == 0 {
		n.first = id
		for i := 0; i < len(pairs); i += 2 {
			n.fields = append(n.fields, pairs[i])
		}
	}
	same := len(pairs) == 2*len(n.fields)
	for i := 0; same && i < len(n.fields); i++ {
		same = bytes.Equal(n.fields[i], pairs[2*i])
	}
	l, before := &n.entries, n.entries.count
	if same {
		l.int(entrySameFields)
	} else {
		l.int(0)
	}
	l.int(int64(id.Ms - n.first.Ms))
	l.int(int64(id.Seq - n.first.Seq))
	if !same {
		l.int(int64(len(pairs) / 2))
	}
	for i, word := range pairs {
		if i%2 == 1 || !same {
			l.string(word)
		}
	}
	l.int(int64(l.count - before))
	n.count++
}

func (e *encoder) streamNode(n *streamNode) {
	var head packer
	head.int(int64(n.count))
	head.int(0)
	head.int(int64(len(n.fields)))
	for _, field := range n.fields {
		head.string(field)
	}
	head.int(0)
	e.string(appendID(nil, n.first))
	e.string(head.joined(&n.entries))
	*n = streamNode{fields: n.fields[:0], entries: packer{data: n.entries.data[:0]}}
}

// eachNode shares a stream's entries out among nodes, by Redis's limits.
func eachNode(s *cache.Stream, visit func(begins bool, id cache.StreamID, pairs [][]byte)) {
	const mostEntries, mostBytes = 100, 4096
	count, size := 0, 0
	for id, pairs := range s.Range(cache.StreamID{}, cache.MaxStreamID()) {
		own := 0
		for _, word := range pairs {
			own += len(word)
		}
		if count == mostEntries || size+own >= mostBytes {
			count, size = 0, 0
		}
		visit(count == 0, id, pairs)
		count, size = count+1, size+own
	}
}

func (e *encoder) stream(s cache.Stream) {
	var nodes uint64
	var first cache.StreamID
	eachNode(&s, func(begins bool, id cache.StreamID, _ [][]byte) {
		if nodes == 0 {
			first = id
		}
		if begins {
			nodes++
		}
	})
	e.length(nodes)
	var n streamNode
	eachNode(&s, func(begins bool, id cache.StreamID, pairs [][]byte) {
		if begins && n.count > 0 {
			e.streamNode(&n)
		}
		n.add(id, pairs)
	})
	if n.count > 0 {
		e.streamNode(&n)
	}

	info := s.Info()
	e.length(uint64(info.Len))
	e.id(info.LastID)
	e.id(first)
	e.id(info.MaxDeletedID)
	e.length(uint64(info.EntriesAdded))
	e.length(uint64(info.Groups))
	for g := range s.Groups() {
		e.consumerGroup(&s, g)
	}
}

func (e *encoder) consumerGroup(s *cache.Stream, g cache.ConsumerGroup) {
	e.string(g.Name)
	e.id(g.LastID)
	e.length(uint64(g.EntriesRead))
	e.length(uint64(g.Pending))
	for p := range s.Pending(g.Name, nil, cache.StreamID{}) {
		e.rawID(p.ID)
		e.uint64(uint64(p.DeliveredAt))
		e.length(uint64(p.Deliveries))
	}
	e.length(uint64(g.Consumers))
	for c := range s.Consumers(g.Name) {
		e.string(c.Name)
		e.uint64(uint64(c.SeenAt))
		e.length(uint64(c.Pending))
		for p := range s.Pending(g.Name, c.Name, cache.StreamID{}) {
			e.rawID(p.ID)
		}
	}
}

func (e *encoder) id(id cache.StreamID) {
	e.length(id.Ms)
	e.length(id.Seq)
}

func (e *encoder) rawID(id cache.StreamID) {
	if e.spill != nil && len(e.buf)+16 > chunkSize {
		e.buf = e.spill(e.buf)
	}
	e.buf = appendID(e.buf, id)
}

func appendID(dst []byte, id cache.StreamID) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, id.Ms), id.Seq)
}

func (d *decoder) id() cache.StreamID { return cache.StreamID{Ms: d.length(), Seq: d.length()} }

func (d *decoder) rawID() cache.StreamID {
	return cache.StreamID{Ms: bits.ReverseBytes64(d.fixed(8)), Seq: bits.ReverseBytes64(d.fixed(8))}
}

func (d *decoder) stream(code byte) {
	d.record.Type, d.record.Stream = cache.TypeStream, new(cache.StreamValue)
	var length uint64
	d.times(func() {
		if d.split() {
			d.record.Stream = new(cache.StreamValue)
		}
		length += d.streamNode(d.record.Stream)
	})
	v := d.record.Stream
	if claimed := d.length(); claimed != length {
		d.corrupt("a stream claims %d entries, and has %d", claimed, length)
	}
	v.Info.LastID = d.id()
	if code != typeStream {
		d.id() // the first
		v.Info.MaxDeletedID, v.Info.EntriesAdded = d.id(), int64(d.length())
	}
	d.times(func() { v.Groups = add(&d.input, v.Groups, d.consumerGroup(code)) })
}

// streamNode adds a listpack's entries to v, and counts them.
func (d *decoder) streamNode(v *cache.StreamValue) (count uint64) {
	name := d.string(nil)
	if len(name) != 16 {
		d.corrupt("a node of a stream has an ID of %d bytes", len(name))
		return 0
	}
	elements := d.listpack()
	take := func(n int64) (some [][]byte) {
		if n < 0 || n > int64(len(elements)) {
			d.corrupt("a node of a stream ends too soon")
			n = int64(len(elements))
		}
		some, elements = elements[:n], elements[n:]
		return some
	}
	number := func() int64 {
		for _, element := range take(1) {
			return d.integer(element)
		}
		return 0
	}
	take(2) // its counts
	fields := take(number())
	take(1)
	for len(elements) > 0 && d.err == nil {
		flags, start := number(), len(d.words)
		id := cache.StreamID{Ms: binary.BigEndian.Uint64(name) + uint64(number()), Seq: binary.BigEndian.Uint64(name[8:]) + uint64(number())}
		if flags&entrySameFields != 0 {
			for i, value := range take(int64(len(fields))) {
				d.words = add(&d.input, add(&d.input, d.words, fields[i]), value)
			}
		} else {
			for _, word := range take(2 * number()) {
				d.words = add(&d.input, d.words, word)
			}
		}
		take(1)
		if flags&entryDeleted == 0 {
			v.Entries, v.Info.LastID = add(&d.input, v.Entries, cache.StreamEntry{ID: id, Pairs: d.words[start:]}), id
			count++
		}
	}
	return count
}

func (d *decoder) consumerGroup(code byte) (g cache.ConsumerGroupValue) {
	g.Group = cache.ConsumerGroup{Name: d.string(nil), LastID: d.id(), EntriesRead: -1}
	if code != typeStream {
		g.Group.EntriesRead = int64(d.length())
	}
	d.times(func() {
		g.Pending = add(&d.input, g.Pending, cache.PendingEntry{ID: d.rawID(), DeliveredAt: int64(d.fixed(8)), Deliveries: int64(d.length())})
	})
	owned := 0
	d.times(func() {
		c := cache.Consumer{Name: d.string([]byte{}), SeenAt: int64(d.fixed(8))}
		c.ActiveAt = c.SeenAt
		if code == typeStream3 {
			c.ActiveAt = int64(d.fixed(8))
		}
		g.Consumers = add(&d.input, g.Consumers, c)
		d.times(func() {
			i, found := slices.BinarySearchFunc(g.Pending, d.rawID(), func(p cache.PendingEntry, id cache.StreamID) int { return p.ID.Compare(id) })
			if !found || g.Pending[i].Consumer != nil {
				d.corrupt("a consumer has an entry that is not pending, or is another's")
				return
			}
			g.Pending[i].Consumer, owned = c.Name, owned+1
			d.yield()
		})
	})
	if owned < len(g.Pending) {
		d.corrupt("a pending entry has no consumer")
	}
	return g
}
