package geo

// This file decides whether a search that stores its result may be logged as a command.
//
// Distances differ in their last bits from one processor or C library to the next, and Redis looks in
// only nine cells, which may not cover the area. So the result itself is logged if it has distances,
// if rounding could change its members, or if Redis might miss one.

import (
	"math"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

const (
	// tolerance, in metres, is far more than two servers' distances differ by.
	tolerance = 1e-6
	// Redis's cells cover an area's bounds if they reach no further from its centre, and from the
	// equator, than so many degrees.
	safeReach, safeLatitude = 20, 75
)

// recipe returns a command that stores what has been found.
func (q *query) recipe(c *router.Context, found []match) cache.Recipe {
	words := [][]byte{[]byte("GEOSEARCHSTORE"), q.destination, c.Bytes("key")}
	add := func(keyword string, numbers ...float64) {
		words = append(words, []byte(keyword))
		for _, x := range numbers {
			words = append(words, strconv.AppendFloat(nil, x, 'f', -1, 64))
		}
	}
	switch {
	case q.storesDistance || len(found) == 0:
		return cache.Recipe{}
	case len(found) == q.places.Len():
		return cache.Recipe{Words: [][]byte{[]byte("ZRANGESTORE"), words[1], words[2], []byte("0"), []byte("-1")}}
	case q.doubtful || !q.redisFinds(c, found):
		return cache.Recipe{}
	}
	add("FROMLONLAT", q.centre.longitude, q.centre.latitude)
	if q.isBox {
		add("BYBOX", q.width, q.height)
	} else {
		add("BYRADIUS", q.radius)
	}
	add("M")
	if q.count == len(found) {
		add("COUNT", float64(q.count))
		if q.order < 0 {
			add("DESC")
		}
	}
	return cache.Recipe{Words: words, Read: q.examined, Written: len(found)}
}

// redisFinds reports whether all the matches are within the bounds that Redis is sure to search.
func (a area) redisFinds(c *router.Context, found []match) bool {
	halfWidth, halfHeight := a.halves()
	across, up := halfWidth/earthRadius/radian, halfHeight/earthRadius/radian
	furthest := math.Abs(a.centre.latitude) + up
	if max(across, up) > safeReach || furthest > safeLatitude {
		return false
	}
	across /= math.Cos(furthest * radian)
	for _, m := range found {
		if math.Abs(pointOf(m.Score).longitude-a.centre.longitude) > across {
			return false
		}
		c.Yield()
	}
	return true
}
