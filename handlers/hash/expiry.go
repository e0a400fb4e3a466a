package hash

// This file has the commands on the expiry of fields.

import (
	"errors"
	"fmt"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// What these commands say of each field, besides a time.
const (
	noField   = -2
	noExpiry  = -1
	unchanged = 0
	changed   = 1
	deleted   = 2
)

// A clock is how a command states times.
type clock struct {
	unit     int64 // in milliseconds
	relative bool
}

func (k clock) origin(c *router.Context) int64 {
	if k.relative {
		return c.Now().UnixMilli()
	}
	return 0
}

func installExpiry(r *router.Router) {
	r = r.Sub("", router.Fallback())
	const get, set = " :group :key<key> :fields :numfields *names", " :group :key<key> :time :condition-or-fields :word *words"
	for _, k := range []struct {
		clock
		get, set, unit string
	}{
		{clock{1000, true}, "httl", "hexpire", "seconds from now"},
		{clock{1, true}, "hpttl", "hpexpire", "milliseconds from now"},
		{clock{1000, false}, "hexpiretime", "hexpireat", "Unix seconds"},
		{clock{1, false}, "hpexpiretime", "hpexpireat", "Unix milliseconds"},
	} {
		r.Handle(k.get+get, k.report, router.Summary("Return when fields expire, in "+k.unit+"."))
		r.Handle(k.set+set, k.expire, router.Writes(),
			router.Summary("Have fields expire, in "+k.unit+": time [NX|XX|GT|LT] FIELDS n field..."))
	}
	r.Handle("hpersist"+get, persist, router.Frees(), router.Summary("Keep fields from expiring."))
}

// parseFields reads "FIELDS n field...". BadCount is the error for an n that is not positive.
func parseFields(words [][]byte, badCount string) ([][]byte, error) {
	if !strings.EqualFold(string(words[0]), "fields") {
		return nil, errors.New("Mandatory argument FIELDS is missing or not at the right position")
	}
	switch n, err := router.ParseInt(words[1]); {
	case err != nil || n < 1:
		return nil, errors.New(badCount)
	case n != int64(len(words)-2):
		return nil, errors.New("The `numfields` parameter must match the number of arguments")
	}
	return words[2:], nil
}

func openFields(c *router.Context) (h cache.Hash, fields [][]byte, err error) {
	if h, err = c.Cache().Hash(c.Bytes("key")); err == nil {
		fields, err = parseFields(c.From("fields"), "Number of fields must be a positive integer")
	}
	return h, fields, err
}

func (k clock) report(c *router.Context) error {
	h, fields, err := openFields(c)
	if err != nil {
		return err
	}
	w := c.Reply()
	w.Array(len(fields))
	for _, field := range fields {
		switch at, ok := h.FieldExpiry(field); {
		case !ok:
			w.Int(noField)
		case at == 0:
			w.Int(noExpiry)
		default:
			w.Int((at - k.origin(c) + k.unit - 1) / k.unit)
		}
	}
	return nil
}

// A choice is the fields that a command is going to change, all at once. It lets a field that is
// named twice be judged as if the first had been changed already.
type choice struct {
	fields [][]byte
	has    map[string]bool
}

func (ch *choice) add(c *router.Context, field []byte) {
	if ch.has == nil {
		ch.has = map[string]bool{}
	}
	ch.fields, ch.has[string(field)] = router.Append(c.Host(), ch.fields, field), true
}

func persist(c *router.Context) error {
	h, fields, err := openFields(c)
	if err != nil {
		return err
	}
	var chosen choice
	w := c.Reply()
	w.Array(len(fields))
	for _, field := range fields {
		switch at, ok := h.FieldExpiry(field); {
		case !ok:
			w.Int(noField)
		case at == 0 || chosen.has[string(field)]:
			w.Int(noExpiry)
		default:
			chosen.add(c, field)
			w.Int(changed)
		}
	}
	h.PersistFields(chosen.fields...)
	return nil
}

func (k clock) parseTime(c *router.Context) (int64, error) {
	switch n, err := router.ParseInt(c.Bytes("time")); {
	case err != nil:
		return 0, err
	case n < 0:
		return 0, errors.New("invalid expire time, must be >= 0")
	case n > (cache.MaxFieldExpiry-k.origin(c))/k.unit:
		return 0, fmt.Errorf("invalid expire time in '%s' command", c.Route().Name())
	default:
		return k.origin(c) + n*k.unit, nil
	}
}

// allows reports whether a condition lets an expiry replace an old one, which is 0 for none.
func allows(condition string, old, at int64) bool {
	switch condition {
	case "nx":
		return old == 0
	case "xx":
		return old != 0
	case "gt":
		return old != 0 && at > old
	case "lt":
		return old == 0 || at < old
	}
	return true
}

func (k clock) expire(c *router.Context) error {
	h, err := c.Cache().Hash(c.Bytes("key"))
	if err != nil {
		return err
	}
	at, err := k.parseTime(c)
	if err != nil {
		return err
	}
	words := c.From("condition-or-fields")
	condition := strings.ToLower(string(words[0]))
	if condition == "nx" || condition == "xx" || condition == "gt" || condition == "lt" {
		words = words[1:]
	}
	fields, err := parseFields(words, "Parameter `numFields` should be greater than 0")
	if err != nil {
		return err
	}
	var chosen choice
	w, isPast := c.Reply(), at <= c.Now().UnixMilli()
	w.Array(len(fields))
	for _, field := range fields {
		old, ok := h.FieldExpiry(field)
		if chosen.has[string(field)] {
			old, ok = at, !isPast
		}
		switch {
		case !ok:
			w.Int(noField)
		case !allows(condition, old, at):
			w.Int(unchanged)
		case isPast:
			chosen.add(c, field)
			w.Int(deleted)
		default:
			chosen.add(c, field)
			w.Int(changed)
		}
	}
	return h.ExpireFields(at, chosen.fields...)
}
