package cache

// This file stores a whole stream at once, and describes one as effects.

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/timeline"
)

// A StreamValue is all of a stream, as part of a [Value].
type StreamValue struct {
	Entries []StreamEntry // in order
	// Info gives the stream's history. Its numbers of entries, blocks and groups are not read.
	Info   StreamInfo
	Groups []ConsumerGroupValue
}

// A StreamEntry is an ID with its fields and values by turns.
type StreamEntry struct {
	ID    StreamID
	Pairs [][]byte
}

// A ConsumerGroupValue is all of a consumer group. The numbers of consumers and pending entries are not read.
type ConsumerGroupValue struct {
	Group     ConsumerGroup
	Consumers []Consumer
	Pending   []PendingEntry
}

// A StreamBlock is some entries that a stream keeps together: up to 100, of about 4 KiB in all, or one.
type StreamBlock struct {
	// First and Pairs are those of the first entry that the block has had, which may have been deleted.
	First      StreamID
	Pairs      [][]byte
	Len, Bytes int

	node  timeline.Node
	words [][]byte
}

// Blocks yields the blocks that [StreamInfo] counts, in order. It lets an encoding share fields as the
// cache does. Each block takes the place of the one before, and the loop must not change the stream.
func (s *Stream) Blocks() iter.Seq[*StreamBlock] {
	return func(yield func(*StreamBlock) bool) {
		b := new(StreamBlock)
		if v := s.read(); v != nil {
			v.log.EachNode(func(n timeline.Node) bool {
				b.First, b.Pairs, b.Len, b.Bytes, b.node = StreamID(n.Base.ID), n.Base.Words(b.Pairs[:0]), n.Len, n.Bytes, n
				return yield(b)
			})
		}
	}
}

// Each calls visit for the block's entries, with a slice that it reuses. With shared, words has
// only the values for the fields in Pairs. Otherwise it has fields and values by turns.
func (b *StreamBlock) Each(visit func(id StreamID, words [][]byte, shared bool)) {
	b.words = b.node.Each(b.words, func(id timeline.ID, words [][]byte, shared bool) { visit(StreamID(id), words, shared) })
}

var errAfterLastID = errors.New("the stream has an entry after its last ID")

// isPossible reports whether an effect could make the entry pending.
func (p PendingEntry) isPossible() bool {
	return p.ID != (StreamID{}) && p.DeliveredAt >= 0 && p.Deliveries >= 0
}

func errImpossible(p PendingEntry) error {
	return fmt.Errorf("the pending entry %v has an impossible ID, time or count", p.ID)
}

// measure checks that the value can follow an ID, and returns the most bytes that it takes.
func (v *StreamValue) measure(m *pace.Meter, after StreamID) (size int, err error) {
	for _, entry := range v.Entries {
		if !after.less(entry.ID) || len(entry.Pairs) == 0 || len(entry.Pairs)%2 != 0 {
			return 0, errBadEntry(entry.ID)
		}
		after, size = entry.ID, size+timeline.Cost(m, entry.Pairs)
	}
	if v.Info.LastID.less(after) {
		return 0, errAfterLastID
	}
	groups := map[string]bool{}
	for _, g := range v.Groups {
		consumers := map[string]bool{}
		for _, c := range g.Consumers {
			consumers[string(c.Name)], size = true, size+consumerCost+len(c.Name)
			m.StepBytes(len(c.Name))
		}
		for _, p := range g.Pending {
			if !consumers[string(p.Consumer)] {
				return 0, fmt.Errorf("the pending entry %v has no consumer", p.ID)
			}
			if !p.isPossible() {
				return 0, errImpossible(p)
			}
			m.Step()
		}
		if groups[string(g.Group.Name)] || len(consumers) < len(g.Consumers) {
			return 0, fmt.Errorf("the consumer group %.64q, or one of its consumers, is there twice", g.Group.Name)
		}
		groups[string(g.Group.Name)], size = true, size+groupCost+len(g.Group.Name)+deliveryCost*len(g.Pending)
	}
	return size, nil
}

func (c *Cache) storeStream(key []byte, v *StreamValue) error {
	if v == nil {
		return errors.New("a value of type stream needs its Stream")
	}
	size, err := v.measure(c.pool.meter(), StreamID{})
	if err != nil {
		return err
	}
	e := c.overwrite(key, streamKind)
	if err := e.roomFor(boxLen + streamCost + size); err != nil {
		return err
	}
	if err := e.reserve(len(key) + size); err != nil {
		return err
	}
	e.clear()
	e.setObject(newStream(e.arena()))
	e.extendStream(v)
	return nil
}

// Extend is for loading a large stream in pieces. It adds the entries and groups of v to a stream that
// exists and has no groups, and takes v's history.
func (s *Stream) Extend(v *StreamValue) error {
	old, err := s.write()
	if err != nil {
		return err
	}
	if len(old.groups) > 0 {
		return ErrConsumerGroupExists
	}
	size, err := v.measure(old.blocks.Meter(), old.last)
	if err == nil {
		_, err = s.held.growStream(size)
	}
	if err == nil {
		s.held.extendStream(v)
	}
	return err
}

func (e *entry) extendStream(v *StreamValue) {
	s := e.stream()
	after := s.last
	for _, entry := range v.Entries {
		s.log.Append(timeline.ID(entry.ID), entry.Pairs)
	}
	s.last, s.maxDeleted, s.added = v.Info.LastID, v.Info.MaxDeletedID, max(v.Info.EntriesAdded, int64(s.log.Len()))
	for _, from := range v.Groups {
		g := s.addGroup(from.Group.Name, from.Group.LastID, from.Group.EntriesRead)
		for _, c := range from.Consumers {
			s.addConsumer(g, c.Name, c.SeenAt, c.ActiveAt)
			e.step(c.Name)
		}
		for _, p := range from.Pending {
			g.assign(p.ID, g.consumer(p.Consumer), p.DeliveredAt, p.Deliveries)
		}
	}
	created := e.created
	e.recordWrite()
	if len(e.cache.pool.observers) > 0 {
		s.rebuild(e.cache, e.key, after, func(fx *effect) { e.cache.emit(e.key, 0, "", fx) })
		if at := e.expiry(); at != 0 { // rebuild may have begun anew
			e.cache.emit(e.key, 0, "", e.cache.effect("PEXPIREAT").bytes(e.key).int(at))
		}
	}
	if created {
		e.applyDefaultExpiry()
	}
}

// StreamEffects calls each with the effects that would give an absent key this stream, in words that are
// valid during the call. It does nothing for any other type.
func (it Item) StreamEffects(each func(effect [][]byte)) {
	if s, ok := it.object().(*stream); ok {
		s.rebuild(it.Cache, it.Key, StreamID{}, func(fx *effect) { each(fx.build()) })
	}
}

// rebuild gives the effects that make s of what it was up to an ID, when it had no groups.
//
// No command makes an entry pending that the stream lacks. So each such entry is added as a
// stand-in, and removed once it has been claimed.
func (s *stream) rebuild(c *Cache, key []byte, after StreamID, each func(*effect)) {
	fx, m := new(effect), s.blocks.Meter()
	var standIns []StreamID
	s.eachPending(func(_ *consumerGroup, id StreamID, _ delivery) {
		if !s.has(id) {
			standIns = pace.Append(m, standIns, id)
		}
	})
	if s.log.Len()+len(standIns) == 0 {
		standIns = []StreamID{{Seq: 1}} // to create the key
	}
	pace.SortFunc(m, standIns, StreamID.Compare)
	standIns = slices.Compact(standIns)
	if after != (StreamID{}) && len(standIns) > 0 {
		each(fx.start(c, "DEL").bytes(key))
		after = StreamID{}
	}

	waiting := standIns
	addStandIns := func(upTo StreamID) {
		for ; len(waiting) > 0 && !upTo.less(waiting[0]); waiting = waiting[1:] {
			each(fx.start(c, "XADD").bytes(key).id(waiting[0]).word("").word(""))
		}
	}
	var words [][]byte
	from, _ := after.Next()
	s.log.Forward(timeline.ID(from), timeline.ID(MaxStreamID()), func(e timeline.Entry) bool {
		addStandIns(StreamID(e.ID))
		words = e.Words(words[:0])
		each(fx.start(c, "XADD").bytes(key).id(StreamID(e.ID)).all(words))
		return true
	})
	addStandIns(MaxStreamID())

	for _, g := range s.groups {
		each(fx.start(c, "XGROUP").word("CREATE").bytes(key).bytes(g.name).id(g.last).word("ENTRIESREAD").int(g.read))
		for _, consumer := range g.consumers {
			each(fx.start(c, "XGROUP").word("CREATECONSUMER").bytes(key).bytes(g.name).bytes(consumer.name))
		}
	}
	s.eachPending(func(g *consumerGroup, id StreamID, d delivery) {
		fx.start(c, "XCLAIM").bytes(key).bytes(g.name).bytes(g.numbered[d.consumer].name).int(0).id(id)
		each(fx.word("TIME").int(d.at).word("RETRYCOUNT").int(d.count).word("FORCE").word("JUSTID"))
	})

	// Those before the first entry are trimmed, which leaves no mark in the stream's history.
	first, ok := s.log.First()
	inner := slices.IndexFunc(standIns, func(id StreamID) bool { return ok && StreamID(first).less(id) })
	for i := inner; 0 <= i && i < len(standIns); i++ {
		each(fx.start(c, "XDEL").bytes(key).id(standIns[i]))
	}
	if len(standIns) > 0 {
		each(fx.start(c, "XTRIM").bytes(key).word("MAXLEN").int(int64(s.log.Len())))
	}
	each(fx.start(c, "XSETID").bytes(key).id(s.last).word("ENTRIESADDED").int(s.added).word("MAXDELETEDID").id(s.maxDeleted))
}

func (s *stream) eachPending(visit func(*consumerGroup, StreamID, delivery)) {
	for _, g := range s.groups {
		for at, more := (timeline.ID{}), true; more; at, more = at.Next() {
			id, d, ok := g.pending.Seek(at)
			if !ok {
				break
			}
			visit(g, StreamID(id), d)
			at = id
		}
	}
}
