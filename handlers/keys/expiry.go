package keys

import (
	"errors"
	"fmt"
	"math"

	"github.com/respmux/respmux/router"
)

// A scale is a way to write a time: a unit, counted from now or from 1970.
type scale struct {
	param    string
	unit     int64 // in milliseconds
	absolute bool
}

func installExpiry(r *router.Router) {
	for _, s := range []struct {
		set, get, meaning string
		scale
	}{
		{"expire", "ttl", "time to live, in seconds", scale{"seconds", 1000, false}},
		{"pexpire", "pttl", "time to live, in milliseconds", scale{"milliseconds", 1, false}},
		{"expireat", "expiretime", "time of expiry, in Unix seconds", scale{"unix_seconds", 1000, true}},
		{"pexpireat", "pexpiretime", "time of expiry, in Unix milliseconds", scale{"unix_milliseconds", 1, true}},
	} {
		r.Handle(s.set+" :group :key<key> :"+s.param+"<int> [nx] [xx] [gt] [lt]", s.expire,
			router.Frees(), router.Mismatch(unsupportedOption), router.Summary("Set a key's "+s.meaning+"."))
		r.Handle(s.get+" :group :key<key>", s.ttl, router.Summary("Return a key's "+s.meaning+"."))
	}
	r.Handle("persist :group :key<key>", persist, router.Frees(), router.Summary("Keep a key from expiring."))
}

func unsupportedOption(word []byte) error { return fmt.Errorf("Unsupported option %.128s", word) }

// origin returns the Unix millisecond that the scale counts from.
func (s scale) origin(c *router.Context) int64 {
	if s.absolute {
		return 0
	}
	return c.Now().UnixMilli()
}

func (s scale) expire(c *router.Context) error {
	nx, xx, gt, lt := c.Has("nx"), c.Has("xx"), c.Has("gt"), c.Has("lt")
	origin, n := s.origin(c), c.Int(s.param)
	switch {
	case nx && (xx || gt || lt):
		return errors.New("NX and XX, GT or LT options at the same time are not compatible")
	case gt && lt:
		return errors.New("GT and LT options at the same time are not compatible")
	case n > (math.MaxInt64-origin)/s.unit || n < math.MinInt64/s.unit:
		return fmt.Errorf("invalid expire time in '%s' command", c.Route().Name())
	}
	key, at := c.Bytes("key"), origin+n*s.unit
	if nx || xx || gt || lt {
		old, _ := c.Cache().Expiry(key)
		if never := old == 0; never && (xx || gt) || !never && (nx || gt && at <= old || lt && at >= old) {
			return c.ReplyFlag(false)
		}
	}
	return c.ReplyFlag(c.Cache().ExpireAt(key, at))
}

func (s scale) ttl(c *router.Context) error {
	at, ok := c.Cache().Expiry(c.Bytes("key"))
	switch {
	case !ok:
		return c.ReplyInt(-2)
	case at == 0:
		return c.ReplyInt(-1)
	}
	left, unit := uint64(max(at-s.origin(c), 0)), uint64(s.unit) // unsigned, so that rounding cannot overflow
	return c.ReplyInt(int64((left + unit/2) / unit))
}

func persist(c *router.Context) error { return c.ReplyFlag(c.Cache().Persist(c.Bytes("key"))) }
