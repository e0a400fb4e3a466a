package geo

// This file finds the members that lie in a circle or a box.

import (
	"iter"
	"math"

	"github.com/respmux/respmux/cache"
)

// An area is a circle, or with isBox a box. Its sizes are in metres.
type area struct {
	centre                point
	isBox                 bool
	radius, width, height float64
}

// measure returns a point's distance from the centre, and how far it is beyond the area's edge.
// That is not above 0 for a point in the area.
func (a area) measure(p point) (metres, beyond float64) {
	metres = distance(a.centre, p)
	if !a.isBox {
		return metres, metres - a.radius
	}
	return metres, max(northward(a.centre, p)-a.height/2, distance(p, point{a.centre.longitude, p.latitude})-a.width/2)
}

// halves returns how many metres the area extends from its centre, across and up.
func (a area) halves() (halfWidth, halfHeight float64) {
	if a.isBox {
		return a.width / 2, a.height / 2
	}
	return a.radius, a.radius
}

// reach returns how many degrees the area may extend from its centre, across and up.
func (a area) reach() (across, up float64) {
	const slack = 1e-5 // more than the size of the finest cell
	halfWidth, halfHeight := a.halves()
	up = min(halfHeight/earthRadius/radian+slack, 180)
	narrowest := math.Cos(min(math.Abs(a.centre.latitude)+up, maxLatitude) * radian)
	sine := math.Sin(min(halfWidth/earthRadius, math.Pi)/2) / narrowest
	return min(2*math.Asin(min(sine, 1))/radian+slack, 180), up
}

// spans yields runs of scores that cover the area: at most 25 cells, of one size.
func (a area) spans() iter.Seq[cache.Span] {
	across, up := a.reach()
	bits := min(max(int(math.Log2(min(4*maxLongitude/across, 4*maxLatitude/up))), 1), axisBits)
	cells := 1 << bits
	step := func(x, limit float64) int { return int(math.Floor((x + limit) / (2 * limit) * float64(cells))) }
	west, south := step(a.centre.longitude-across, maxLongitude), max(step(a.centre.latitude-up, maxLatitude), 0)
	east, north := min(step(a.centre.longitude+across, maxLongitude), west+cells-1), min(step(a.centre.latitude+up, maxLatitude), cells-1)
	span := func(from, to uint64) cache.Span {
		return cache.ByScore(cache.ScoreBound{Score: float64(from)}, cache.ScoreBound{Score: float64(to), Exclusive: true})
	}
	return func(yield func(cache.Span) bool) {
		shift := 2 * (axisBits - bits)
		for row := south; row <= north; row++ {
			for column := west; column <= east; column++ {
				hash := interleave(uint64(column&(cells-1)), uint64(row))
				if !yield(span(hash<<shift, (hash+1)<<shift)) {
					return
				}
			}
		}
		yield(span(1<<(2*axisBits), 1<<(2*axisBits+2))) // places on the eastern and northern limits
	}
}
