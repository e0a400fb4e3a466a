package cache

// This file has the parts from which a draft builds a stream.

import (
	"errors"
	"fmt"

	"github.com/respmux/respmux/internal/store/timeline"
)

// A StreamPacker lays a stream's entries out as the cache keeps them, for [Draft.AddEntries]. That is
// most of the work of loading a stream, and a packer needs no cache, so any goroutine can do it.
// It copies the words that it is given. The zero value is ready.
type StreamPacker struct{ packer timeline.Packer }

// PackedEntries is some entries from a [StreamPacker].
type PackedEntries struct{ run timeline.Run }

// Reset empties the packer, which reuses the memory of the entries that it has returned. Unless grow is
// nil, it takes the place of the built-in append wherever that would allocate or copy much, so that the
// caller can count the memory or yield. If grow ever fails to append, do not call EndEntry again.
func (p *StreamPacker) Reset(grow func(dst, src []byte) []byte) {
	p.packer.Reset()
	p.packer.Append = grow
}

// Size is the number of bytes that the entries since the last Reset take.
func (p *StreamPacker) Size() int { return p.packer.Size() }

// ClearFields forgets the fields, which otherwise serve one entry after another.
func (p *StreamPacker) ClearFields() { p.packer.ClearFields() }

// AddField adds a field to those of the next entry.
func (p *StreamPacker) AddField(name []byte) { p.packer.AddField(name) }

// AddValue gives the next entry the value of one more field.
func (p *StreamPacker) AddValue(value []byte) { p.packer.AddValue(value) }

// EndEntry adds the entry, unless it lacks a field or a value, or is out of order.
func (p *StreamPacker) EndEntry(id StreamID) error {
	if !p.packer.EndEntry(timeline.ID(id)) {
		return errBadEntry(id)
	}
	return nil
}

// Cut returns the entries that have been added since the last Cut. They are valid until Reset.
func (p *StreamPacker) Cut() PackedEntries { return PackedEntries{p.packer.Cut()} }

func errBadEntry(id StreamID) error {
	return fmt.Errorf("the stream's entry %v is out of order, or lacks a field or a value", id)
}

// streamDraft is how far a draft has come with a stream's consumer groups.
type streamDraft struct {
	group      *consumerGroup // the latest
	consumer   *consumer      // the latest of that group
	unassigned int            // of that group's pending entries
}

var errNoDraftGroup = errors.New("the stream has no consumer group, or no consumer, to add to")

// growStream checks that the draft is a stream that can grow by n bytes.
func (d *Draft) growStream(n int) (*stream, error) {
	if d.kind != streamKind {
		return nil, ErrWrongType
	}
	if err := d.admit(n); err != nil {
		return nil, err
	}
	return d.value.(*stream), d.cache.reserve(n)
}

// AddEntries adds entries to a stream, after those that it has.
func (d *Draft) AddEntries(entries PackedEntries) error {
	s, err := d.growStream(entries.run.Cost())
	first, last, ok := entries.run.Span()
	switch {
	case err != nil || !ok:
		return err
	case !s.last.less(StreamID(first)):
		return errBadEntry(StreamID(first))
	}
	s.log.AppendRun(entries.run)
	s.last, s.added = StreamID(last), max(s.added, int64(s.log.Len()))
	return nil
}

// SetHistory gives a stream, after its entries, the LastID, MaxDeletedID and EntriesAdded of info.
func (d *Draft) SetHistory(info StreamInfo) error {
	s, err := d.growStream(0)
	switch {
	case err != nil:
		return err
	case info.LastID.less(s.last):
		return errAfterLastID
	}
	s.last, s.maxDeleted, s.added = info.LastID, info.MaxDeletedID, max(info.EntriesAdded, s.added)
	return nil
}

// AddGroup adds a consumer group to a stream. Its pending entries and consumers follow, and are not
// counted in g. Each pending entry must be assigned to a consumer before the next group, or the commit.
func (d *Draft) AddGroup(g ConsumerGroup) error {
	s, err := d.growStream(groupCost + len(g.Name))
	if err == nil {
		err = d.checkAllAssigned()
	}
	switch {
	case err != nil:
		return err
	case s.group(g.Name) != nil:
		return fmt.Errorf("the consumer group %.64q is there twice", g.Name)
	}
	s.blocks.Meter().StepBytes(len(g.Name) + 8*len(s.groups))
	d.streamDraft = streamDraft{group: s.addGroup(g.Name, g.LastID, g.EntriesRead)}
	return nil
}

func (d *Draft) checkAllAssigned() error {
	if d.unassigned > 0 {
		return fmt.Errorf("a pending entry of the consumer group %.64q has no consumer", d.group.name)
	}
	return nil
}

// AddPending adds a pending entry to the latest group, after those that it has. It does not read p.Consumer.
func (d *Draft) AddPending(p PendingEntry) error {
	_, err := d.growStream(0)
	switch g := d.group; {
	case err != nil:
		return err
	case g == nil:
		return errNoDraftGroup
	case !p.isPossible():
		return errImpossible(p)
	case g.pending.Len() > 0 && !g.pending.Last().Less(timeline.ID(p.ID)):
		return fmt.Errorf("the pending entry %v is out of order", p.ID)
	}
	d.group.pending.Put(timeline.ID(p.ID), delivery{at: p.DeliveredAt, count: p.Deliveries})
	d.unassigned++
	return nil
}

// AddConsumer adds a consumer to the latest group. It does not read c.Pending.
func (d *Draft) AddConsumer(c Consumer) error {
	s, err := d.growStream(consumerCost + len(c.Name))
	switch {
	case err != nil:
		return err
	case d.group == nil:
		return errNoDraftGroup
	case d.group.consumer(c.Name) != nil:
		return fmt.Errorf("the consumer %.64q is there twice", c.Name)
	}
	s.blocks.Meter().StepBytes(len(c.Name) + 8*len(d.group.consumers))
	d.consumer = s.addConsumer(d.group, c.Name, c.SeenAt, c.ActiveAt)
	return nil
}

// Assign gives one of the latest group's pending entries to its latest consumer.
func (d *Draft) Assign(id StreamID) error {
	if _, err := d.growStream(0); err != nil {
		return err
	}
	if d.consumer == nil {
		return errNoDraftGroup
	}
	p, ok := d.group.pending.Get(timeline.ID(id))
	if !ok || p.consumer != 0 {
		return fmt.Errorf("a consumer has the entry %v, which is not pending, or is another's", id)
	}
	p.consumer = d.consumer.number
	d.group.pending.Put(timeline.ID(id), p)
	d.consumer.pending.Put(timeline.ID(id), struct{}{})
	d.unassigned--
	return nil
}
