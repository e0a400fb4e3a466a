package cache

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/respmux/respmux/internal/pace"
)

// Redis's defaults for zset-max-listpack-entries and zset-max-listpack-value.
const (
	zpackMaxLen    = 128
	zpackMaxMember = 64
)

// A zpack is a small sorted set: a byte that counts the members, then for each,
// in order, the length of its name, the length of its score, and those two. A
// score is its big-endian bits without the zero bytes at the end, so that whole
// numbers are short. The nil zpack is empty.
type zpack []byte

const (
	zpackStart    = 1  // the offset of the first member
	zpackOverhead = 10 // the most that a member takes beyond its name
)

func (p zpack) len() int {
	if len(p) == 0 {
		return 0
	}
	return int(p[0])
}

func (p zpack) next(at int) int { return at + 2 + int(p[at]) + int(p[at+1]) }

func (p zpack) member(at int) []byte {
	end := at + 2 + int(p[at])
	return p[at+2 : end : end]
}

func (p zpack) score(at int) float64 {
	var u uint64
	for i, b := range p[at+2+int(p[at]) : p.next(at)] {
		u |= uint64(b) << ((56 - 8*i) & 63)
	}
	return math.Float64frombits(u)
}

// skip returns the offset that is n members after the given one.
func (p zpack) skip(at, n int) int {
	for range n {
		at = p.next(at)
	}
	return at
}

// search returns the first member whose offset reached is true of, or the end.
func (p zpack) search(reached func(at int) bool) (at, rank int) {
	for at = zpackStart; at < len(p) && !reached(at); at = p.next(at) {
		rank++
	}
	return at, rank
}

func (p zpack) find(member []byte) (at, rank int, ok bool) {
	at, rank = p.search(func(at int) bool { return bytes.Equal(p.member(at), member) })
	return at, rank, at < len(p)
}

// walk is as ranked.Set.Walk.
func (p zpack) walk(rank, n, step int, yield func([]byte, float64) bool) {
	var offsets [zpackMaxLen]uint16
	for i, at := 0, zpackStart; i <= max(rank, rank+(n-1)*step); i, at = i+1, p.next(at) {
		offsets[i] = uint16(at)
	}
	for ; n > 0; n, rank = n-1, rank+step {
		if at := int(offsets[rank]); !yield(p.member(at), p.score(at)) {
			return
		}
	}
}

func scoreWidth(score float64) int {
	if score == 0 {
		return 0
	}
	return 8 - bits.TrailingZeros64(math.Float64bits(score))/8
}

// widening is the most bytes that new scores for present members would add.
func (p zpack) widening(meter *pace.Meter, rule ScoreRule, members []Scored) (n int) {
	for _, m := range members {
		meter.Step()
		if at, _, ok := p.find(m.Member); ok && rule.allows(p.score(at), m.Score, true) {
			n += max(0, scoreWidth(m.Score)-scoreWidth(p.score(at)))
		}
	}
	return n
}

// zpackInsert adds a member that is absent, and fits. As in Redis's packed form,
// a score of -0 becomes 0.
func (e *entry) zpackInsert(member []byte, score float64) {
	p := zpack(e.blob())
	at, _ := p.search(func(at int) bool {
		other := p.score(at)
		return other > score || other == score && bytes.Compare(p.member(at), member) > 0
	})
	var digits [8]byte
	binary.BigEndian.PutUint64(digits[:], math.Float64bits(score))
	width := scoreWidth(score)
	var gap []byte
	count, size := p.len(), 2+len(member)+width
	if e.exists() {
		gap = e.splice(at, 0, size)
	} else {
		gap = e.setBlob(zpackStart + size)[zpackStart:]
	}
	gap[0], gap[1] = byte(len(member)), byte(width)
	copy(gap[2+copy(gap[2:], member):], digits[:])
	e.blob()[0] = byte(count + 1) // the count is never part of what is lent
}

// zpackCut removes n members, from an offset on.
func (e *entry) zpackCut(at, n int) {
	e.splice(at, zpack(e.blob()).skip(at, n)-at, 0)
	e.blob()[0] -= byte(n)
}
