package bitmap

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// An overflow says what becomes of a number that does not fit its field.
type overflow uint8

const (
	wrap overflow = iota
	saturate
	fail
)

// An operation is one GET, SET or INCRBY.
type operation struct {
	cache.BitField
	signed, adds bool
	operand      int64
	overflow     overflow
}

func bitField(c *router.Context) error {
	var few [8]operation
	operations, err := appendOperations(c.Host(), few[:0], c.List("operations"))
	if err != nil {
		return err
	}
	w, key := c.Reply(), c.Bytes("key")
	w.Array(len(operations))
	if !slices.ContainsFunc(operations, func(op operation) bool { return !op.ReadOnly }) {
		value, _, err := c.Cache().View(key)
		for _, op := range operations {
			op.run(w, op.Read(value))
		}
		return err
	}
	if !c.Route().Is(router.Write) {
		return errors.New("BITFIELD_RO only supports the GET subcommand")
	}
	fields := make([]cache.BitField, 0, len(few))
	for _, op := range operations {
		fields = router.Append(c.Host(), fields, op.BitField)
	}
	recipe := func() (r cache.Recipe) {
		const longKey = 64 // the effects repeat the key for each field
		if len(key) > longKey && len(fields) > 1 {
			r.Words = append(router.Grow(c.Host(), [][]byte{[]byte("BITFIELD")}, len(c.From("key"))), c.From("key")...)
		}
		return r
	}
	return c.Cache().WithRecipe(recipe, func() error {
		return c.Cache().UpdateBits(key, fields, func(i int, old uint64) uint64 { return operations[i].run(w, old) })
	})
}

// appendOperations parses by hand, since a pattern cannot keep the order of
// clauses of different kinds.
func appendOperations(h *router.Host, operations []operation, words [][]byte) (_ []operation, err error) {
	for mode := wrap; len(words) > 0; {
		op, n := operation{overflow: mode}, 4
		switch verb := words[0]; {
		case is(verb, "overflow") && len(words) >= 2:
			if mode, err = parseOverflow(words[1]); err != nil {
				return nil, err
			}
			words = words[2:]
			h.Yield()
			continue
		case is(verb, "get"):
			op.ReadOnly, n = true, 3
		case is(verb, "incrby"):
			op.adds = true
		case !is(verb, "set"):
			return nil, router.ErrSyntax
		}
		if len(words) < n {
			return nil, router.ErrSyntax
		}
		if err := op.parse(words[1:n]); err != nil {
			return nil, err
		}
		operations, words = router.Append(h, operations, op), words[n:]
	}
	return operations, nil
}

func is(word []byte, keyword string) bool {
	return len(word) == len(keyword) && strings.EqualFold(string(word), keyword)
}

func parseOverflow(word []byte) (overflow, error) {
	switch {
	case is(word, "wrap"):
		return wrap, nil
	case is(word, "sat"):
		return saturate, nil
	case is(word, "fail"):
		return fail, nil
	}
	return 0, errors.New("Invalid OVERFLOW type specified")
}

// parse reads a type such as i8, an offset such as 16 or #2, and any operand.
func (op *operation) parse(words [][]byte) error {
	digits, signed := bytes.CutPrefix(words[0], []byte("i"))
	widest := int64(64)
	if !signed {
		digits, widest = bytes.TrimPrefix(digits, []byte("u")), 63
	}
	width, err := router.ParseInt(digits)
	if err != nil || len(digits) == len(words[0]) || width < 1 || width > widest {
		return errors.New("Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
	}
	op.signed, op.Width = signed, int(width)

	step := int64(1)
	digits, inFields := bytes.CutPrefix(words[1], []byte("#"))
	if inFields {
		step = width
	}
	if op.Offset, err = parseOffset(digits, step); err == nil && !op.ReadOnly {
		op.operand, err = router.ParseInt(words[2])
	}
	return err
}

// run writes the operation's reply, and returns the field's new bits.
func (op operation) run(w *router.Writer, bits uint64) uint64 {
	old := op.number(bits)
	if op.ReadOnly {
		w.Int(old)
		return bits
	}
	result, limit, fits := op.compute(old)
	switch {
	case fits || op.overflow == wrap:
	case op.overflow == saturate:
		result = limit
	default:
		w.Null()
		return bits
	}
	if op.adds {
		w.Int(result)
	} else {
		w.Int(old)
	}
	return uint64(result)
}

// compute returns the result, wrapped; and if it does not fit, the limit it passed.
func (op operation) compute(old int64) (result, limit int64, fits bool) {
	least, most := int64(0), int64(math.MaxInt64)>>(63-min(op.Width, 63))
	if op.signed {
		least = -1 << (op.Width - 1)
		most = ^least
	}
	if !op.adds {
		old = 0
	}
	result = op.number(uint64(old + op.operand))
	switch {
	case op.operand >= 0:
		return result, most, old <= most-op.operand
	case !op.adds && !op.signed: // Redis takes the operand for a huge unsigned number
		return result, most, false
	}
	return result, least, uint64(-op.operand) <= uint64(old-least)
}

// number returns the integer that the low bits spell in the operation's type.
func (op operation) number(bits uint64) int64 {
	unused := 64 - op.Width
	if op.signed {
		return int64(bits<<unused) >> unused
	}
	return int64(bits << unused >> unused)
}
