package cache

import (
	"errors"
	"iter"

	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/timeline"
)

// Stream is a handle on a log of entries, each an ID with fields and values, and on the consumer
// groups that read it. An absent key is an empty stream. Unlike the other collections, a stream
// stays when its last entry goes.
//
// It and its slices are valid until the command ends: see Collections, in the package comment.
type Stream struct {
	held  heldKey
	fixed *stream // set for an Item's
}

// A stream is the value itself.
type stream struct {
	blocks     arena.Blocks
	log        timeline.Log
	last       StreamID // the greatest that it has had
	maxDeleted StreamID
	added      int64
	groups     []*consumerGroup // by name
	groupBytes int64            // of those and their consumers, on the Go heap
}

// streamCost covers the struct and its box.
const streamCost = 320

var (
	errZeroID     = errors.New("The ID specified in XADD must be greater than 0-0")
	errOldID      = errors.New("The ID specified in XADD is equal or smaller than the target stream top item")
	errLastID     = errors.New("The stream has exhausted the last possible ID, unable to add more items")
	errNoFields   = errors.New("an entry needs at least one field")
	errBelowEntry = errors.New("The ID specified in XSETID is smaller than the target stream top item")
	errFewAdded   = errors.New("The entries_added specified in XSETID is smaller than the target stream length")
)

func newStream(a *arena.Arena) *stream {
	s := new(stream)
	s.blocks.Init(a)
	s.log.Init(&s.blocks)
	return s
}

func (s *stream) bytes() int64 {
	return streamCost + s.blocks.Bytes() + s.log.HeapBytes() + s.groupBytes
}
func (*stream) encoding() string       { return "stream" }
func (s *stream) setZone(z arena.Zone) { s.blocks.SetZone(z) }
func (s *stream) release() bool        { return s.blocks.Release() }

func (s *stream) clone(a *arena.Arena) object {
	twin := &stream{last: s.last, maxDeleted: s.maxDeleted, added: s.added, groupBytes: s.groupBytes}
	twin.blocks.Init(a)
	twin.blocks.CopyFrom(&s.blocks)
	twin.log = s.log.Clone(&twin.blocks)
	for _, g := range s.groups {
		twin.groups = append(twin.groups, g.clone(&twin.blocks))
	}
	return twin
}

// Stream returns the stream at key, or [ErrWrongType]. It counts as a hit or a miss if the
// handle's first use is a read.
func (c *Cache) Stream(key []byte) (s Stream, err error) {
	err = s.held.open(c, key, streamKind)
	return s, err
}

// Stream returns a stream's handle, of which only the methods that read may be called. For any
// other type it is empty.
func (it Item) Stream() Stream {
	if s, ok := it.object().(*stream); ok {
		return Stream{fixed: s}
	}
	return Stream{fixed: newStream(&it.table.pool.arena)}
}

// stream returns the value, or nil if the key is absent.
func (e *entry) stream() *stream {
	s, _ := e.object().(*stream)
	return s
}

// read returns the value, or nil if the key is absent.
func (s *Stream) read() *stream {
	if s.fixed != nil {
		return s.fixed
	}
	s.held.forReading()
	return s.held.stream()
}

// write returns the value, or [ErrNoSuchKey].
func (s *Stream) write() (*stream, error) {
	if err := s.held.forWriting(); err != nil {
		return nil, err
	}
	if !s.held.exists() {
		return nil, ErrNoSuchKey
	}
	return s.held.stream(), nil
}

// growStream checks that the stream can grow by n bytes, and creates it if it is absent.
func (e *entry) growStream(n int) (*stream, error) {
	s := e.stream()
	if s == nil {
		n += boxLen + streamCost
	}
	if err := e.room(n); err != nil {
		return nil, err
	}
	if err := e.reserve(len(e.key) + n); err != nil {
		return nil, err
	}
	if s == nil {
		s = newStream(e.arena())
		e.setObject(s)
	}
	return s, nil
}

// Exists reports whether the key is present.
func (s *Stream) Exists() bool { return s.read() != nil }

// StreamInfo describes a stream.
type StreamInfo struct {
	Len, Blocks, Groups int
	// LastID is the greatest ID that it has had, MaxDeletedID the greatest that was deleted but
	// not by trimming, and EntriesAdded the number of entries that it has ever had.
	LastID, MaxDeletedID StreamID
	EntriesAdded         int64
}

// Info describes the stream.
func (s *Stream) Info() StreamInfo {
	v := s.read()
	if v == nil {
		return StreamInfo{}
	}
	return StreamInfo{v.log.Len(), v.log.Nodes(), len(v.groups), v.last, v.maxDeleted, v.added}
}

// Range yields the entries from one ID to another, both included, each with its fields and values
// by turns. The slice that holds those is reused for the next entry. The loop must not add or
// remove entries.
func (s *Stream) Range(from, to StreamID) iter.Seq2[StreamID, [][]byte] {
	return func(yield func(StreamID, [][]byte) bool) { s.walk(from, to, false, yield) }
}

// Backward is [Stream.Range] from the last of those entries to the first.
func (s *Stream) Backward(from, to StreamID) iter.Seq2[StreamID, [][]byte] {
	return func(yield func(StreamID, [][]byte) bool) { s.walk(from, to, true, yield) }
}

func (s *Stream) walk(from, to StreamID, backward bool, yield func(StreamID, [][]byte) bool) {
	var words [][]byte
	visit := func(e timeline.Entry) bool {
		if words == nil {
			words = make([][]byte, 0, 8)
		}
		words = e.Words(words[:0])
		return yield(StreamID(e.ID), words)
	}
	switch v := s.read(); {
	case v == nil:
	case backward:
		v.log.Backward(timeline.ID(from), timeline.ID(to), visit)
	default:
		v.log.Forward(timeline.ID(from), timeline.ID(to), visit)
	}
}

func (s *stream) has(id StreamID) (found bool) {
	s.log.Forward(timeline.ID(id), timeline.ID(id), func(timeline.Entry) bool {
		found = true
		return false
	})
	return found
}

// Add adds an entry with pairs, which are fields and values by turns, under an ID made from
// the clock, and returns that.
func (s *Stream) Add(pairs ...[]byte) (StreamID, error) {
	if err := s.held.forWriting(); err != nil {
		return StreamID{}, err
	}
	id := StreamID{Ms: uint64(max(s.held.cache.pool.now, 1))}
	if v := s.held.stream(); v != nil && !v.last.less(id) {
		id, _ = v.last.Next()
	}
	return id, s.held.addEntry(id, pairs)
}

// AddWithID is Add under a given ID, which must be greater than any that the stream has had.
func (s *Stream) AddWithID(id StreamID, pairs ...[]byte) error {
	if id == (StreamID{}) {
		return errZeroID
	}
	if err := s.held.forWriting(); err != nil {
		return err
	}
	return s.held.addEntry(id, pairs)
}

func (e *entry) addEntry(id StreamID, pairs [][]byte) error {
	switch s := e.stream(); {
	case len(pairs) == 0:
		return errNoFields
	case len(pairs)%2 != 0:
		return errFieldAlone
	case s != nil && s.last == MaxStreamID():
		return errLastID
	case s != nil && !s.last.less(id):
		return errOldID
	}
	s, err := e.growStream(timeline.Cost(e.cache.pool.meter(), pairs))
	if err != nil {
		return err
	}
	s.log.Append(timeline.ID(id), pairs)
	s.last, s.added = id, max(s.added+1, s.added) // which stops at the greatest
	e.commit("xadd", e.cache.effect("XADD").bytes(e.key).id(id).all(pairs))
	return nil
}

// Remove removes entries, and returns how many the stream had. They stay pending in any group.
func (s *Stream) Remove(ids ...StreamID) (removed int) {
	v, err := s.write()
	if err != nil {
		return 0
	}
	for _, id := range ids {
		s.held.cache.pool.meter().Spend(8)
		if v.log.Delete(timeline.ID(id)) {
			removed++
			if v.maxDeleted.less(id) {
				v.maxDeleted = id
			}
		}
	}
	if removed > 0 {
		s.held.commit("xdel", s.held.cache.effect("XDEL").bytes(s.held.key).ids(ids))
	}
	return removed
}

// A StreamTrim says which of a stream's oldest entries are to go. The zero value removes all.
type StreamTrim struct {
	MaxLen int      // keeps this many
	MinID  StreamID // if it is not zero, keeps the entries from it on
	// Approximate removes only whole blocks of up to 100 entries, which is quicker. Limit, if it is
	// above zero, then bounds the number of entries removed.
	Approximate bool
	Limit       int
}

// Trim removes the oldest entries, and returns how many.
func (s *Stream) Trim(t StreamTrim) (removed int) {
	v, err := s.write()
	if err != nil {
		return 0
	}
	if !t.Approximate {
		t.Limit = 0
	}
	removed = v.log.Trim(timeline.ID(t.MinID), max(t.MaxLen, 0), t.Approximate, t.Limit)
	if removed > 0 {
		s.held.commit("xtrim", s.held.cache.effect("XTRIM").bytes(s.held.key).word("MAXLEN").int(int64(v.log.Len())))
	}
	return removed
}

// SetHistory sets what [StreamInfo] says of the stream's past. An entriesAdded below zero, and a
// zero maxDeleted, leave those as they are.
func (s *Stream) SetHistory(last StreamID, entriesAdded int64, maxDeleted StreamID) error {
	v, err := s.write()
	if err != nil {
		return err
	}
	switch top, _ := v.log.Last(); {
	case last.less(StreamID(top)):
		return errBelowEntry
	case entriesAdded >= 0 && entriesAdded < int64(v.log.Len()):
		return errFewAdded
	}
	v.last = last
	if entriesAdded >= 0 {
		v.added = entriesAdded
	}
	if maxDeleted != (StreamID{}) {
		v.maxDeleted = maxDeleted
	}
	s.held.commitHistory()
	return nil
}

func (e *entry) commitHistory() {
	s := e.stream()
	e.commit("xsetid", e.cache.effect("XSETID").bytes(e.key).id(s.last).word("ENTRIESADDED").int(s.added).word("MAXDELETEDID").id(s.maxDeleted))
}
