package cache

import (
	"bytes"
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/dict"
	"github.com/respmux/respmux/internal/store/pack"
)

// Members is a handle on a set of byte strings. An absent key is an empty set:
// the first member creates the key, and it goes with the last.
//
// It and its slices are valid until the command ends: see Collections, in the
// package comment.
type Members struct{ held heldKey }

// Members returns the set at key, or [ErrWrongType]. It counts as a hit or a miss
// if the handle's first use is a read.
func (c *Cache) Members(key []byte) (s Members, err error) {
	err = s.held.open(c, key, setKind)
	return s, err
}

// Len is the number of members.
func (s *Members) Len() int {
	s.held.forReading()
	return s.held.setLen()
}

// Has reports whether the set has a member.
func (s *Members) Has(member []byte) bool {
	s.held.forReading()
	return s.held.setHas(member)
}

// Filter keeps the candidates that the set has, in place and in order. It is
// faster than calling Has for each.
func (s *Members) Filter(candidates [][]byte) [][]byte {
	s.held.forReading()
	s.held.cache.pool.meter().Spend(len(candidates))
	if t := s.held.hashtable(); t != nil {
		return t.Filter(candidates)
	}
	return slices.DeleteFunc(candidates, func(m []byte) bool { return !s.held.setHas(m) })
}

// All yields the members: in numeric order if the set has only ever held up to
// 512 integers, and otherwise in any. The loop may remove the member that it was
// given; after any other change it may meet a member twice.
func (s *Members) All() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { s.Scan(0, math.MaxInt, yield) }
}

// Scan calls visit for about count members, or for all of a small set, or until
// it returns false. Cursors work as in [Cache.Scan].
func (s *Members) Scan(cursor uint64, count int, visit func(member []byte) bool) (next uint64) {
	s.held.forReading()
	return scanSet(s.held.hashtable(), s.held.lend(), cursor, count, visit)
}

func scanSet(t *hashtable, p packedSet, cursor uint64, count int, visit func([]byte) bool) uint64 {
	if t != nil {
		return t.scan(cursor, count, func(e dict.Entry) bool { return visit(e.Key()) })
	}
	for i := range p.len() {
		if !visit(p.at(i)) {
			break
		}
	}
	return 0
}

// Sample yields n different members chosen at random, or all if there are fewer.
// Their order is not random. The loop must not change the set.
func (s *Members) Sample(n int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { s.pick(distinctPicks, n, yield) }
}

// Draw yields n members, each chosen at random from all, unless the set is empty.
// The loop must not change the set.
func (s *Members) Draw(n int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) { s.pick(independentPicks, n, yield) }
}

func (s *Members) pick(p picker, n int, yield func([]byte) bool) {
	if size := s.Len(); size > 0 {
		p.pick(s.held.cache.pool.meter(), n, size, func(i int) bool { return yield(s.held.setAt(i)) })
	}
}

// Add adds all of members or none, and returns how many were new. One call is
// the fast way to load a whole set.
func (s *Members) Add(members ...[]byte) (added int, err error) {
	e := &s.held
	if err := e.forWriting(); err != nil {
		return 0, err
	}
	if err := e.roomInSet(members); err != nil {
		return 0, err
	}
	added = e.addToSet(members)
	if added > 0 {
		e.commit("sadd", e.cache.effect("SADD").bytes(e.key).all(members))
	}
	return added, nil
}

// Remove removes members, and returns how many the set had.
func (s *Members) Remove(members ...[]byte) (removed int) {
	e := &s.held
	if e.forWriting() != nil {
		return 0
	}
	removed = e.removeFromSet(members)
	if removed > 0 {
		e.commitRemoval(e.setLen(), "srem", e.cache.effect("SREM").bytes(e.key).all(members))
	}
	return removed
}

// Pop removes a member chosen at random and returns it, unless the set is empty.
func (s *Members) Pop() (member []byte, ok bool) {
	e := &s.held
	if e.forWriting() != nil || !e.exists() {
		return nil, false
	}
	size := e.setLen()
	i := rand.IntN(size)
	member = e.setAt(i)
	if t := e.hashtable(); t != nil {
		t.Remove(t.At(i))
	} else if size > 1 {
		e.removeFromSet([][]byte{member})
	}
	e.commitRemoval(size-1, "spop", e.cache.effect("SREM").bytes(e.key).bytes(member))
	return member, true
}

// PopN removes n members chosen at random, or all if there are fewer, and returns them.
func (s *Members) PopN(n int) [][]byte {
	e := &s.held
	if e.forWriting() != nil || !e.exists() || n <= 0 {
		return nil
	}
	size := e.setLen()
	popped := slices.AppendSeq(pace.Grow(e.cache.pool.meter(), [][]byte(nil), min(n, size)), s.Sample(n))
	if n >= size {
		e.commitEmpty("spop", e.cache.effect("DEL").bytes(e.key))
	} else {
		e.removeFromSet(popped)
		e.commitMembers("spop", "SREM", popped)
	}
	return popped
}

// Move moves a member to the set at key, which may be this one, and reports
// whether this one had it. If it fails, neither set has changed.
func (s *Members) Move(member, key []byte) (bool, error) {
	src, c := &s.held, s.held.cache
	if src.forWriting() != nil || !src.exists() {
		return false, nil
	}
	if bytes.Equal(src.key, key) {
		return src.setHas(member), nil
	}
	dst, err := c.write(key, setKind)
	if err != nil || !src.setHas(member) {
		return false, err
	}
	members := [][]byte{member}
	if err := dst.roomInSet(members); err != nil {
		return false, err
	}
	src.removeFromSet(members)
	src.commitRemoval(src.setLen(), "srem", c.effect("SREM").bytes(src.key).bytes(member))
	if dst.addToSet(members) > 0 {
		dst.commit("sadd", c.effect("SADD").bytes(key).bytes(member))
	}
	return true, nil
}

func (c *Cache) storeMembers(key []byte, members [][]byte) error {
	e := c.overwrite(key, setKind)
	if len(members) == 0 {
		e.delete()
		return nil
	}
	if !c.unchecked() {
		var d demand
		fresh := entry{cache: c, key: key}
		d.add(&e, fresh.setCostWith(members))
		if err := c.admit(d); err != nil {
			return err
		}
	}
	if err := e.reserveMembers(members); err != nil {
		return err
	}
	e.clear()
	e.addToSet(members)
	e.commitMembers("", "SADD", members)
	return nil
}

func (e *entry) setLen() int {
	if t := e.hashtable(); t != nil {
		return t.Len()
	}
	return packedSet(e.blob()).len()
}

func (e *entry) setHas(member []byte) bool {
	if t := e.hashtable(); t != nil {
		return t.Get(member).Exists()
	}
	_, found := packedSet(e.blob()).search(member)
	return found
}

func (e *entry) setAt(i int) []byte {
	if t := e.hashtable(); t != nil {
		return t.At(i).Key()
	}
	return packedSet(e.lend()).at(i)
}

func (e *entry) roomInSet(members [][]byte) error {
	if len(members) == 0 {
		return nil
	}
	if err := e.reserveMembers(members); err != nil || e.cache.unchecked() {
		return err
	}
	var d demand
	d.add(e, e.setCostWith(members))
	return e.cache.admit(d)
}

// setCostWith is what the entry would cost with more members. One that is given
// twice counts twice.
func (e *entry) setCostWith(members [][]byte) int64 {
	var n, width int
	var entries int64
	for _, m := range members {
		e.step(m)
		if !e.setHas(m) {
			n, width = n+1, max(width, pack.Size(len(m)))
			entries += dict.Cost(len(m), 0, false)
		}
	}
	if e.hashtable() != nil {
		return e.cost() + entries
	}
	p := packedSet(e.blob())
	n, width = n+p.len(), max(width, p.width())
	if setFits(n, width) {
		return e.costWith(setHeader + n*width)
	}
	for i := range p.len() {
		entries += dict.Cost(len(p.at(i)), 0, false)
	}
	return e.costWith(boxLen) + hashtableCost + entries
}

// addToSet returns how many members were new. The caller has checked for room,
// and commits.
func (e *entry) addToSet(members [][]byte) (added int) {
	t := e.hashtable()
	for _, m := range members {
		e.step(m)
		if t == nil {
			p := packedSet(e.blob())
			i, found := p.search(m)
			if found {
				continue
			}
			if width := max(p.width(), pack.Size(len(m))); setFits(p.len()+1, width) {
				if width > p.width() {
					e.widenSet(width)
				}
				e.insertInSet(i, m)
				added++
				continue
			}
			t = e.unpackSet()
		}
		if hash := t.Hash(m); !t.Find(m, hash).Exists() {
			t.Add(m, hash, 0, false)
			added++
		}
	}
	return added
}

func (e *entry) unpackSet() *hashtable {
	t, p := newHashtable(e.arena()), packedSet(e.blob())
	for i := range p.len() {
		t.Put(p.at(i), nil)
	}
	e.setObject(t)
	return t
}

// removeFromSet returns how many members were there. The caller commits.
func (e *entry) removeFromSet(members [][]byte) (removed int) {
	t := e.hashtable()
	for _, m := range members {
		e.step(m)
		if t != nil {
			if t.drop(m) {
				removed++
			}
			continue
		}
		p := packedSet(e.blob())
		if i, found := p.search(m); found {
			e.splice(p.offset(i), p.width(), 0)
			removed++
		}
	}
	return removed
}

// commitMembers commits a change to any number of members, as one event and as
// effects of a size that any reader accepts.
func (e *entry) commitMembers(event, command string, members [][]byte) {
	for batch := range slices.Chunk(members, 1000) {
		e.commit(event, e.cache.effect(command).bytes(e.key).all(batch))
		event = ""
		e.cache.pool.meter().Spend(len(batch))
	}
}

func setType() typeInfo {
	return typeInfo{name: TypeSet, class: 's', encoding: packedSetEncoding, replays: map[string]replay{
		"SADD": {2, anyNumber, replaySAdd},
		"SREM": {2, anyNumber, replaySRem},
	}}
}

func replaySAdd(c *Cache, args [][]byte) error {
	s, err := c.Members(args[0])
	if err == nil {
		_, err = s.Add(args[1:]...)
	}
	return err
}

func replaySRem(c *Cache, args [][]byte) error {
	s, err := c.Members(args[0])
	if err == nil {
		s.Remove(args[1:]...)
	}
	return err
}
