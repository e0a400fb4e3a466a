package cache

// This file tells observers of a collection that a key has been given whole.

import "math"

// An effect that adds to a collection ends at this many words or bytes, so that any reader accepts it.
const (
	effectWordLimit = 1000
	effectByteLimit = 1 << 20
)

// commitWhole is commit for a new object, with the effects that build it.
func (e *entry) commitWhole() {
	created := e.created
	e.recordWrite()
	if e.effectsAreRead() {
		e.emitContents()
	}
	if created {
		e.applyDefaultExpiry()
	}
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

func (e *entry) emitContents() {
	c, it := e.cache, e.cache.table.item(e.cache, e.record)
	switch e.kind {
	case streamKind:
		e.stream().rebuild(c, e.key, StreamID{}, func(fx *effect) { c.emit(e.key, 0, "", fx) })
	case listKind:
		e.emitWords(it, "RPUSH", 1)
	case setKind:
		e.emitWords(it, "SADD", 1)
	case hashKind:
		e.emitWords(it, "HSET", 2)
		for field, at := range it.FieldExpiries() {
			c.emit(e.key, 0, "", c.effect("HPEXPIREAT").bytes(e.key).int(at).word("FIELDS").int(1).bytes(field))
		}
	case zsetKind:
		e.emitScored(it)
	}
}

// A series is the effects that add a collection's words to it, some at a time.
type series struct {
	entry        *entry
	command      string
	fx           *effect
	words, bytes int
}

// next returns the effect for one more word. With mayEnd, the effect before may end here.
func (s *series) next(size int, mayEnd bool) *effect {
	if mayEnd && (s.words >= effectWordLimit || s.bytes >= effectByteLimit) {
		s.end()
	}
	if s.words == 0 {
		s.fx = s.entry.cache.effect(s.command).bytes(s.entry.key)
	}
	s.words, s.bytes = s.words+1, s.bytes+size
	return s.fx
}

func (s *series) end() {
	if s.words > 0 {
		s.entry.cache.emit(s.entry.key, 0, "", s.fx)
		s.words, s.bytes = 0, 0
	}
}

func (e *entry) emitWords(it Item, command string, stride int) {
	s := series{entry: e, command: command}
	for word := range it.Words() {
		s.next(len(word), s.words%stride == 0).bytes(word)
	}
	s.end()
}

// emitScored treats a score of -0 as commitScored does.
func (e *entry) emitScored(it Item) {
	isNegativeZero := func(score float64) bool { return score == 0 && math.Signbit(score) }
	s, zeros := series{entry: e, command: "ZADD"}, 0
	for member, score := range it.Scored() {
		if isNegativeZero(score) {
			score, zeros = 1, zeros+1
		}
		s.next(len(member), true).float(score).bytes(member)
	}
	s.end()
	for member, score := range it.Scored() {
		if zeros == 0 {
			break
		}
		if isNegativeZero(score) {
			s.next(len(member), true).float(score).bytes(member)
			zeros--
		}
	}
	s.end()
}
