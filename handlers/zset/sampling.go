package zset

import (
	"math"
	"strconv"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func installSampling(r *router.Router) {
	args.AddScanTypes(r)
	router.AddType(r, "picks", args.ParsePicks)
	r.Handle("zrandmember :group :key<key> [:count<picks> [withscores]]", zrandmember,
		router.Summary("Return random members of a sorted set; a negative count allows repeats."))
	r.Handle("zscan :group :key<key> "+args.ScanClauses, onKey(zscan), args.RefuseNoValues(),
		router.Summary("Walk through a sorted set, a few members at a time."))
}

func zrandmember(c *router.Context) error {
	count, scores := c.Int("count"), c.Has("withscores")
	if len(c.Extra()) > 2 { // Redis takes this option only once
		return router.ErrSyntax
	}
	if scores && max(count, -count) > math.MaxInt64/2 {
		return args.ErrTooManyPicks
	}
	z, err := c.Cache().SortedSet(c.Bytes("key"))
	if err != nil {
		return err
	}
	if !c.Has("count") {
		for member := range z.Draw(1) {
			return c.ReplyBulk(member)
		}
		return c.ReplyNull()
	}
	n, err := args.Picks(count, z.Len())
	if err != nil {
		return err
	}
	if l := beginListing(c, n, scores); count < 0 {
		z.Draw(n)(l.add)
	} else {
		z.Sample(n)(l.add)
	}
	return nil
}

func zscan(c *router.Context, z cache.SortedSet) error {
	scan := args.ReadScan(c)
	found := scan.Found()
	next := z.Scan(scan.Cursor, scan.Count, func(member []byte, score float64) bool {
		if scan.Matches(member) {
			found = append(router.Grow(c.Host(), found, 2), member, scoreText(score))
		}
		return true
	})
	return args.ReplyScan(c, next, found)
}

// scoreText spells a score as RESP2 does, which is how ZSCAN sends it in RESP3 too.
func scoreText(score float64) []byte {
	switch {
	case math.IsInf(score, 1):
		return []byte("inf")
	case math.IsInf(score, -1):
		return []byte("-inf")
	}
	return strconv.AppendFloat(nil, score, 'g', 17, 64)
}
