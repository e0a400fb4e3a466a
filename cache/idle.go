package cache

// This file keeps the time of each key's last use in the 15 spare bits of its record.
//
// A recent use is stamped with its second, of which 14 bits fit. Those are read against the
// table's floor, a second that no such stamp precedes. Before they wrap, upkeep raises the floor
// and rounds the stamps below it to steps of about two minutes, which last for 24 days.

import (
	"time"

	"github.com/respmux/respmux/internal/store/dict"
)

const (
	exactBit   = 1 << (dict.TagBits - kindBits - 1) // the stamp counts seconds, and not steps
	stampMask  = exactBit - 1
	stampStep  = 128          // seconds
	exactSpan  = exactBit / 4 // seconds for which a stamp stays exact, at the least
	stampBatch = 256          // keys that are rounded at a time
)

// A useClock is a table's means of stamping its records.
type useClock struct {
	second int64  // of the latest use
	stamp  uint32 // for that second
	floor  int64

	rounding  bool // the table is in Pool.rounding
	nextFloor int64
	unrounded int // the records with lower numbers are yet to be rounded
}

// mark sets the kind in a record's tag, and notes that it is in use now.
func (t *table) mark(r record, k kind) {
	if second := t.pool.now / 1000; second != t.uses.second {
		t.beginSecond(second)
	}
	if tag := t.uses.stamp<<kindBits | uint32(k); tag != r.Tag() {
		r.SetTag(tag)
	}
}

func (t *table) beginSecond(second int64) {
	u := &t.uses
	if !u.rounding && (second < u.floor || second >= u.floor+3*exactSpan) {
		u.nextFloor, u.unrounded = second-exactSpan, t.dict.Len()
		if !t.roundSome() {
			u.rounding, t.pool.rounding = true, append(t.pool.rounding, t)
		}
	}
	u.second, u.stamp = second, u.stampOf(second)
}

func (u *useClock) stampOf(second int64) uint32 {
	if readsBack(second, u.floor) && readsBack(second, u.nextFloor) {
		return exactBit | uint32(second)&stampMask
	}
	return roundedStamp(second)
}

// readsBack reports whether an exact stamp of a second can be read against a floor.
func readsBack(second, floor int64) bool { return second >= floor && second-floor <= stampMask }

func roundedStamp(second int64) uint32 { return uint32(second/stampStep) & stampMask }

func (u *useClock) secondOf(exact uint32) int64 { return u.floor + (int64(exact)-u.floor)&stampMask }

func setStamp(r record, stamp uint32) { r.SetTag(stamp<<kindBits | r.Tag()&kindMask) }

// roundSome goes through a batch of records, and reports whether it has raised the floor.
func (t *table) roundSome() (done bool) {
	u := &t.uses
	u.unrounded = min(u.unrounded, t.dict.Len())
	for end := max(u.unrounded-stampBatch, 0); u.unrounded > end; u.unrounded-- {
		r := t.dict.At(u.unrounded - 1)
		if stamp := r.Tag() >> kindBits; stamp&exactBit != 0 && !readsBack(u.secondOf(stamp), u.nextFloor) {
			setStamp(r, roundedStamp(u.secondOf(stamp)))
		}
	}
	if u.unrounded > 0 {
		return false
	}
	u.floor = u.nextFloor
	u.stamp = u.stampOf(u.second)
	return true
}

// roundStamps is a step of upkeep. A table whose cache is held begins again at a later use.
func (p *Pool) roundStamps() {
	if len(p.rounding) == 0 {
		return
	}
	if t := p.rounding[0]; t.cache == nil || t.cache.held || t.roundSome() {
		t.uses.rounding = false
		p.rounding[0], p.rounding = nil, p.rounding[1:]
	}
}

// idle returns the time since a record's last use.
func (t *table) idle(r record) time.Duration {
	now, stamp := t.pool.now/1000, r.Tag()>>kindBits
	if stamp&exactBit != 0 {
		return time.Duration(max(now-t.uses.secondOf(stamp), 0)) * time.Second
	}
	steps := (roundedStamp(now) - stamp) & stampMask
	return time.Duration(max(steps, 1)-1) * stampStep * time.Second
}

// backdate moves a record's last use into the past.
func (t *table) backdate(r record, idle time.Duration) {
	seconds := min(int64(idle/time.Second), stampMask/2*stampStep)
	setStamp(r, t.uses.stampOf(t.pool.now/1000-seconds))
}

// SetTouching says whether reading and editing keys count as their use, until the unit ends.
func (internalAPI) SetTouching(p *Pool, on bool) { p.unit.untouched = !on }
