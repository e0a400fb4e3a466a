package cache

import "bytes"

// A Span picks a run of neighbours out of a [SortedSet]. Make one with [ByRank],
// [ByScore] or [ByLex].
type Span struct {
	by          spanBasis
	start, stop int
	scores      [2]ScoreBound
	names       [2]LexBound
}

type spanBasis uint8

const (
	rankBasis spanBasis = iota
	scoreBasis
	lexBasis
)

// A ScoreBound is one end of a span of scores.
type ScoreBound struct {
	Score     float64
	Exclusive bool
}

// A LexBound is one end of a span of members, compared as bytes.
type LexBound struct {
	Member    []byte
	Exclusive bool
	// Infinite, if it is not 0, puts the bound before every member (-1) or after
	// every one (+1).
	Infinite int
}

// ByRank spans the ranks from start to stop, both included. The first member is
// 0, and the last is also -1.
func ByRank(start, stop int) Span { return Span{start: start, stop: stop} }

// ByScore spans the members whose scores are between two bounds.
func ByScore(low, high ScoreBound) Span {
	return Span{by: scoreBasis, scores: [2]ScoreBound{low, high}}
}

// ByLex spans the members that are between two bounds. It is for a set whose
// scores are all equal: in any other, which run it picks is unspecified.
func ByLex(low, high LexBound) Span { return Span{by: lexBasis, names: [2]LexBound{low, high}} }

func (s *Span) removalEvent() string {
	return [...]string{rankBasis: "zremrangebyrank", scoreBasis: "zremrangebyscore", lexBasis: "zremrangebylex"}[s.by]
}

// locate returns the ranks from..to-1 of a span, where 0 <= from <= to <= len.
func (v zsetValue) locate(s *Span) (from, to int) {
	switch s.by {
	case scoreBasis:
		from = v.countScores(s.scores[0].Score, s.scores[0].Exclusive)
		to = v.countScores(s.scores[1].Score, !s.scores[1].Exclusive)
	case lexBasis:
		from = v.countNames(s.names[0], s.names[0].Exclusive)
		to = v.countNames(s.names[1], !s.names[1].Exclusive)
	default:
		return bounds(s.start, s.stop, v.len())
	}
	return from, max(from, to)
}

// countScores returns how many scores are below limit, or else not above it.
func (v zsetValue) countScores(limit float64, orEqual bool) int {
	if v.large != nil {
		return v.large.CountScores(limit, orEqual)
	}
	beyond := func(score float64) bool { return score > limit || score == limit && !orEqual }
	_, rank := v.small.search(func(at int) bool { return beyond(v.small.score(at)) })
	return rank
}

// countNames is countScores for the members' bytes.
func (v zsetValue) countNames(limit LexBound, orEqual bool) int {
	beyond := func(member []byte) bool {
		order := bytes.Compare(member, limit.Member)
		return order > 0 || order == 0 && !orEqual
	}
	switch {
	case limit.Infinite < 0:
		return 0
	case limit.Infinite > 0:
		return v.len()
	case v.large != nil:
		return v.large.SearchMembers(beyond)
	}
	_, rank := v.small.search(func(at int) bool { return beyond(v.small.member(at)) })
	return rank
}
