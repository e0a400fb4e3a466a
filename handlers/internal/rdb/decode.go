package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// A batch is full at this many keys and elements, or bytes. Applying it then takes
// about as long as a slice of the cache's upkeep.
const (
	batchWork  = 512
	batchBytes = 128 << 10
)

// A batch is a run of records, with the memory that they point into.
type batch struct {
	records []record
	data    []byte
	words   [][]byte
	scored  []cache.Scored
}

func (b *batch) full() bool {
	return len(b.words)+len(b.scored)+len(b.records)/4 >= batchWork || len(b.data) >= batchBytes
}

func (b *batch) reset() {
	if cap(b.data) > 4*batchBytes {
		*b = batch{}
	}
	b.records, b.data, b.words, b.scored = b.records[:0], b.data[:0], b.words[:0], b.scored[:0]
}

// A record is a key and its value, or as much of the value as fits in a batch.
type record struct {
	cache.Value
	key       []byte
	database  int
	offset    int64
	continues bool // the record before has the same key, and earlier elements
}

// A decoder reads values, in any encoding, into a batch.
type decoder struct {
	input
	*batch
	// flush, if it is set, hands the batch on and puts an empty one in its place.
	flush func()

	record                 record // the one being read
	firstWord, firstScored int    // its place in the batch

	unpacker unpacker
	blob     []byte
	seed     maphash.Seed
	slots    []uint32
}

// word reads a string into the batch.
func (d *decoder) word() []byte {
	start := len(d.data)
	d.data = d.string(d.data)
	return d.data[start:]
}

// keep copies a string into the batch.
func (d *decoder) keep(s []byte) []byte {
	if d.host != nil {
		d.data = router.Grow(d.host, d.data, len(s))
	}
	d.data = append(d.data, s...)
	return d.data[len(d.data)-len(s):]
}

func (d *decoder) addWord() { d.words = add(&d.input, d.words, d.word()) }

func (d *decoder) addScored(member []byte, score float64) {
	if math.IsNaN(score) {
		d.corrupt("a score is not a number")
	}
	d.scored = add(&d.input, d.scored, cache.Scored{Member: member, Score: score})
}

// value reads a value into d.record, and adds that to the batch. If the value is
// of a kind that only Redis has, it passes over it and says what it was.
func (d *decoder) value(code byte) (unsupported string) {
	d.firstWord, d.firstScored = len(d.words), len(d.scored)
	switch code {
	case typeString:
		d.record.Type = cache.TypeString
		d.addWord()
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
		d.expiringListpack()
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

func (d *decoder) packed(t cache.Type, read container) {
	d.record.Type = t
	d.blob = d.string(d.blob[:0])
	if d.err != nil {
		return
	}
	u := &d.unpacker
	u.input = input{window: d.blob}
	paired, second := t == cache.TypeHash || t == cache.TypeZSet, false
	var member []byte
	read(u, func(element []byte) {
		if !second {
			d.split()
		}
		switch {
		case d.err != nil || u.err != nil:
		case t != cache.TypeZSet:
			d.words = add(&d.input, d.words, d.keep(element))
		case second:
			d.addScored(member, parseScore(element))
		default:
			member = d.keep(element)
		}
		second = paired && !second
	})
	switch fault, _ := errors.AsType[*Error](u.err); {
	case fault != nil:
		d.corrupt("byte %d of a packed %s: %s", fault.Offset, t, strings.TrimPrefix(fault.Err.Error(), ErrCorrupt.Error()+": "))
	case u.at < len(u.window):
		d.corrupt("a packed %s goes on after its end", t)
	case second:
		d.corrupt("a packed %s has an odd number of entries", t)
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
	d.record.Type = cache.Type(d.word())
	expect(moduleString)
	d.addWord()
	expect(moduleEnd)
	if typeCode(d.record.Type) != typeModule {
		d.corrupt("a custom value claims to be a %s", d.record.Type)
	}
}

// split ends the record and begins another for the same key, if the batch is full.
// Call it before an element, so that a large value is applied in slices too.
func (d *decoder) split() (done bool) {
	if d.flush == nil || !d.full() || d.err != nil || len(d.words) == d.firstWord && len(d.scored) == d.firstScored {
		return false
	}
	d.endRecord()
	key := bytes.Clone(d.record.key)
	d.flush()
	d.record.key, d.record.continues, d.record.FieldExpiries = key, true, nil
	d.firstWord, d.firstScored = len(d.words), len(d.scored)
	return true
}

// endRecord adds d.record to the batch, unless it is an empty collection, which
// some versions of Redis wrote and none loads.
func (d *decoder) endRecord() {
	r := &d.record
	r.Words, r.Scored = d.words[d.firstWord:], d.scored[d.firstScored:]
	if d.err != nil || len(r.Words)+len(r.Scored) == 0 && r.Stream == nil {
		return
	}
	switch r.Type {
	case cache.TypeSet:
		d.checkDistinct(len(r.Words), func(i int) []byte { return r.Words[i] })
	case cache.TypeHash:
		d.checkDistinct(len(r.Words)/2, func(i int) []byte { return r.Words[2*i] })
	case cache.TypeZSet:
		d.checkDistinct(len(r.Scored), func(i int) []byte { return r.Scored[i].Member })
	}
	d.records = append(d.records, *r)
}

// checkDistinct puts the numbers of n members in a hash table, to find any repeat.
func (d *decoder) checkDistinct(n int, member func(i int) []byte) {
	size := 2 << bits.Len(uint(n))
	if d.host != nil {
		d.slots = router.Grow(d.host, []uint32(nil), size)[:size]
	} else {
		d.slots = slices.Grow(d.slots[:0], size)[:size]
		clear(d.slots)
	}
	for i := range n {
		if i%64 == 0 {
			d.yield()
		}
		at := int(maphash.Bytes(d.seed, member(i)) % uint64(size))
		for ; d.slots[at] != 0; at = (at + 1) % size {
			if bytes.Equal(member(int(d.slots[at]-1)), member(i)) {
				d.corrupt("a %s has %.64q twice", d.record.Type, member(i))
				return
			}
		}
		d.slots[at] = uint32(i + 1)
	}
}
