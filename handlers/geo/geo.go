// Package geo serves the commands on places. They are members of a sorted set, whose scores are
// 52-bit geohashes as in Redis, so the sorted-set commands work on them too.
package geo

import (
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Plugin returns the geo commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	r = r.Sub("", router.Categories("geo"), router.Yields(), router.Fallback())
	r.Handle("geoadd :group :key<key> :option-or-longitude :word *words", geoadd, router.Writes(),
		router.Summary("Add or move places: [NX|XX] [CH] longitude latitude member..."))
	r.Handle("geopos :group :key<key> [*members]", forEach(writePoint, (*router.Writer).NullArray), router.Summary("Return the coordinates of places."))
	r.Handle("geohash :group :key<key> [*members]", forEach(writeHash, (*router.Writer).Null), router.Summary("Return the geohashes of places."))
	r.Handle("geodist :group :key<key> :first :second [:unit]", geodist, router.Summary("Return the distance between two places, in M, KM, FT or MI."))
	installSearch(r)
}

func geoadd(c *router.Context) error {
	var rule cache.ScoreRule
	words, countsMoved := c.From("option-or-longitude"), false
	for ; len(words) > 0; words = words[1:] {
		option := strings.ToLower(string(words[0]))
		more, ok := map[string]cache.ScoreRule{"nx": cache.IfAbsent, "xx": cache.IfPresent, "ch": 0}[option]
		if !ok {
			break
		}
		rule, countsMoved = rule|more, countsMoved || option == "ch"
	}
	if len(words) == 0 || len(words)%3 != 0 || rule == cache.IfAbsent|cache.IfPresent {
		return router.ErrSyntax
	}
	var members []cache.Scored
	for place := range slices.Chunk(words, 3) {
		p, err := parsePoint(place[0], place[1])
		if err != nil {
			return err
		}
		members = router.Append(c.Host(), members, cache.Scored{Member: place[2], Score: p.score()})
	}
	z, err := c.Cache().SortedSet(c.Bytes("key"))
	if err != nil {
		return err
	}
	added, moved, err := z.Add(rule, members...)
	if err != nil {
		return err
	}
	if countsMoved {
		added += moved
	}
	return c.ReplyInt(int64(added))
}

// forEach returns a handler that writes something of each member.
func forEach(write func(*router.Writer, point), absent func(*router.Writer)) router.Handler {
	return func(c *router.Context) error {
		z, err := c.Cache().SortedSet(c.Bytes("key"))
		if err != nil {
			return err
		}
		w, members := c.Reply(), c.List("members")
		w.Array(len(members))
		for _, member := range members {
			if score, ok := z.Score(member); ok {
				write(w, pointOf(score))
			} else {
				absent(w)
			}
		}
		return nil
	}
}

func writeHash(w *router.Writer, p point) { w.String(p.geohash()) }

func writePoint(w *router.Writer, p point) {
	w.Array(2)
	for _, x := range [...]float64{p.longitude, p.latitude} {
		if w.RESP3() {
			w.Float(x)
		} else {
			w.String(strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(x, 'f', 17, 64), "0"), "."))
		}
	}
}

func writeDistance(w *router.Writer, length float64) {
	w.String(strconv.FormatFloat(length, 'f', 4, 64))
}

func geodist(c *router.Context) (err error) {
	unit := 1.0
	if c.Has("unit") {
		if unit, err = parseUnit(c.Bytes("unit")); err != nil {
			return err
		}
	}
	z, err := c.Cache().SortedSet(c.Bytes("key"))
	if err != nil {
		return err
	}
	first, hasFirst := z.Score(c.Bytes("first"))
	second, hasSecond := z.Score(c.Bytes("second"))
	if !hasFirst || !hasSecond {
		return c.ReplyNull()
	}
	writeDistance(c.Reply(), distance(pointOf(first), pointOf(second))/unit)
	return nil
}
