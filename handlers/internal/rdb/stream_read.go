package rdb

// This file reads a stream, in parts for a [cache.Draft]. The encoding is described in stream.go.

import (
	"encoding/binary"
	"math/bits"

	"github.com/respmux/respmux/cache"
)

// A streamPart is some of a stream's entries, and then some of what follows the last entry.
type streamPart struct {
	entries cache.PackedEntries
	steps   []streamStep
}

// A streamStep is one call that gives a draft its history or some of a consumer group. Each kind of step
// has its own use for the fields: see addTo.
type streamStep struct {
	kind      stepKind
	name      []byte
	id, other cache.StreamID
	a, b      int64
}

type stepKind uint8

const (
	historyStep stepKind = iota
	groupStep
	pendingStep
	consumerStep
	assignStep
)

func (p *streamPart) addTo(d *cache.Draft) error {
	err := d.AddEntries(p.entries)
	for i := 0; i < len(p.steps) && err == nil; i++ {
		switch s := &p.steps[i]; s.kind {
		case historyStep:
			err = d.SetHistory(cache.StreamInfo{LastID: s.id, MaxDeletedID: s.other, EntriesAdded: s.a})
		case groupStep:
			err = d.AddGroup(cache.ConsumerGroup{Name: s.name, LastID: s.id, EntriesRead: s.a})
		case pendingStep:
			err = d.AddPending(cache.PendingEntry{ID: s.id, DeliveredAt: s.a, Deliveries: s.b})
		case consumerStep:
			err = d.AddConsumer(cache.Consumer{Name: s.name, SeenAt: s.a, ActiveAt: s.b})
		case assignStep:
			err = d.Assign(s.id)
		}
	}
	return err
}

func (d *decoder) id() cache.StreamID { return cache.StreamID{Ms: d.length(), Seq: d.length()} }

func (d *decoder) rawID() cache.StreamID {
	return cache.StreamID{Ms: bits.ReverseBytes64(d.fixed(8)), Seq: bits.ReverseBytes64(d.fixed(8))}
}

func (d *decoder) stream(code byte) {
	var length uint64
	d.plain(cache.TypeStream, func() { length += d.streamNode() })
	if claimed := d.length(); claimed != length {
		d.corrupt("a stream claims %d entries, and has %d", claimed, length)
	}
	history := streamStep{kind: historyStep, id: d.id()}
	if code != typeStream {
		d.id() // the first
		history.other, history.a = d.id(), int64(d.length())
	}
	d.steps = append(d.steps, history)
	d.plain(cache.TypeStream, func() { d.consumerGroup(code) })
}

// streamNode packs a listpack's entries, and counts them.
func (d *decoder) streamNode() (count uint64) {
	h := d.stringHead()
	if h.size != idSize {
		d.corrupt("a node of a stream has an ID of %d bytes", h.size)
		return 0
	}
	d.blob = d.stringBody(d.blob[:0], h)
	if d.err != nil {
		return 0
	}
	first := cache.StreamID{Ms: binary.BigEndian.Uint64(d.blob), Seq: binary.BigEndian.Uint64(d.blob[8:])}

	u := d.unpack()
	claimed := u.beginListpack()
	d.skipEntries(2) // its counts
	fields, fieldsAt, hasFields := u.entryInt(), u.at, false
	d.skipEntries(fields)
	d.skipEntries(1)
	for u.hasEntry() && d.err == nil {
		flags, ms, seq := u.entryHead()
		id := cache.StreamID{Ms: first.Ms + uint64(ms), Seq: first.Seq + uint64(seq)}
		switch flags & (entryDeleted | entrySameFields) {
		case entrySameFields:
			if !hasFields {
				d.packFields(fieldsAt, fields)
				hasFields = true
			}
			d.packValues(fields, false)
		case 0:
			d.packer.ClearFields()
			d.packValues(u.entryInt(), true)
			hasFields = false
		case entryDeleted | entrySameFields:
			d.skipEntries(fields)
		default:
			pairs := u.entryInt()
			d.skipEntries(pairs)
			d.skipEntries(pairs)
		}
		u.entry() // how many entries of the listpack that was
		d.step()
		if flags&entryDeleted != 0 || u.err != nil || d.err != nil {
			continue
		}
		if err := d.packer.EndEntry(id); err != nil {
			d.corrupt("%v", err)
		}
		count++
		if d.packer.Size() > 2*batchBytes { // entries that share long fields are far larger here than there
			d.split()
			hasFields = false
		}
	}
	u.endListpack(claimed)
	d.endUnpacking()
	return count
}

// entryHead reads the three numbers that begin an entry of a stream, and are usually of seven bits.
func (u *unpacker) entryHead() (flags, ms, seq int64) {
	if rest := u.window[u.at:]; len(rest) >= 6 && rest[0]|rest[2]|rest[4] < 0x80 {
		u.at, u.found = u.at+6, u.found+3
		return int64(rest[0]), int64(rest[2]), int64(rest[4])
	}
	return u.entryInt(), u.entryInt(), u.entryInt()
}

func (d *decoder) skipEntries(n int64) {
	u := &d.unpacker
	if n < 0 {
		u.corrupt("a stream's entry claims %d fields", n)
	}
	for ; n > 0 && u.err == nil; n-- {
		u.entry()
		d.step()
	}
}

// packFields gives the packer the fields that are at an earlier place in the listpack.
func (d *decoder) packFields(at int, n int64) {
	u := &d.unpacker
	if u.err != nil {
		return
	}
	resumeAt, found := u.at, u.found
	d.packer.ClearFields()
	for u.at = at; n > 0; n-- {
		d.packer.AddField(u.entryText())
		d.step()
	}
	u.at, u.found = resumeAt, found
}

func (d *decoder) packValues(n int64, withFields bool) {
	for u := &d.unpacker; n > 0 && u.err == nil && d.err == nil; n-- {
		if withFields {
			d.packer.AddField(u.entryText())
		}
		text, number, isText := u.entry()
		if !isText {
			text = u.number(number)
		}
		d.packer.AddValue(text)
		if n%128 == 0 {
			d.yield()
		}
	}
}

func (d *decoder) consumerGroup(code byte) {
	group := streamStep{kind: groupStep, name: d.word(), id: d.id(), a: -1}
	if code != typeStream {
		group.a = int64(d.length())
	}
	d.steps = append(d.steps, group)
	unassigned := 0
	d.plain(cache.TypeStream, func() {
		d.steps = append(d.steps, streamStep{kind: pendingStep, id: d.rawID(), a: int64(d.fixed(8)), b: int64(d.length())})
		unassigned++
	})
	d.plain(cache.TypeStream, func() {
		consumer := streamStep{kind: consumerStep, name: d.word(), a: int64(d.fixed(8))}
		consumer.b = consumer.a
		if code == typeStream3 {
			consumer.b = int64(d.fixed(8))
		}
		d.steps = append(d.steps, consumer)
		d.plain(cache.TypeStream, func() {
			d.steps = append(d.steps, streamStep{kind: assignStep, id: d.rawID()})
			unassigned--
		})
	})
	if unassigned != 0 {
		d.corrupt("a pending entry has no consumer, or a consumer has an entry that is not pending")
	}
}
