package cache

// This file has the entries that a consumer group has been given and has not acknowledged.

import (
	"iter"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/timeline"
)

// A PendingEntry is one that a consumer has been given, and has not acknowledged. The entry itself
// may have been deleted since.
type PendingEntry struct {
	ID          StreamID
	Consumer    []byte
	DeliveredAt int64 // last, in Unix milliseconds
	Deliveries  int64
}

type delivery struct {
	at, count int64
	consumer  uint64
}

// deliveryCost covers an entry in its group's index and in its consumer's.
const deliveryCost = 64

// assign makes an entry pending for a consumer, and for no other.
func (g *consumerGroup) assign(id StreamID, to *consumer, at, count int64) {
	if old, ok := g.pending.Get(timeline.ID(id)); ok && old.consumer != to.number {
		g.numbered[old.consumer].pending.Remove(timeline.ID(id))
	}
	g.pending.Put(timeline.ID(id), delivery{at, count, to.number})
	to.pending.Put(timeline.ID(id), struct{}{})
}

// settle reports whether an entry was pending, which it no longer is.
func (g *consumerGroup) settle(id StreamID) bool {
	d, ok := g.pending.Remove(timeline.ID(id))
	if ok {
		g.numbered[d.consumer].pending.Remove(timeline.ID(id))
	}
	return ok
}

// Pending yields a group's pending entries in order, from an ID on: all, or if consumer is not
// nil that one's. The loop may claim and acknowledge entries.
func (s *Stream) Pending(group, consumer []byte, from StreamID) iter.Seq[PendingEntry] {
	return func(yield func(PendingEntry) bool) {
		g := s.read().group(group)
		if g == nil || consumer != nil && g.consumer(consumer) == nil {
			return
		}
		owner := g.consumer(consumer)
		for at, more := timeline.ID(from), true; more; at, more = at.Next() {
			var d delivery
			if consumer != nil {
				at, _, more = owner.pending.Seek(at)
			}
			if more {
				at, d, more = g.pending.Seek(at)
			}
			if !more || !yield(PendingEntry{StreamID(at), g.numbered[d.consumer].name, d.at, d.count}) {
				return
			}
		}
	}
}

// LastPending returns the greatest ID that is pending in a group, if any is.
func (s *Stream) LastPending(group []byte) (StreamID, bool) {
	if g := s.read().group(group); g != nil && g.pending.Len() > 0 {
		return StreamID(g.pending.Last()), true
	}
	return StreamID{}, false
}

// Deliver gives a consumer, which it adds if need be, up to count of the entries that its group has
// not had, and returns how many. They are those from first on. With track they become pending.
func (s *Stream) Deliver(group, consumer []byte, count int, track bool) (first StreamID, n int, err error) {
	v, g, err := s.writeGroup(group)
	if err != nil {
		return first, 0, err
	}
	e, now := &s.held, s.held.cache.pool.now
	var few [16]StreamID
	ids := few[:0]
	if from, ok := g.last.Next(); ok && count > 0 {
		v.log.Forward(timeline.ID(from), timeline.ID(MaxStreamID()), func(found timeline.Entry) bool {
			ids = pace.Append(e.cache.pool.meter(), ids, StreamID(found.ID))
			return len(ids) < count
		})
	}
	if len(ids) == 0 {
		if c := g.consumer(consumer); c != nil {
			c.seenAt = now
		}
		return first, 0, nil
	}
	tracked := ids
	if !track {
		tracked = nil
	}
	c, err := e.ensureConsumer(g, consumer, len(tracked))
	if err != nil {
		return first, 0, err
	}
	c.seenAt, c.activeAt = now, now
	for _, id := range ids {
		if g.read >= 0 && !v.hasGapFrom(id) {
			g.read = max(g.read+1, g.read) // which stops at the greatest
		} else if v.added > 0 {
			g.read = v.countUpTo(id)
		}
		g.last = id
		if track {
			g.assign(id, c, now, 1)
		}
		e.step(nil)
	}
	if track {
		e.commitClaim(g, c, ids, now, 1)
	}
	e.commitPosition("", g)
	return ids[0], len(ids), nil
}

// commitClaim completes the assignment of entries that the stream has.
func (e *entry) commitClaim(g *consumerGroup, c *consumer, ids []StreamID, at, count int64) {
	fx := e.cache.effect("XCLAIM").bytes(e.key).bytes(g.name).bytes(c.name).int(0).ids(ids)
	e.commit("", fx.word("TIME").int(at).word("RETRYCOUNT").int(count).word("FORCE").word("JUSTID"))
}

// Claim makes an entry pending as described, whether it was or not, and adds the consumer if need
// be. If the stream no longer has the entry it reports false, and that is no longer pending.
func (s *Stream) Claim(group []byte, p PendingEntry) (claimed bool, err error) {
	v, g, err := s.writeGroup(group)
	if err != nil {
		return false, err
	}
	if !v.has(p.ID) {
		s.Acknowledge(group, p.ID)
		return false, nil
	}
	p.DeliveredAt, p.Deliveries = max(p.DeliveredAt, 0), max(p.Deliveries, 0)
	more := 1
	if _, ok := g.pending.Get(timeline.ID(p.ID)); ok {
		more = 0
	}
	c, err := s.held.ensureConsumer(g, p.Consumer, more)
	if err != nil {
		return false, err
	}
	c.seenAt = s.held.cache.pool.now
	if s.held.cache.pool.mode == Replay {
		c.seenAt = p.DeliveredAt // so that a restart does not make every consumer look alive
	}
	c.activeAt = c.seenAt
	g.assign(p.ID, c, p.DeliveredAt, p.Deliveries)
	s.held.commitClaim(g, c, []StreamID{p.ID}, p.DeliveredAt, p.Deliveries)
	return true, nil
}

// Acknowledge ends the wait for some entries, and returns how many were pending.
func (s *Stream) Acknowledge(group []byte, ids ...StreamID) (settled int) {
	_, g, err := s.writeGroup(group)
	if err != nil {
		return 0
	}
	for _, id := range ids {
		if g.settle(id) {
			settled++
		}
	}
	if settled > 0 {
		s.held.commit("", s.held.cache.effect("XACK").bytes(s.held.key).bytes(group).ids(ids))
	}
	return settled
}
