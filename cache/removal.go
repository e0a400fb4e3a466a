package cache

import (
	"bytes"
	"slices"
)

// A Cause says why a key's value has gone.
type Cause uint8

// The causes.
const (
	Deleted  Cause = iota // by a command, or with its last element
	Expired               // or its last field has
	Evicted               // to make room
	Replaced              // whole, as by SET or RENAME; an edit such as INCR or HSET is no removal
	Moved                 // to another key or group
	Flushed               // with all the other keys of its group; there is no Key or Old
)

// A Removal tells of a value that a key no longer has. It owns its memory.
type Removal struct {
	Cache *Cache
	Key   []byte
	Cause Cause
	// Old is the value. A collection that has lost its last element has only its Type, a stream has no
	// consumer groups, and a [ValueType] has its encoding.
	Old Value
}

// WatchRemovals has the removals of keys with a prefix collected.
func (internalAPI) WatchRemovals(p *Pool, prefix []byte) {
	p.removalPrefixes = append(p.removalPrefixes, prefix)
}

// TakeRemovals returns those that the running unit has made since the last call.
func (internalAPI) TakeRemovals(p *Pool) (removals []Removal) {
	removals, p.removals = p.removals, nil
	return removals
}

// noteRemoval comes just before a record's value goes. With emptied, that can no longer be read.
func (c *Cache) noteRemoval(r record, cause Cause, emptied bool) {
	if len(c.pool.removalPrefixes) > 0 && r.Exists() {
		c.collectRemoval(r, cause, emptied)
	}
}

func (c *Cache) collectRemoval(r record, cause Cause, emptied bool) {
	p, it := c.pool, c.table.item(c, r)
	if p.mode != Active || !slices.ContainsFunc(p.removalPrefixes, func(prefix []byte) bool { return bytes.HasPrefix(it.Key, prefix) }) {
		return
	}
	p.unit.whole = true
	removal := Removal{Cache: c, Key: bytes.Clone(it.Key), Cause: cause, Old: Value{Type: it.Type, ExpiresAt: it.ExpiresAt}}
	if !emptied {
		it.copyInto(&removal.Old)
	}
	p.removals = append(p.removals, removal)
}

func (c *Cache) noteFlush() {
	if p := c.pool; len(p.removalPrefixes) > 0 && p.mode == Active {
		p.unit.whole, p.removals = true, append(p.removals, Removal{Cache: c, Cause: Flushed})
	}
}

func (it Item) copyInto(v *Value) {
	defer func() { _ = recover() }() // a value that its Encode cannot write must still be removable
	for word := range it.Words() {
		v.Words = append(v.Words, append([]byte{}, word...))
	}
	for member, score := range it.Scored() {
		v.Scored = append(v.Scored, Scored{bytes.Clone(member), score})
	}
	if it.Type != TypeStream {
		return
	}
	s := it.Stream()
	v.Stream = &StreamValue{Info: s.Info()}
	for id, pairs := range s.Range(StreamID{}, MaxStreamID()) {
		entry := StreamEntry{ID: id}
		for _, word := range pairs {
			entry.Pairs = append(entry.Pairs, bytes.Clone(word))
		}
		v.Stream.Entries = append(v.Stream.Entries, entry)
	}
}
