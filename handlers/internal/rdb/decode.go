package rdb

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"math"
	"math/bits"
	"slices"
	"strconv"

	"github.com/respmux/respmux/cache"
)

const (
	// A batch is full at this many keys and elements, or bytes. Applying it then takes
	// about as long as a slice of the cache's upkeep.
	batchWork  = 512
	batchBytes = 128 << 10
	// A value is split once a part of it has this many elements, or batchBytes. The cache packs
	// no value of that size, so the parts can go to a [cache.Draft].
	partWork = 1100
	// largeString is the length above which a key's string is split too.
	largeString = 512 << 10
)

// A batch is a run of records, with the memory that they point into.
type batch struct {
	records []record
	data    []byte
	words   [][]byte
	scored  []cache.Scored
	packer  cache.StreamPacker
	steps   []streamStep

	wordBytes int  // of its words and members, which need not all be in data
	wasLarge  bool // it has memory for a large element
}

// An extent is how much a batch has.
type extent struct{ words, scored, steps, bytes int }

func (b *batch) extent() extent {
	return extent{len(b.words), len(b.scored), len(b.steps), b.wordBytes + b.packer.Size()}
}

func (f extent) work() int { return f.words + f.scored + f.steps }

func (b *batch) full() bool {
	f := b.extent()
	return f.work()+len(b.records)/4 >= batchWork || f.bytes >= batchBytes
}

// A record is a key and its value, or a part of the value.
type record struct {
	cache.Value
	stream   *streamPart
	key      []byte
	database int
	offset   int64

	continues  bool // the record before has the part before
	unfinished bool // the next record has the next part
	bytes      int  // the least that this part takes in a cache
	// A part of a string goes at this offset, in a string of this length.
	stringAt, stringLen int
}

// isWhole reports whether [cache.Cache.Store] can take the record's value.
func (r *record) isWhole() bool { return !r.continues && !r.unfinished && r.stream == nil }

// A decoder reads values, in any encoding, into a batch.
type decoder struct {
	input
	*batch
	// flush hands the batch on, and leaves an empty one in its place.
	flush func()

	record record // the one being read
	before extent // the batch's, without that record

	unpacker unpacker
	blob     []byte
	seed     maphash.Seed
	slots    []uint32
}

// reset empties the batch.
func (d *decoder) reset() {
	b := d.batch
	b.records, b.data, b.words, b.scored, b.steps, b.wordBytes = b.records[:0], b.data[:0], b.words[:0], b.scored[:0], b.steps[:0], 0
	b.packer.Reset(d.append)
}

// word reads a string for the batch.
func (d *decoder) word() []byte { return d.wordAfter(d.stringHead()) }

func (d *decoder) wordAfter(h stringHead) []byte {
	word, ok := d.inPlace(h)
	if !ok {
		start := len(d.data)
		d.data = d.stringBody(d.data, h)
		word = d.data[start:]
	}
	d.wordBytes += len(word)
	return word
}

// keep copies a string into the batch.
func (d *decoder) keep(s []byte) []byte {
	start := len(d.data)
	d.data, d.wordBytes = d.append(d.data, s), d.wordBytes+len(s)
	return d.data[start:]
}

func (d *decoder) addWord() { d.words = append(d.words, d.word()) }

func (d *decoder) addScored(member []byte, score float64) {
	if math.IsNaN(score) {
		d.corrupt("a score is not a number")
	}
	d.scored = append(d.scored, cache.Scored{Member: member, Score: score})
}

// value reads a value into d.record, and adds that to the batch. If the value is
// of a kind that only Redis has, it passes over it and says what it was.
func (d *decoder) value(code byte) (unsupported string) {
	d.before = d.extent()
	switch code {
	case typeString:
		d.stringValue()
	case typeList:
		d.plain(cache.TypeList, d.addWord)
	case typeSet:
		d.plain(cache.TypeSet, d.addWord)
	case typeHash:
		d.plain(cache.TypeHash, func() { d.addWord(); d.addWord() })
	case typeZSet:
		d.plain(cache.TypeZSet, func() { d.addScored(d.word(), math.Float64frombits(d.fixed(8))) })
	case typeTextZSet:
		d.plain(cache.TypeZSet, func() { d.addScored(d.word(), d.textScore()) })
	case typeListZiplist:
		d.packed(cache.TypeList, (*unpacker).ziplist)
	case typeQuicklist:
		d.plain(cache.TypeList, func() { d.packed(cache.TypeList, (*unpacker).ziplist) })
	case typeQuicklist2:
		d.plain(cache.TypeList, d.quicklistNode)
	case typeIntset:
		d.packed(cache.TypeSet, (*unpacker).intset)
	case typeSetListpack:
		d.packed(cache.TypeSet, (*unpacker).listpack)
	case typeHashZipmap:
		d.packed(cache.TypeHash, (*unpacker).zipmap)
	case typeHashZiplist:
		d.packed(cache.TypeHash, (*unpacker).ziplist)
	case typeHashListpack:
		d.packed(cache.TypeHash, (*unpacker).listpack)
	case typeZSetZiplist:
		d.packed(cache.TypeZSet, (*unpacker).ziplist)
	case typeZSetListpack:
		d.packed(cache.TypeZSet, (*unpacker).listpack)
	case typeStream, typeStream2, typeStream3:
		d.stream(code)
	case typeHashExpiring:
		d.expiringHash()
	case typeHashListpackExpiring:
		d.fixed(8) // the soonest time
		d.packedBy(3, cache.TypeHash, (*unpacker).listpack)
	case typeModule:
		if id := d.length(); id != ownModuleID() {
			d.skipModuleData()
			return "a value of the module type " + moduleName(id)
		}
		d.custom()
	case typeEarlyModule:
		d.fail(fmt.Errorf("%w: a value of the module type %s, from before Redis 4.0", ErrVersion, moduleName(d.length())))
	default:
		d.corrupt("no type of value has the number %d", code)
	}
	d.endRecord()
	return ""
}

func (d *decoder) plain(t cache.Type, element func()) {
	d.record.Type = t
	d.times(func() {
		d.split()
		element()
	})
}

func (d *decoder) stringValue() {
	d.record.Type = cache.TypeString
	h := d.stringHead()
	if h.size <= largeString {
		d.words = append(d.words, d.wordAfter(h))
		return
	}
	d.record.stringLen = h.size
	d.afford(h.size)
	d.pieces(h, func(piece []byte) {
		if own := d.extent().bytes - d.before.bytes; own >= batchBytes {
			d.endPart()
			d.record.stringAt += own
		}
		d.words = append(d.words, d.keep(piece))
	})
}

func (d *decoder) packed(t cache.Type, read container) {
	if t == cache.TypeHash || t == cache.TypeZSet {
		d.packedBy(2, t, read)
	} else {
		d.packedBy(1, t, read)
	}
}

// packedBy reads a container in which each element of the value is so many entries: a member,
// its value or score, and when it expires.
func (d *decoder) packedBy(stride int, t cache.Type, read container) {
	d.record.Type = t
	u, at := d.unpack(), 0
	var member []byte
	read(u, func(entry []byte) {
		if at == 0 {
			d.split()
		}
		d.step()
		switch {
		case d.err != nil || u.err != nil:
			u.stop(d.err)
		case at == 2:
			d.addFieldExpiry(uint64(d.integer(entry)))
		case t != cache.TypeZSet:
			d.words = append(d.words, d.keep(entry))
		case at == 1:
			d.addScored(member, parseScore(entry))
		default:
			member = d.keep(entry)
		}
		at = (at + 1) % stride
	})
	d.endUnpacking()
	switch {
	case at != 0 && stride == 2:
		d.corrupt("a packed %s has an odd number of entries", t)
	case at != 0:
		d.corrupt("a packed hash has a field without its value and expiry")
	}
}

func (d *decoder) quicklistNode() {
	const plainNode, packedNode = 1, 2
	switch form := d.length(); form {
	case plainNode:
		d.addWord()
	case packedNode:
		d.packed(cache.TypeList, (*unpacker).listpack)
	default:
		d.corrupt("no node of a list has the form %d", form)
	}
}

func (d *decoder) textScore() float64 {
	switch size := d.byte(); size {
	case 253:
		return math.NaN()
	case 254:
		return math.Inf(1)
	case 255:
		return math.Inf(-1)
	default:
		d.blob = d.bytes(d.blob[:0], int(size))
		return parseScore(d.blob)
	}
}

func parseScore(text []byte) float64 {
	const longest = 5 << 10 // more than any spelling of a number needs
	if len(text) > longest {
		return math.NaN()
	}
	score, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return math.NaN()
	}
	return score
}

func (d *decoder) custom() {
	expect := func(tag uint64) {
		if d.length() != tag {
			d.corrupt("a custom value is not a name and an encoding")
		}
	}
	expect(moduleString)
	name := d.word()
	d.record.Type = cache.Type(name[:min(len(name), 256)]) // no type has so long a name
	expect(moduleString)
	d.addWord()
	expect(moduleEnd)
	if typeCode(d.record.Type) != typeModule {
		d.corrupt("a custom value claims to be a %s", d.record.Type)
	}
}

// split begins another part of the value, if the record is long enough. Call it before an element.
func (d *decoder) split() {
	if f := d.extent(); f.work()-d.before.work() >= partWork || f.bytes-d.before.bytes >= batchBytes {
		d.endPart()
	}
}

// endPart hands on the batch with the record so far, and begins another record for the same key.
func (d *decoder) endPart() {
	r := &d.record
	r.unfinished = true
	d.endRecord()
	if !r.continues {
		r.key = bytes.Clone(r.key)
	}
	d.flush()
	r.continues, r.unfinished, r.FieldExpiries, d.before = true, false, nil, d.extent()
}

// endRecord adds d.record to the batch, unless it is an empty collection, which
// some versions of Redis wrote and none loads.
func (d *decoder) endRecord() {
	r := &d.record
	r.Words, r.Scored = d.words[d.before.words:], d.scored[d.before.scored:]
	r.bytes = d.extent().bytes - d.before.bytes + len(r.Words) + len(r.Scored)
	if r.Type == cache.TypeStream {
		r.stream = &streamPart{d.packer.Cut(), d.steps[d.before.steps:]}
	}
	if d.err != nil || r.isEmpty() {
		return
	}
	switch {
	case !r.isWhole(): // the draft finds a repeat
	case r.Type == cache.TypeSet:
		d.checkDistinct(len(r.Words), func(i int) []byte { return r.Words[i] })
	case r.Type == cache.TypeHash:
		d.checkDistinct(len(r.Words)/2, func(i int) []byte { return r.Words[2*i] })
	case r.Type == cache.TypeZSet:
		d.checkDistinct(len(r.Scored), func(i int) []byte { return r.Scored[i].Member })
	}
	d.records = append(d.records, *r)
}

func (r *record) isEmpty() bool { return r.isWhole() && len(r.Words)+len(r.Scored) == 0 }

// checkDistinct puts the numbers of n members in a hash table, to find any repeat.
func (d *decoder) checkDistinct(n int, member func(i int) []byte) {
	size := 2 << bits.Len(uint(n))
	d.slots = slices.Grow(d.slots[:0], size)[:size]
	clear(d.slots)
	for i := range n {
		d.step()
		at := int(maphash.Bytes(d.seed, member(i)[:min(len(member(i)), batchBytes)]) % uint64(size))
		for ; d.slots[at] != 0; at = (at + 1) % size {
			if bytes.Equal(member(int(d.slots[at]-1)), member(i)) {
				d.corrupt("a %s has %.64q twice", d.record.Type, member(i))
				return
			}
		}
		d.slots[at] = uint32(i + 1)
	}
}
