package cache

import (
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/store/arena"
	"github.com/respmux/respmux/internal/store/ranked"
)

// A zsetObject is a sorted set that has outgrown a zpack.
type zsetObject struct{ ranked.Set }

// zsetObjectSize is what a zsetObject takes on the Go heap.
const zsetObjectSize = 320

func (o *zsetObject) bytes() int64         { return zsetObjectSize + o.Bytes() }
func (*zsetObject) encoding() string       { return "skiplist" }
func (o *zsetObject) setZone(z arena.Zone) { o.SetZone(z) }
func (o *zsetObject) release() bool        { return o.Release() }

func (o *zsetObject) clone(a *arena.Arena) object {
	twin := new(zsetObject)
	o.Clone(&twin.Set, a)
	return twin
}

// A zsetValue reads a sorted set in either form, until its next edit. The zero
// value is empty.
type zsetValue struct {
	large *zsetObject // or else nil
	small zpack
}

func (e *entry) zset() zsetValue {
	if o, ok := e.object().(*zsetObject); ok {
		return zsetValue{large: o}
	}
	return zsetValue{small: e.blob()}
}

// lendZSet is zset for a caller that hands members out.
func (e *entry) lendZSet() zsetValue {
	v := e.zset()
	if v.large == nil {
		v.small = e.lend()
	}
	return v
}

func (v zsetValue) len() int {
	if v.large != nil {
		return v.large.Len()
	}
	return v.small.len()
}

func (v zsetValue) score(member []byte) (score float64, ok bool) {
	if v.large != nil {
		return v.large.Score(member)
	}
	if at, _, ok := v.small.find(member); ok {
		return v.small.score(at), true
	}
	return 0, false
}

func (v zsetValue) rank(member []byte) (rank int, ok bool) {
	if v.large != nil {
		return v.large.Rank(member)
	}
	if _, rank, ok := v.small.find(member); ok {
		return rank, true
	}
	return 0, false
}

// walk yields those of the ranks from..to-1 that exist.
func (v zsetValue) walk(from, to int, backward bool, yield func([]byte, float64) bool) {
	from, to = max(from, 0), min(to, v.len())
	if from >= to {
		return
	}
	first, step := from, 1
	if backward {
		first, step = to-1, -1
	}
	if v.large != nil {
		v.large.Walk(first, to-from, step, yield)
	} else {
		v.small.walk(first, to-from, step, yield)
	}
}

// growth estimates the bytes that adding members would take: 0 if none is new.
func (v zsetValue) growth(meter *pace.Meter, members []Scored) int {
	count, longest, small, large := v.len(), 0, zpackStart, ranked.Step
	for _, m := range members {
		meter.StepBytes(len(m.Member))
		if _, present := v.score(m.Member); !present {
			count, longest = count+1, max(longest, len(m.Member))
			small += zpackOverhead + len(m.Member)
			large += ranked.Cost(len(m.Member))
		}
	}
	switch {
	case count == v.len():
		return 0
	case v.large != nil:
		return large
	case count <= zpackMaxLen && longest <= zpackMaxMember:
		return small
	}
	// The names that are packed now are counted already.
	return large + zsetObjectSize + v.len()*ranked.Cost(0)
}

// zsetPut adds a member or changes its score. Present may be false only if the
// member is absent.
func (e *entry) zsetPut(m Scored, present bool) {
	e.step(m.Member)
	v := e.zset()
	if v.large == nil {
		if present {
			e.zsetRemove(m.Member)
		}
		if zpack(e.blob()).len() < zpackMaxLen && len(m.Member) <= zpackMaxMember {
			e.zpackInsert(m.Member, m.Score)
			return
		}
		v.large = e.zsetUnpack()
	}
	v.large.Put(m.Member, m.Score)
}

func (e *entry) zsetUnpack() *zsetObject {
	o, p := new(zsetObject), zpack(e.blob())
	o.Init(e.arena())
	for at := zpackStart; at < len(p); at = p.next(at) {
		o.Put(p.member(at), p.score(at))
	}
	e.setObject(o)
	return o
}

func (e *entry) zsetRemove(member []byte) bool {
	e.step(member)
	v := e.zset()
	if v.large != nil {
		return v.large.Remove(member)
	}
	at, _, ok := v.small.find(member)
	if ok {
		e.zpackCut(at, 1)
	}
	return ok
}

// zsetCut removes the ranks from..to-1, of which there is at least one, and
// commits.
func (e *entry) zsetCut(from, to int, event string) {
	v := e.zset()
	fx := e.cache.effect("ZREMRANGEBYRANK").bytes(e.key).int(int64(from)).int(int64(to - 1))
	switch {
	case to-from == v.len():
		e.commitEmpty(event, fx)
		return
	case v.large == nil:
		e.zpackCut(v.small.skip(zpackStart, from), to-from)
	default:
		v.large.RemoveRanks(from, to)
	}
	e.commit(event, fx)
}
