package rdb

// This file writes a stream: its entries in listpacks, its history, and its groups.
//
// A listpack begins with its numbers of entries and of deleted ones, the first entry's fields after
// their number, and 0. Each entry has flags, the two parts of its ID less the listpack's, its values
// or else a number and its pairs, and how many elements all that was.

import (
	"bytes"
	"encoding/binary"

	"github.com/respmux/respmux/cache"
)

const (
	entryDeleted = 1 << iota
	entrySameFields
)

const idSize = 16

func hasSameFields(pairs, others [][]byte) bool {
	same := len(pairs) == len(others)
	for i := 0; same && i < len(pairs); i += 2 {
		same = bytes.Equal(pairs[i], others[i])
	}
	return same
}

func (l *packer) streamHead(entries int, firstPairs [][]byte) {
	l.int(int64(entries))
	l.int(0)
	l.int(int64(len(firstPairs) / 2))
	for i := 0; i < len(firstPairs); i += 2 {
		l.string(firstPairs[i])
	}
	l.int(0)
}

func (l *packer) streamEntry(offset cache.StreamID, pairs [][]byte, same bool) {
	before := l.count
	if same {
		l.int(entrySameFields)
	} else {
		l.int(0)
	}
	l.int(int64(offset.Ms))
	l.int(int64(offset.Seq))
	if !same {
		l.int(int64(len(pairs) / 2))
	}
	for i, word := range pairs {
		if i%2 == 1 || !same {
			l.string(word)
		}
	}
	l.int(int64(l.count - before))
}

// streamBlock packs a block as one node.
func (l *packer) streamBlock(s *cache.Stream, b cache.StreamBlock) {
	l.streamHead(b.Len, b.Pairs)
	for id, pairs := range s.Range(b.First, b.Last) {
		l.streamEntry(cache.StreamID{Ms: id.Ms - b.First.Ms, Seq: id.Seq - b.First.Seq}, pairs, hasSameFields(pairs, b.Pairs))
	}
}

// largeBlock writes a listpack without copying it. A listpack begins with its size, so it is packed twice.
func (e *encoder) largeBlock(s *cache.Stream, b cache.StreamBlock) {
	pack := func(out func([]byte)) (count int) {
		l := packer{out: out}
		l.streamBlock(s, b)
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
			e.largeBlock(&s, b)
		} else {
			l.data, l.count = l.data[:0], 0
			l.streamBlock(&s, b)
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
