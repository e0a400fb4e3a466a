package cache

// This file has a stream's consumer groups and their consumers.

import (
	"bytes"
	"errors"
	"iter"
	"slices"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/timeline"
)

var (
	// ErrNoConsumerGroup reports that a stream has no consumer group of some name.
	ErrNoConsumerGroup = errors.New("no such consumer group")
	// ErrConsumerGroupExists reports that it has one already.
	ErrConsumerGroupExists = errors.New("Consumer Group name already exists")
)

// A ConsumerGroup describes a group of readers, among whom a stream's entries are shared out.
type ConsumerGroup struct {
	Name   []byte
	LastID StreamID // of the latest entry delivered
	// EntriesRead is how many entries the stream had had up to LastID, or -1 if that is unknown.
	EntriesRead        int64
	Consumers, Pending int // their numbers
}

// A Consumer describes one reader in a [ConsumerGroup].
type Consumer struct {
	Name []byte
	// SeenAt is when it last asked for entries, and ActiveAt when it last got one, or -1. They are
	// in Unix milliseconds. A read that gets nothing is not logged or replicated.
	SeenAt, ActiveAt int64
	Pending          int // the number of its entries
}

// These are the memory of each on the Go heap, beyond its name.
const groupCost, consumerCost = 256, 192

type consumerGroup struct {
	name      []byte
	last      StreamID
	read      int64
	pending   timeline.Index[delivery]
	consumers []*consumer // by name
	numbered  map[uint64]*consumer
	issued    uint64 // the latest number
}

type consumer struct {
	name             []byte
	number           uint64
	seenAt, activeAt int64
	pending          timeline.Index[struct{}]
}

func (g *consumerGroup) clone(blocks *arena.Blocks) *consumerGroup {
	twin := &consumerGroup{name: g.name, last: g.last, read: g.read, pending: g.pending.Clone(blocks), numbered: map[uint64]*consumer{}, issued: g.issued}
	for _, c := range g.consumers {
		copied := &consumer{c.name, c.number, c.seenAt, c.activeAt, c.pending.Clone(blocks)}
		twin.consumers, twin.numbered[c.number] = append(twin.consumers, copied), copied
		blocks.Meter().Spend(4)
	}
	return twin
}

func (g *consumerGroup) describe() ConsumerGroup {
	return ConsumerGroup{g.name, g.last, g.read, len(g.consumers), g.pending.Len()}
}

func (s *stream) searchGroup(name []byte) (at int, found bool) {
	return slices.BinarySearchFunc(s.groups, name, func(g *consumerGroup, name []byte) int { return bytes.Compare(g.name, name) })
}

// group returns a group, or nil. S may be nil too.
func (s *stream) group(name []byte) *consumerGroup {
	if s != nil {
		if at, found := s.searchGroup(name); found {
			return s.groups[at]
		}
	}
	return nil
}

func (g *consumerGroup) searchConsumer(name []byte) (at int, found bool) {
	return slices.BinarySearchFunc(g.consumers, name, func(c *consumer, name []byte) int { return bytes.Compare(c.name, name) })
}

// consumer returns a consumer, or nil.
func (g *consumerGroup) consumer(name []byte) *consumer {
	if at, found := g.searchConsumer(name); found {
		return g.consumers[at]
	}
	return nil
}

func (s *Stream) writeGroup(name []byte) (*stream, *consumerGroup, error) {
	v, err := s.write()
	g := v.group(name)
	if g == nil && (err == nil || errors.Is(err, ErrNoSuchKey)) {
		err = ErrNoConsumerGroup
	}
	return v, g, err
}

// Group describes one consumer group.
func (s *Stream) Group(name []byte) (ConsumerGroup, bool) {
	if g := s.read().group(name); g != nil {
		return g.describe(), true
	}
	return ConsumerGroup{}, false
}

// Groups yields the consumer groups, by name. The loop must not add or remove any.
func (s *Stream) Groups() iter.Seq[ConsumerGroup] {
	return func(yield func(ConsumerGroup) bool) {
		v := s.read()
		for i := 0; v != nil && i < len(v.groups) && yield(v.groups[i].describe()); i++ {
			v.blocks.Meter().Step()
		}
	}
}

// Consumers yields a group's consumers, by name. The loop must not add or remove any.
func (s *Stream) Consumers(group []byte) iter.Seq[Consumer] {
	return func(yield func(Consumer) bool) {
		v := s.read()
		if g := v.group(group); g != nil {
			for _, c := range g.consumers {
				v.blocks.Meter().Step()
				if !yield(Consumer{c.name, c.seenAt, c.activeAt, c.pending.Len()}) {
					return
				}
			}
		}
	}
}

// AddGroup adds a consumer group that reads the entries after last, and creates the key if it is
// absent. For entriesRead see [ConsumerGroup].
func (s *Stream) AddGroup(name []byte, last StreamID, entriesRead int64) error {
	e := &s.held
	if err := e.forWriting(); err != nil {
		return err
	}
	if e.stream().group(name) != nil {
		return ErrConsumerGroupExists
	}
	v, err := e.growStream(groupCost + len(name))
	if err == nil {
		e.commitGroup(v.addGroup(name, last, entriesRead))
	}
	return err
}

func (s *stream) addGroup(name []byte, last StreamID, read int64) *consumerGroup {
	g := &consumerGroup{name: append([]byte{}, name...), last: last, read: max(read, -1), numbered: map[uint64]*consumer{}}
	g.pending.Init(&s.blocks)
	at, _ := s.searchGroup(name)
	s.groups, s.groupBytes = slices.Insert(s.groups, at, g), s.groupBytes+int64(groupCost+len(name))
	return g
}

func (e *entry) commitGroup(g *consumerGroup) {
	e.commit("xgroup-create", e.groupEffect("CREATE", g).id(g.last).word("MKSTREAM").word("ENTRIESREAD").int(g.read))
}

func (e *entry) groupEffect(subcommand string, g *consumerGroup) *effect {
	return e.cache.effect("XGROUP").word(subcommand).bytes(e.key).bytes(g.name)
}

// SeekGroup has a consumer group go on with the entries after last.
func (s *Stream) SeekGroup(name []byte, last StreamID, entriesRead int64) error {
	_, g, err := s.writeGroup(name)
	if err == nil {
		g.last, g.read = last, max(entriesRead, -1)
		s.held.commitPosition("xgroup-setid", g)
	}
	return err
}

func (e *entry) commitPosition(event string, g *consumerGroup) {
	e.commit(event, e.groupEffect("SETID", g).id(g.last).word("ENTRIESREAD").int(g.read))
}

// RemoveGroup removes a consumer group, and reports whether there was one.
func (s *Stream) RemoveGroup(name []byte) bool {
	v, g, err := s.writeGroup(name)
	if err != nil {
		return false
	}
	for _, c := range g.consumers {
		c.pending.Clear()
		v.groupBytes -= int64(consumerCost + len(c.name))
		s.held.step(nil)
	}
	g.pending.Clear()
	at, _ := v.searchGroup(name)
	v.groups, v.groupBytes = slices.Delete(v.groups, at, at+1), v.groupBytes-int64(groupCost+len(name))
	s.held.commit("xgroup-destroy", s.held.groupEffect("DESTROY", g))
	return true
}

// AddConsumer adds a consumer to a group, and reports whether it is new.
func (s *Stream) AddConsumer(group, name []byte) (added bool, err error) {
	_, g, err := s.writeGroup(group)
	if err != nil || g.consumer(name) != nil {
		return false, err
	}
	_, err = s.held.ensureConsumer(g, name, 0)
	return err == nil, err
}

// ensureConsumer returns a consumer, which it adds if need be, once it has checked for room for
// some more pending entries.
func (e *entry) ensureConsumer(g *consumerGroup, name []byte, pending int) (*consumer, error) {
	c, growth := g.consumer(name), pending*deliveryCost
	if c == nil {
		growth += consumerCost + len(name)
	}
	if growth == 0 {
		return c, nil
	}
	s, err := e.growStream(growth)
	if err == nil && c == nil {
		c = s.addConsumer(g, name, e.cache.pool.now, -1)
		e.commitConsumer(g, c)
	}
	return c, err
}

func (s *stream) addConsumer(g *consumerGroup, name []byte, seenAt, activeAt int64) *consumer {
	g.issued++
	c := &consumer{name: append([]byte{}, name...), number: g.issued, seenAt: seenAt, activeAt: activeAt}
	c.pending.Init(&s.blocks)
	at, _ := g.searchConsumer(name)
	g.consumers, g.numbered[c.number] = slices.Insert(g.consumers, at, c), c
	s.groupBytes += int64(consumerCost + len(name))
	return c
}

func (e *entry) commitConsumer(g *consumerGroup, c *consumer) {
	e.commit("xgroup-createconsumer", e.groupEffect("CREATECONSUMER", g).bytes(c.name))
}

// RemoveConsumer removes a consumer, whose entries are then no longer pending, and counts those.
func (s *Stream) RemoveConsumer(group, name []byte) (pending int, err error) {
	v, g, err := s.writeGroup(group)
	if err != nil {
		return 0, err
	}
	at, found := g.searchConsumer(name)
	if !found {
		return 0, nil
	}
	c := g.consumers[at]
	pending = c.pending.Len()
	for c.pending.Len() > 0 {
		g.settle(StreamID(c.pending.Last()))
	}
	delete(g.numbered, c.number)
	g.consumers, v.groupBytes = slices.Delete(g.consumers, at, at+1), v.groupBytes-int64(consumerCost+len(name))
	s.held.commit("xgroup-delconsumer", s.held.groupEffect("DELCONSUMER", g).bytes(name))
	return pending, nil
}

// Lag returns how many entries a group has yet to be given, unless deletions have made that unknown.
func (s *Stream) Lag(group []byte) (lag int64, known bool) {
	v := s.read()
	g := v.group(group)
	switch {
	case g == nil || v.added == 0:
		return 0, g != nil
	case g.read >= 0 && !v.hasGapFrom(g.last):
		return v.added - g.read, true
	}
	read := v.countUpTo(g.last)
	return v.added - read, read >= 0
}

// hasGapFrom reports whether an entry has been deleted from among those that are left, at or after id.
func (s *stream) hasGapFrom(id StreamID) bool {
	if s.maxDeleted == (StreamID{}) || s.maxDeleted.less(id) {
		return false
	}
	first, ok := s.log.First()
	return ok && !s.maxDeleted.less(StreamID(first))
}

// countUpTo returns how many entries the stream had had up to an ID, or -1 if that is unknown.
func (s *stream) countUpTo(id StreamID) int64 {
	first, ok := s.log.First()
	gone := s.added - int64(s.log.Len())
	switch {
	case s.added == 0 || id == s.last || !ok && id.less(s.last):
		return s.added
	case s.last.less(id) || s.maxDeleted != (StreamID{}) && !s.maxDeleted.less(StreamID(first)):
		return -1
	case id.less(StreamID(first)):
		return gone
	case id == StreamID(first):
		return gone + 1
	}
	return -1
}
