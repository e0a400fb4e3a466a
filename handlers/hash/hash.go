// Package hash serves the commands on hashes.
package hash

import (
	"bytes"
	"math"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

// Plugin returns the hash commands.
func Plugin() router.Plugin { return router.PluginFunc(install) }

func install(r *router.Router) {
	args.AddScanTypes(r)
	router.AddType(r, "picks", args.ParsePicks)

	r = r.Sub("", router.Categories("hash"), router.Yields())
	r.Handle("hgetall :group :key<key>", hgetall, router.Summary("Return a hash's fields with their values."))
	r.Handle("hkeys :group :key<key>", hkeys, router.Summary("Return a hash's fields."))
	r.Handle("hvals :group :key<key>", hvals, router.Summary("Return a hash's values."))
	r.Handle("hrandfield :group :key<key> [:count<picks> [withvalues]]", hrandfield,
		router.Summary("Return random fields of a hash; a negative count allows repeats."))
	r.Handle("hscan :group :key<key> "+args.ScanClauses+" [novalues]", hscan, router.Summary("Walk through a hash, a few fields at a time."))

	r = r.Sub("", router.Flags(router.Fast))
	r.Handle("hget :group :key<key> :field", hget, router.Summary("Return the value of a field."))
	r.Handle("hmget :group :key<key> *fields", hmget, router.Summary("Return the values of several fields."))
	r.Handle("hexists :group :key<key> :field", hexists, router.Summary("Report whether a hash has a field."))
	r.Handle("hlen :group :key<key>", hlen, router.Summary("Count a hash's fields."))
	r.Handle("hstrlen :group :key<key> :field", hstrlen, router.Summary("Return the length of a field's value."))

	installExpiry(r)

	r = r.Sub("", router.Writes())
	r.Handle("hset :group :key<key> (:field :value)...", hset, router.Summary("Set fields, and count those that are new."))
	r.Handle("hmset :group :key<key> (:field :value)...", hmset, router.Summary("An older form of HSET that replies OK."))
	r.Handle("hsetnx :group :key<key> :field :value", hsetnx, router.Summary("Set a field unless it exists."))
	r.Handle("hdel :group :key<key> *fields", hdel, router.Frees(), router.Summary("Delete fields, and count them."))
	r.Handle("hincrby :group :key<key> :field :increment<int>", hincrby, router.Summary("Add an integer to a field's value."))
	r.Handle("hincrbyfloat :group :key<key> :field :increment", hincrbyfloat, router.Summary("Add a decimal number to a field's value."))
}

func hget(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	if value, ok := h.Get(c.Bytes("field")); ok {
		return c.ReplyBulk(value)
	}
	return c.ReplyNull()
}

func hmget(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	w, fields := c.Reply(), c.List("fields")
	w.Array(len(fields))
	for _, field := range fields {
		if value, ok := h.Get(field); ok {
			w.Bulk(value)
		} else {
			w.Null()
		}
	}
	return nil
}

func hexists(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	_, ok := h.Get(c.Bytes("field"))
	return c.ReplyFlag(ok)
}

func hlen(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(h.Len()))
}

func hstrlen(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	value, _ := h.Get(c.Bytes("field"))
	return c.ReplyInt(int64(len(value)))
}

func hgetall(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	w := c.Reply()
	w.Map(h.Len())
	for field, value := range h.All() {
		w.Bulk(field)
		w.Bulk(value)
	}
	return nil
}

func hkeys(c *router.Context) error {
	return column(c, func(field, _ []byte) []byte { return field })
}

func hvals(c *router.Context) error {
	return column(c, func(_, value []byte) []byte { return value })
}

// column replies with one half of every pair.
func column(c *router.Context, half func(field, value []byte) []byte) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	w := c.Reply()
	w.Array(h.Len())
	for field, value := range h.All() {
		w.Bulk(half(field, value))
	}
	return nil
}

func hrandfield(c *router.Context) error {
	count, withValues := c.Int("count"), c.Has("withvalues")
	if words := c.Words(); withValues && bytes.EqualFold(words[len(words)-2], words[len(words)-1]) {
		return router.ErrSyntax // a pattern lets an option repeat, and here Redis does not
	}
	if withValues && max(count, -count) > math.MaxInt64/2 {
		return args.ErrTooManyPicks
	}
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	if !c.Has("count") {
		for field := range h.Draw(1) {
			return c.ReplyBulk(field)
		}
		return c.ReplyNull()
	}
	n, err := args.Picks(count, h.Len())
	if err != nil {
		return err
	}
	picks := h.Sample(n)
	if count < 0 {
		picks = h.Draw(n)
	}
	w := c.Reply()
	if withValues && !w.RESP3() {
		n *= 2
	}
	w.Array(n)
	for field, value := range picks {
		switch {
		case w.Full():
			return nil
		case !withValues:
			w.Bulk(field)
		case w.RESP3():
			w.Bulks(field, value)
		default:
			w.Bulk(field)
			w.Bulk(value)
		}
	}
	return nil
}

func hscan(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	scan := args.ReadScan(c)
	found, width := scan.Found(), 2
	if c.Has("novalues") {
		width = 1
	}
	next := h.Scan(scan.Cursor, scan.Count, func(field, value []byte) bool {
		if scan.Matches(field) {
			found = append(router.Grow(c.Host(), found, 2), field, value)[:len(found)+width]
		}
		return true
	})
	return args.ReplyScan(c, next, found)
}

func hset(c *router.Context) error {
	added, err := setPairs(c)
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(added))
}

func hmset(c *router.Context) error {
	if _, err := setPairs(c); err != nil {
		return err
	}
	return c.ReplyOK()
}

// setPairs stores the fields and values that end the command.
func setPairs(c *router.Context) (added int, err error) {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return 0, err
	}
	words := c.Words()
	return h.Set(words[len(words)-2*len(c.List("field")):]...)
}

func hsetnx(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	added, err := h.SetIfAbsent(c.Bytes("field"), c.Bytes("value"))
	if err != nil {
		return err
	}
	return c.ReplyFlag(added)
}

func hdel(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(h.Remove(c.List("fields")...)))
}

func hincrby(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	sum, err := h.IncrBy(c.Bytes("field"), c.Int("increment"))
	if err != nil {
		return err
	}
	return c.ReplyInt(sum)
}

func hincrbyfloat(c *router.Context) error {
	// A wrong type is left for IncrByFloat to report, after a bad increment.
	h, _ := c.Cache().Hash(c.Bytes("key"))
	sum, err := h.IncrByFloat(c.Bytes("field"), c.Bytes("increment"))
	if err != nil {
		return err
	}
	return c.ReplyBulk(sum)
}
