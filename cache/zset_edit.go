package cache

import (
	"math"
	"slices"

	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/pace"
)

// A ScoreRule limits a write to a [SortedSet]. Rules combine with |, and 0 allows
// any write.
type ScoreRule uint8

// The rules, which are ZADD's NX, XX, GT and LT.
const (
	IfAbsent  ScoreRule = 1 << iota // change no member's score
	IfPresent                       // add no member
	IfGreater                       // lower no member's score
	IfLess                          // raise no member's score
)

func (r ScoreRule) allows(old, score float64, present bool) bool {
	if !present {
		return r&IfPresent == 0
	}
	return r&IfAbsent == 0 && (r&IfGreater == 0 || score > old) && (r&IfLess == 0 || score < old)
}

// Add adds members, or changes their scores, where the rule allows. It returns
// how many of each it did; if it fails, none.
func (z *SortedSet) Add(rule ScoreRule, members ...Scored) (added, updated int, err error) {
	e := &z.held
	if err := e.forWriting(); err != nil {
		return 0, 0, err
	}
	if err := e.admitScored(rule, members); err != nil {
		return 0, 0, err
	}
	// The effect has only the changes, so that it needs no rule.
	fx := e.cache.effect("ZADD").bytes(e.key)
	for _, m := range members {
		e.step(m.Member)
		old, present := e.zset().score(m.Member)
		switch {
		case !rule.allows(old, m.Score, present) || present && old == m.Score:
			continue
		case present:
			updated++
		default:
			added++
		}
		e.zsetPut(m, present)
		fx.float(m.Score).bytes(m.Member)
	}
	if added+updated > 0 {
		e.commit("zadd", fx)
	}
	return added, updated, nil
}

// IncrBy adds delta to a member's score, which is 0 if it is new, and returns the
// sum. Ok is false if the rule forbids that.
func (z *SortedSet) IncrBy(rule ScoreRule, member []byte, delta float64) (score float64, ok bool, err error) {
	e := &z.held
	if err := e.forWriting(); err != nil {
		return 0, false, err
	}
	old, present := e.zset().score(member)
	m := Scored{member, delta}
	if present && rule&IfAbsent == 0 {
		m.Score += old
	}
	if err := e.admitScored(rule, []Scored{m}); err != nil || !rule.allows(old, m.Score, present) {
		return 0, false, err
	}
	if !present || m.Score != old {
		e.zsetPut(m, present)
		e.commit("zincr", e.cache.effect("ZADD").bytes(e.key).float(m.Score).bytes(member))
	}
	return m.Score, true, nil
}

func (c *Cache) hasNaN(members []Scored) bool {
	return slices.ContainsFunc(members, func(m Scored) bool {
		c.pool.meter().Step()
		return math.IsNaN(m.Score)
	})
}

// admitScored checks that members can be added.
func (e *entry) admitScored(rule ScoreRule, members []Scored) error {
	if e.cache.hasNaN(members) {
		return errScoreNaN
	}
	if err := e.reserveScored(members); err != nil || e.cache.unchecked() {
		return err
	}
	v := e.zset()
	growth := v.small.widening(e.cache.pool.meter(), rule, members)
	if rule&IfPresent == 0 {
		growth += v.growth(e.cache.pool.meter(), members)
	}
	if growth > 0 {
		return e.room(growth)
	}
	return nil
}

// Remove removes members, and returns how many the set had.
func (z *SortedSet) Remove(members ...[]byte) (removed int) {
	e := &z.held
	if e.forWriting() != nil {
		return 0
	}
	for _, member := range members {
		if e.zsetRemove(member) {
			removed++
		}
	}
	if removed > 0 {
		e.commitRemoval(e.zset().len(), "zrem", e.cache.effect("ZREM").bytes(e.key).all(members))
	}
	return removed
}

// RemoveSpan removes the members of a span, and returns how many there were.
func (z *SortedSet) RemoveSpan(s Span) (removed int) {
	e := &z.held
	if e.forWriting() != nil {
		return 0
	}
	from, to := e.zset().locate(&s)
	if from < to {
		e.zsetCut(from, to, s.removalEvent())
	}
	return to - from
}

// Pop removes the member at one end and returns it, unless the set is empty.
func (z *SortedSet) Pop(end End) (member Scored, ok bool) {
	var one [1]Scored
	popped := z.pop(one[:0], end, 1)
	return one[0], len(popped) > 0
}

// PopN removes up to n members from one end, and returns them in that order.
func (z *SortedSet) PopN(end End, n int) []Scored { return z.pop(nil, end, n) }

func (z *SortedSet) pop(dst []Scored, end End, n int) []Scored {
	e := &z.held
	if e.forWriting() != nil || !e.exists() || n <= 0 {
		return dst
	}
	v := e.lendZSet()
	from, to, event := 0, min(n, v.len()), "zpopmin"
	if end == Right {
		from, to, event = v.len()-to, v.len(), "zpopmax"
	}
	dst = pace.Grow(e.cache.pool.meter(), dst, to-from)
	v.walk(from, to, end == Right, func(member []byte, score float64) bool {
		dst = append(dst, Scored{member, score})
		return true
	})
	e.zsetCut(from, to, event)
	return dst
}

func (c *Cache) storeSortedSet(key []byte, members []Scored) error {
	if c.hasNaN(members) {
		return errScoreNaN
	}
	e := c.overwrite(key, zsetKind)
	if len(members) == 0 {
		e.delete()
		return nil
	}
	if !c.unchecked() {
		if err := e.roomFor(zsetValue{}.growth(c.pool.meter(), members)); err != nil {
			return err
		}
	}
	if err := e.reserveScored(members); err != nil {
		return err
	}
	c.pool.dropRecipeForMinusZero(members)
	e.clear()
	if len(members) > zpackMaxLen || slices.ContainsFunc(members, func(m Scored) bool { return len(m.Member) > zpackMaxMember }) {
		e.zsetUnpack()
	}
	for _, m := range members {
		e.zsetPut(m, true)
	}
	e.commitScored(members)
	return nil
}

// commitScored commits a new set, as effects of a size that any reader
// accepts. Whoever replays them starts in the packed form, which has no
// -0, so such a member gets another score first and its own at the end.
func (e *entry) commitScored(members []Scored) {
	var zeros []Scored
	for batch := range slices.Chunk(members, 1000) {
		fx := e.cache.effect("ZADD").bytes(e.key)
		for _, m := range batch {
			if m.Score == 0 && math.Signbit(m.Score) && fx != nil {
				zeros, m.Score = append(zeros, m), 1
			}
			fx.float(m.Score).bytes(m.Member)
		}
		e.commit("", fx)
		e.cache.pool.meter().Spend(len(batch))
	}
	for _, m := range zeros {
		e.commit("", e.cache.effect("ZADD").bytes(e.key).float(m.Score).bytes(m.Member))
	}
}

func zsetType() typeInfo {
	return typeInfo{name: TypeZSet, class: 'z', encoding: func([]byte) string { return "listpack" }, replays: map[string]replay{
		"ZADD":            {3, anyNumber, replayZAdd},
		"ZREM":            {2, anyNumber, replayZRem},
		"ZREMRANGEBYRANK": {3, 3, replayZRemRange},
	}}
}

func replayZAdd(c *Cache, args [][]byte) error {
	if len(args)%2 == 0 {
		return errSyntax
	}
	members := pace.Grow(c.pool.meter(), []Scored(nil), len(args)/2)
	for pair := range slices.Chunk(args[1:], 2) {
		c.pool.meter().Step()
		score, ok := num.ParseFloat(pair[0])
		if !ok {
			return ErrNotFloat
		}
		members = append(members, Scored{pair[1], score})
	}
	z, err := c.SortedSet(args[0])
	if err == nil {
		_, _, err = z.Add(0, members...)
	}
	return err
}

func replayZRem(c *Cache, args [][]byte) error {
	z, err := c.SortedSet(args[0])
	if err == nil {
		z.Remove(args[1:]...)
	}
	return err
}

func replayZRemRange(c *Cache, args [][]byte) error {
	start, startOK := num.ParseInt(args[1])
	stop, stopOK := num.ParseInt(args[2])
	if !startOK || !stopOK {
		return ErrNotInteger
	}
	z, err := c.SortedSet(args[0])
	if err == nil {
		z.RemoveSpan(ByRank(int(start), int(stop)))
	}
	return err
}
