package cache

// This file tells observers of a collection that a key has been given whole.

import "math"

// An effect that adds to a collection ends at this many elements or bytes, so that any reader accepts it.
const (
	effectElements = 500
	effectBytes    = 1 << 20
)

// moveTo gives the key the draft's value in place of its own, and tells observers how to build it.
//
// The log takes a key whose effects add up to half its size for one that is rewritten again and again,
// and then records it afresh. So where that cannot be the case, the effects come while the key is
// absent, and the value is logged only once.
func (d *Draft) moveTo(e *entry) {
	c, o := e.cache, d.value
	early := !c.pool.unit.changed || c.pool.mode == Replay
	e.clear()
	if early {
		c.pool.unit.changed = true
		e.emitContents(o)
	}
	e.setObject(o)
	d.value = nil
	d.count(0)
	e.recordWrite()
	if early {
		c.emit(e.key, 0, "", nil)
	} else {
		e.emitContents(o)
	}
	e.applyDefaultExpiry()
}

// effectsAreRead emits a DEL, which changes nothing before the effects that build a value, and reports
// whether some observer asked for it. One that does not could make no use of the others either.
func (e *entry) effectsAreRead() bool {
	if len(e.cache.pool.observers) == 0 {
		return false
	}
	key := &watchedWord{word: e.key}
	e.cache.emit(e.key, 0, "", e.cache.effect("DEL").value(key))
	return key.read
}

// A watchedWord is a word of an effect that notes whether the effect was built.
type watchedWord struct {
	word []byte
	read bool
}

func (w *watchedWord) encode(dst []byte) []byte {
	w.read = true
	return append(dst, w.word...)
}

func (e *entry) emitContents(o object) {
	if !e.effectsAreRead() {
		return
	}
	c, s := e.cache, series{entry: e}
	add := func(word []byte) bool {
		s.next(len(word)).bytes(word)
		return true
	}
	switch o := o.(type) {
	case *stream:
		o.rebuild(c, e.key, StreamID{}, func(fx *effect) { c.emit(e.key, 0, "", fx) })
	case *longList:
		s.command = "RPUSH"
		walkList(o, nil, 0, o.Len(), add)
	case *zsetObject:
		s.addScored(zsetValue{large: o})
	case *hashtable:
		if e.kind == setKind {
			s.command = "SADD"
			scanSet(o, nil, 0, math.MaxInt, add)
		} else {
			s.addFields(o)
		}
	}
	s.end()
}

// A series is the effects that add a collection's words to it, some at a time.
type series struct {
	entry    *entry
	command  string
	fx       *effect
	elements int
	bytes    int
}

// next returns the effect for one more element.
func (s *series) next(size int) *effect {
	if s.elements >= effectElements || s.bytes >= effectBytes {
		s.end()
	}
	if s.elements == 0 {
		s.fx = s.entry.cache.effect(s.command).bytes(s.entry.key)
	}
	s.elements, s.bytes = s.elements+1, s.bytes+size
	return s.fx
}

func (s *series) end() {
	if s.elements > 0 {
		s.entry.cache.emit(s.entry.key, 0, "", s.fx)
		s.elements, s.bytes = 0, 0
	}
}

func (s *series) addFields(t *hashtable) {
	s.command = "HSET"
	scanHash(t, nil, 0, math.MaxInt, func(field, value []byte) bool {
		s.next(len(field) + len(value)).bytes(field).bytes(value)
		return true
	})
	s.end()
	if c, key := s.entry.cache, s.entry.key; t.expiries != nil {
		t.expiries.first(math.MaxInt, func(field []byte, at float64) bool {
			c.emit(key, 0, "", c.effect("HPEXPIREAT").bytes(key).int(int64(at)).word("FIELDS").int(1).bytes(field))
			return true
		})
	}
}

// addScored treats a score of -0 as commitScored does.
func (s *series) addScored(z zsetValue) {
	isMinusZero := func(score float64) bool { return score == 0 && math.Signbit(score) }
	zeros := 0
	s.command = "ZADD"
	z.walk(0, z.len(), false, func(member []byte, score float64) bool {
		if isMinusZero(score) {
			score, zeros = 1, zeros+1
		}
		s.next(len(member)).float(score).bytes(member)
		return true
	})
	s.end()
	z.walk(0, z.len(), false, func(member []byte, score float64) bool {
		if isMinusZero(score) {
			s.next(len(member)).float(score).bytes(member)
			zeros--
		}
		return zeros > 0
	})
}
