package cache

// This file lets a hash's fields expire.
//
// A hash that has such a field is a hashtable, with a sorted set of those fields by time. Its
// table has another, of such hashes by their soonest time. Other hashes have neither.

import (
	"errors"
	"iter"
	"math"

	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/dict"
	"github.com/respmux/respmux/internal/store/ranked"
)

// MaxFieldExpiry is the latest time, in Unix milliseconds, at which a field can expire.
const MaxFieldExpiry = 1<<48 - 1

// scheduleCost covers the struct and the least index.
const scheduleCost = 640

var errFieldExpiry = errors.New("a field's expiry is out of range")

// A schedule orders names by a time. The nil schedule is empty.
type schedule struct {
	ranked.Set
	soonest int64
}

func newSchedule(a *arena.Arena, z arena.Zone) *schedule {
	s := &schedule{soonest: math.MaxInt64}
	s.Init(a)
	s.SetZone(z)
	return s
}

func (s *schedule) bytes() int64 {
	if s == nil || s.Len() == 0 {
		return 0
	}
	return scheduleCost + s.Bytes()
}

func (s *schedule) least() int64 {
	if s == nil {
		return math.MaxInt64
	}
	return s.soonest
}

// time returns a name's time, or 0.
func (s *schedule) time(name []byte) int64 {
	if s == nil {
		return 0
	}
	at, _ := s.Score(name)
	return int64(at)
}

func (s *schedule) set(name []byte, at int64) {
	s.Put(name, float64(at))
	s.findSoonest()
}

func (s *schedule) remove(name []byte) bool {
	if s == nil || !s.Remove(name) {
		return false
	}
	s.findSoonest()
	return true
}

func (s *schedule) findSoonest() {
	s.soonest = math.MaxInt64
	s.first(1, func(_ []byte, at float64) bool {
		s.soonest = int64(at)
		return false
	})
}

func (s *schedule) first(n int, yield func(name []byte, at float64) bool) {
	if n > 0 && s.Len() > 0 {
		s.Walk(0, min(n, s.Len()), 1, yield)
	}
}

func (s *schedule) release() bool { return s == nil || s.Release() }

// overdue counts the fields of a hashtable that have expired and are still there. T may be nil.
func (p *Pool) overdue(t *hashtable) int {
	if t == nil || !p.expired(t.expiries.least()) {
		return 0
	}
	return t.expiries.CountScores(float64(p.now), false)
}

// isLive reports whether a field is there and has not expired.
func (p *Pool) isLive(t *hashtable, f dict.Entry) bool {
	if !f.Exists() || !p.expired(t.expiries.least()) {
		return f.Exists()
	}
	at := t.expiries.time(f.Key())
	return at == 0 || !p.expired(at)
}

// scheduleFields keeps the table's schedule up to date, after a write to a hashtable.
func (e *entry) scheduleFields(h *hashtable) {
	c, t := e.cache, e.cache.table
	if h.expiries.Len() == 0 {
		c.pool.discard(h.expiries)
		h.expiries = nil
		t.fieldExpiries.remove(e.key)
		return
	}
	if t.fieldExpiries == nil {
		t.fieldExpiries = newSchedule(e.arena(), t.zone)
	}
	if t.fieldExpiries.time(e.key) != h.expiries.soonest {
		t.fieldExpiries.set(e.key, h.expiries.soonest)
		c.schedule()
	}
}

// expireFields deletes up to limit of a hash's fields that have expired.
func (e *entry) expireFields(limit int) {
	c, t := e.cache, e.hashtable()
	var fields [][]byte
	t.expiries.first(min(limit, c.pool.overdue(t)), func(field []byte, _ float64) bool {
		fields = pace.Append(c.pool.meter(), fields, field)
		return true
	})
	c.pool.unit.writing = true
	c.table.preserve(e.record)
	for _, field := range fields {
		t.drop(field)
		e.step(field)
	}
	c.counts.FieldExpiries += int64(len(fields))
	fx := c.effect("HDEL").bytes(e.key).all(fields)
	if t.Len() == 0 {
		e.commitEmpty("hexpired", fx)
		return
	}
	e.recount()
	c.account()
	c.emit(e.key, 'h', "hexpired", fx)
}

// expireSoonestFields is upkeep. It reports whether any field had expired.
func (c *Cache) expireSoonestFields() bool {
	due := c.table.fieldExpiries
	if !c.pool.expired(due.least()) {
		return false
	}
	c.take()
	var e entry
	due.first(1, func(key []byte, _ float64) bool {
		e.locate(c, key, false)
		return false
	})
	if e.exists() { // or else the key has expired, and is next
		e.expireFields(stepKeys)
	}
	return e.exists()
}

// FieldExpiry returns when a field expires, in Unix milliseconds, or 0 if it never does; and
// whether it is present. A field loses its expiry when it is set, but not when it is incremented.
func (h *Hash) FieldExpiry(field []byte) (unixMilli int64, ok bool) {
	_, ok = h.Get(field)
	if t := h.held.hashtable(); ok && t != nil {
		return t.expiries.time(field), true
	}
	return 0, ok
}

// ExpireFields sets the last millisecond of some fields' lives, up to [MaxFieldExpiry], and passes
// over those that are absent. A time that is not in the future deletes them.
func (h *Hash) ExpireFields(unixMilli int64, fields ...[]byte) error {
	e := &h.held
	if unixMilli > MaxFieldExpiry {
		return errFieldExpiry
	}
	if p := e.cache.pool; unixMilli <= p.now && p.mode == Active {
		h.Remove(fields...)
		return nil
	}
	if err := e.forWriting(); err != nil || !e.exists() || len(fields) == 0 {
		return err
	}
	t, growth := e.hashtable(), 0
	if t == nil {
		growth = int(hashtableCost) + 2*len(e.blob()) + int(dict.Cost(0, 0, false))*e.hashLen()
	}
	if t == nil || t.expiries == nil {
		growth += 2*scheduleCost + ranked.Cost(len(e.key))
	}
	for _, field := range fields {
		if t == nil || t.expiries.time(field) == 0 {
			growth += ranked.Cost(len(field))
		}
		e.step(field)
	}
	if err := e.room(growth); err != nil {
		return err
	}
	if err := e.reserve(growth); err != nil {
		return err
	}
	e.putExpiry("hexpire", max(unixMilli, 1), fields)
	return nil
}

func (e *entry) putExpiry(event string, at int64, fields [][]byte) {
	t := e.hashtable()
	if t == nil {
		t = e.unpackHash()
	}
	if t.expiries == nil {
		t.expiries = newSchedule(e.arena(), e.cache.table.zone)
	}
	for _, field := range fields {
		if t.Get(field).Exists() {
			t.expiries.set(field, at)
		}
		e.step(field)
	}
	e.commit(event, e.cache.effect("HPEXPIREAT").bytes(e.key).int(at).word("FIELDS").int(int64(len(fields))).all(fields))
}

// PersistFields removes the expiries of some fields, and returns how many had one.
func (h *Hash) PersistFields(fields ...[]byte) (persisted int) {
	e := &h.held
	if e.forWriting() != nil || e.hashtable() == nil {
		return 0
	}
	for _, field := range fields {
		if e.hashtable().expiries.remove(field) {
			persisted++
		}
		e.step(field)
	}
	if persisted > 0 {
		e.commit("hpersist", e.cache.effect("HPERSIST").bytes(e.key).word("FIELDS").int(int64(len(fields))).all(fields))
	}
	return persisted
}

// increment is setFields for one field that keeps its expiry.
func (e *entry) increment(event string, field, sum []byte) error {
	var at int64
	if t := e.hashtable(); t != nil {
		at = t.expiries.time(field)
	}
	_, err := e.setFields(event, field, sum)
	if err == nil && at != 0 {
		e.putExpiry("", at, [][]byte{field})
	}
	return err
}

// FieldExpiries yields the fields of a hash that expire, soonest first, with their times. It
// yields nothing for any other type.
func (it Item) FieldExpiries() iter.Seq2[[]byte, int64] {
	return func(yield func([]byte, int64) bool) {
		if t, ok := it.object().(*hashtable); ok && t.expiries != nil {
			t.expiries.first(math.MaxInt, func(field []byte, at float64) bool { return yield(field, int64(at)) })
		}
	}
}

// FieldExpiry returns when one field of a hash expires, or 0.
func (it Item) FieldExpiry(field []byte) int64 {
	if t, ok := it.object().(*hashtable); ok {
		return t.expiries.time(field)
	}
	return 0
}

// fields reads the clause that ends an effect on fields.
func (w *effectWords) fields() [][]byte {
	if !w.take("FIELDS") || w.int() != int64(len(w.rest)) {
		w.fail(errSyntax)
	}
	return w.rest
}

func replayExpireFields(c *Cache, args [][]byte) error {
	h, err := c.Hash(args[0])
	w := effectWords{args[1:], err}
	if at, fields := w.int(), w.fields(); w.err == nil {
		return h.ExpireFields(at, fields...)
	}
	return w.err
}

func replayPersistFields(c *Cache, args [][]byte) error {
	h, err := c.Hash(args[0])
	w := effectWords{args[1:], err}
	if fields := w.fields(); w.err == nil {
		h.PersistFields(fields...)
	}
	return w.err
}
