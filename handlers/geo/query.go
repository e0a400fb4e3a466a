package geo

// This file parses the options of GEOSEARCH and of the older GEORADIUS, which overlap.

import (
	"errors"
	"fmt"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// A query is one search.
type query struct {
	places cache.SortedSet
	area
	unit float64 // in metres

	isSearch bool // it is GEOSEARCH or GEOSEARCHSTORE
	mayStore bool

	fromMember, fromPoint, byRadius bool
	withDistance, withHash          bool
	withPoint                       bool
	order                           int // 1 for the nearest first, -1 for the farthest, 0 for any
	count                           int // 0 for all
	anyWillDo                       bool
	stores, storesDistance          bool
	destination                     []byte

	examined int  // members, so far
	doubtful bool // another server might find other members; see recipe.go
}

func (q *query) setMember(member []byte) error {
	score, ok := q.places.Score(member)
	if !ok && q.places.Len() > 0 {
		return errors.New("could not decode requested zset member")
	}
	q.centre = pointOf(score)
	return nil
}

func parseLength(word []byte, name string) (float64, error) {
	length, err := router.ParseFloat(word)
	if err != nil {
		return 0, errors.New("need numeric " + name)
	}
	return length, nil
}

func (q *query) setRadius(radius, unit []byte) (err error) {
	if q.radius, err = parseLength(radius, "radius"); err != nil {
		return err
	}
	if q.radius < 0 {
		return errors.New("radius cannot be negative")
	}
	q.unit, err = parseUnit(unit)
	q.radius *= q.unit
	return err
}

func (q *query) setBox(width, height, unit []byte) (err error) {
	if q.width, err = parseLength(width, "width"); err != nil {
		return err
	}
	if q.height, err = parseLength(height, "height"); err != nil {
		return err
	}
	if q.width < 0 || q.height < 0 {
		return errors.New("height or width cannot be negative")
	}
	q.unit, err = parseUnit(unit)
	q.width, q.height = q.width*q.unit, q.height*q.unit
	return err
}

func (q *query) setCount(word []byte) error {
	n, err := router.ParseInt(word)
	if err == nil && n < 1 {
		err = errors.New("COUNT must be > 0")
	}
	q.count = int(n)
	return err
}

// parseOption reads the first option, and returns how many words it has.
func (q *query) parseOption(words [][]byte) (n int, err error) {
	switch option, more := strings.ToLower(string(words[0])), len(words)-1; {
	case option == "withdist":
		q.withDistance = true
	case option == "withhash":
		q.withHash = true
	case option == "withcoord":
		q.withPoint = true
	case option == "any":
		q.anyWillDo = true
	case option == "asc":
		q.order = 1
	case option == "desc":
		q.order = -1
	case option == "count" && more >= 1:
		return 2, q.setCount(words[1])
	case (option == "store" || option == "storedist") && more >= 1 && q.mayStore && !q.isSearch:
		q.stores, q.storesDistance, q.destination = true, option == "storedist", words[1]
		return 2, nil
	case !q.isSearch:
		err = router.ErrSyntax
	case option == "storedist" && q.mayStore:
		q.storesDistance = true
	case option == "frommember" && more >= 1 && !q.fromPoint:
		q.fromMember = true
		return 2, q.setMember(words[1])
	case option == "fromlonlat" && more >= 2 && !q.fromMember:
		q.fromPoint = true
		q.centre, err = parsePoint(words[1], words[2])
		return 3, err
	case option == "byradius" && more >= 2 && !q.isBox:
		q.byRadius = true
		return 3, q.setRadius(words[1], words[2])
	case option == "bybox" && more >= 3 && !q.byRadius:
		q.isBox = true
		return 4, q.setBox(words[1], words[2], words[3])
	default:
		err = router.ErrSyntax
	}
	return 1, err
}

func (q *query) parseOptions(c *router.Context, words [][]byte) error {
	for len(words) > 0 {
		n, err := q.parseOption(words)
		if err != nil {
			return err
		}
		words = words[n:]
		c.Yield()
	}
	switch {
	case q.stores && (q.withDistance || q.withHash || q.withPoint):
		what := "STORE option in GEORADIUS"
		if q.isSearch {
			what = "GEOSEARCHSTORE"
		}
		return errors.New(what + " is not compatible with WITHDIST, WITHHASH and WITHCOORD options")
	case q.isSearch && !q.fromMember && !q.fromPoint:
		return fmt.Errorf("exactly one of FROMMEMBER or FROMLONLAT can be specified for %s", c.Words()[0])
	case q.isSearch && !q.byRadius && !q.isBox:
		return fmt.Errorf("exactly one of BYRADIUS and BYBOX can be specified for %s", c.Words()[0])
	case q.anyWillDo && q.count == 0:
		return errors.New("the ANY argument requires COUNT argument")
	case q.count > 0 && !q.anyWillDo && q.order == 0:
		q.order = 1
	}
	return nil
}
