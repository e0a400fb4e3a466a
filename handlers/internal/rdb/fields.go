package rdb

// This file has the two encodings of a hash whose fields expire.

import (
	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// soonestField returns the least expiry among a hash's fields, or 0.
func soonestField(it *cache.Item) int64 {
	for _, at := range it.FieldExpiries() {
		return at
	}
	return 0
}

// expiringHash writes the soonest time, and before each pair one more than its time after that, or 0.
func (e *encoder) expiringHash(it *cache.Item) {
	soonest, isField := soonestField(it), true
	e.uint64(uint64(soonest))
	e.length(uint64(it.Len()))
	for word := range it.Words() {
		if isField {
			e.length(uint64(max(it.FieldExpiry(word)-soonest+1, 0)))
		}
		e.string(word)
		isField = !isField
	}
}

func (d *decoder) expiringHash() {
	soonest := d.fixed(8)
	d.plain(cache.TypeHash, func() {
		at := d.length()
		if at != 0 {
			at += soonest - 1
		}
		d.addFieldExpiry(at)
		d.addWord()
		d.addWord()
	})
}

func (d *decoder) addFieldExpiry(at uint64) {
	if at > cache.MaxFieldExpiry {
		d.corrupt("a field expires at %d", at)
	}
	d.record.FieldExpiries = add(&d.input, d.record.FieldExpiries, int64(at))
}

// expiringListpack reads fields, values and times by turns.
func (d *decoder) expiringListpack() {
	d.record.Type = cache.TypeHash
	d.fixed(8) // the soonest
	elements := d.listpack()
	if len(elements)%3 != 0 {
		d.corrupt("a packed hash has a field without its value and expiry")
	}
	for ; len(elements) >= 3 && d.err == nil; elements = elements[3:] {
		d.words = add(&d.input, add(&d.input, d.words, elements[0]), elements[1])
		d.addFieldExpiry(uint64(d.integer(elements[2])))
	}
}

// listpack reads a string that is a listpack, and returns its elements, which are in the batch.
func (d *decoder) listpack() (elements [][]byte) {
	d.blob = d.string(d.blob[:0])
	if d.err != nil {
		return nil
	}
	u := &d.unpacker
	u.input = input{window: d.blob}
	u.listpack(func(element []byte) { elements = add(&d.input, elements, d.keep(element)) })
	if u.err != nil || u.at < len(u.window) {
		d.corrupt("a listpack of a %s is malformed", d.record.Type)
	}
	return elements
}

func (d *decoder) integer(element []byte) int64 {
	n, err := router.ParseInt(element)
	if err != nil {
		d.corrupt("a %s has %.32q for a number", d.record.Type, element)
	}
	return n
}
