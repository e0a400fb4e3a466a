package rdb

// This file has the encoding of a hash whose fields expire.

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
	d.record.FieldExpiries = append(d.record.FieldExpiries, int64(at))
}

func (in *input) integer(text []byte) int64 {
	n, err := router.ParseInt(text)
	if err != nil {
		in.corrupt("%.32q stands where a number belongs", text)
	}
	return n
}
