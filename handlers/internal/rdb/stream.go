package rdb

// This file writes a stream: its entries in listpacks, its history, and its groups.
//
// A listpack begins with its numbers of entries and of deleted ones, the first entry's fields after
// their number, and 0. Each entry has flags, the two parts of its ID less the listpack's, its values
// or else a number and its pairs, and how many elements all that was.

import (
	"encoding/binary"

	"github.com/respmux/respmux/cache"
)

const (
	entryDeleted = 1 << iota
	entrySameFields
)

const idSize = 16

func (l *packer) streamHead(entries int, firstPairs [][]byte) {
	l.ints(int64(entries), 0, int64(len(firstPairs)/2))
	for i := 0; i < len(firstPairs); i += 2 {
		l.string(firstPairs[i])
	}
	l.int(0)
}

// streamEntry packs an entry. With shared, its words are only the values for the node's fields.
func (l *packer) streamEntry(offset cache.StreamID, words [][]byte, shared bool) {
	before := l.count
	switch {
	case shared && offset.Ms|offset.Seq < 1<<7: // the usual entry, in one step
		l.data, l.count = append(l.data, entrySameFields, 1, byte(offset.Ms), 1, byte(offset.Seq), 1), l.count+3
	case shared:
		l.ints(entrySameFields, int64(offset.Ms), int64(offset.Seq))
	default:
		l.ints(0, int64(offset.Ms), int64(offset.Seq), int64(len(words)/2))
	}
	for _, word := range words {
		l.string(word)
	}
	l.int(int64(l.count - before))
}

// streamBlock packs a block as one node.
func (l *packer) streamBlock(b *cache.StreamBlock) {
	l.streamHead(b.Len, b.Pairs)
	b.Each(func(id cache.StreamID, words [][]byte, shared bool) {
		l.streamEntry(cache.StreamID{Ms: id.Ms - b.First.Ms, Seq: id.Seq - b.First.Seq}, words, shared)
	})
}

// largeBlock writes a listpack without copying it. A listpack begins with its size, so it is packed twice.
func (e *encoder) largeBlock(b *cache.StreamBlock) {
	pack := func(out func([]byte)) (count int) {
		l := packer{out: out}
		l.streamBlock(b)
		l.drain()
		return l.count
	}
	size := 0
	count := pack(func(piece []byte) {
		size += len(piece)
		if e.yield != nil {
			e.yield()
		}
	})
	e.listpackHead(size, count)
	pack(e.raw)
}

func (e *encoder) stream(s cache.Stream) {
	info := s.Info()
	e.length(uint64(info.Blocks))
	var l packer
	for b := range s.Blocks() {
		e.length(idSize)
		e.rawID(b.First)
		if b.Bytes > chunkSize {
			e.largeBlock(b)
		} else {
			l.data, l.count = l.data[:0], 0
			l.streamBlock(b)
			e.listpackHead(len(l.data), l.count)
			e.raw(l.data)
		}
		e.byte(packedEnd)
	}
	var first cache.StreamID
	for id := range s.Range(cache.StreamID{}, cache.MaxStreamID()) {
		first = id
		break
	}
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
	if e.spill != nil && len(e.buf)+idSize > chunkSize {
		e.buf = e.spill(e.buf)
	}
	e.buf = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(e.buf, id.Ms), id.Seq)
}
