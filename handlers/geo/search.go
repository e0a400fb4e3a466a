package geo

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func installSearch(r *router.Router) {
	const (
		options  = " :from :origin :by :size *options"
		byPoint  = " :group :key<key> :longitude :latitude :radius :unit [*options]"
		byMember = " :group :key<key> :member :radius :unit [*options]"
	)
	r.Handle("geosearch :group :key<key>"+options, search(query{isSearch: true}), router.Summary("Find the places in an area: "+
		"FROMMEMBER member|FROMLONLAT x y, BYRADIUS r unit|BYBOX w h unit, [ASC|DESC] [COUNT n [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]."))
	r.Handle("geosearchstore :group :destination<key> :key<key>"+options, search(query{isSearch: true, mayStore: true, stores: true}),
		router.Writes(), router.Summary("Store what GEOSEARCH finds; with STOREDIST, the distances are the scores."))
	r.Handle("georadius"+byPoint, search(query{mayStore: true}), router.Writes(), router.Keys("options", storeKey),
		router.Summary("An older form of GEOSEARCH and GEOSEARCHSTORE, for a circle around a point."))
	r.Handle("georadiusbymember"+byMember, search(query{mayStore: true}), router.Writes(), router.Keys("options", storeKey),
		router.Summary("An older form of GEOSEARCH and GEOSEARCHSTORE, for a circle around a member."))
	r.Handle("georadius_ro"+byPoint, search(query{}), router.Summary("GEORADIUS without STORE."))
	r.Handle("georadiusbymember_ro"+byMember, search(query{}), router.Summary("GEORADIUSBYMEMBER without STORE."))
}

// storeKey finds the destination among the options of GEORADIUS.
func storeKey(options [][]byte) (keys [][]byte) {
	for i := 0; i+1 < len(options); i++ {
		if option := strings.ToLower(string(options[i])); option == "store" || option == "storedist" {
			i++
			keys = options[i : i+1]
		}
	}
	return keys
}

// A match is a member that is in the area.
type match struct {
	cache.Scored
	metres float64
}

func search(base query) router.Handler {
	return func(c *router.Context) error {
		q := base
		if err := q.parse(c); err != nil {
			return err
		}
		found := q.find(c)
		if q.stores {
			return q.store(c, found)
		}
		q.reply(c.Reply(), found)
		return nil
	}
}

func (q *query) parse(c *router.Context) (err error) {
	if q.places, err = c.Cache().SortedSet(c.Bytes("key")); err != nil {
		return err
	}
	switch {
	case q.isSearch && q.stores:
		q.destination = c.Bytes("destination")
		fallthrough
	case q.isSearch:
		return q.parseOptions(c, c.From("from"))
	case strings.Contains(c.Route().Name(), "member"):
		err = q.setMember(c.Bytes("member"))
	default:
		q.centre, err = parsePoint(c.Bytes("longitude"), c.Bytes("latitude"))
	}
	if err == nil {
		err = q.setRadius(c.Bytes("radius"), c.Bytes("unit"))
	}
	if err != nil {
		return err
	}
	return q.parseOptions(c, c.List("options"))
}

func (q *query) find(c *router.Context) (found []match) {
	isEnough := func() bool { return q.anyWillDo && len(found) == q.count }
	for span := range q.spans() {
		for member, score := range q.places.Range(q.places.Locate(span)) {
			if isEnough() {
				q.doubtful = true
				break
			}
			metres, beyond := q.measure(pointOf(score))
			q.examined, q.doubtful = q.examined+1, q.doubtful || math.Abs(beyond) < tolerance
			if beyond <= 0 {
				found = router.Append(c.Host(), found, match{cache.Scored{Member: member, Score: score}, metres})
			}
		}
	}
	if q.order != 0 {
		slices.SortFunc(found, func(a, b match) int {
			c.Yield()
			return q.order * cmp.Compare(a.metres, b.metres)
		})
	}
	if q.count > 0 && q.count < len(found) {
		q.doubtful = q.doubtful || math.Abs(found[q.count].metres-found[q.count-1].metres) < tolerance
		return found[:q.count]
	}
	return found
}

func (q *query) store(c *router.Context, found []match) error {
	members, event := router.Grow(c.Host(), []cache.Scored(nil), len(found)), "georadiusstore"
	for _, m := range found {
		if q.storesDistance {
			m.Score = m.metres / q.unit
		}
		members = router.Append(c.Host(), members, m.Scored)
	}
	if q.isSearch {
		event = "geosearchstore"
	}
	err := c.Cache().WithRecipe(func() cache.Recipe { return q.recipe(c, found) }, func() error {
		return c.Cache().Store(q.destination, cache.Value{Type: cache.TypeZSet, Scored: members}, event)
	})
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(len(members)))
}

func (q *query) reply(w *router.Writer, found []match) {
	extras := 0
	for _, with := range []bool{q.withDistance, q.withHash, q.withPoint} {
		if with {
			extras++
		}
	}
	w.Array(len(found))
	for _, m := range found {
		if extras > 0 {
			w.Array(1 + extras)
		}
		w.Bulk(m.Member)
		if q.withDistance {
			writeDistance(w, m.metres/q.unit)
		}
		if q.withHash {
			w.Int(int64(m.Score))
		}
		if q.withPoint {
			writePoint(w, pointOf(m.Score))
		}
	}
}
