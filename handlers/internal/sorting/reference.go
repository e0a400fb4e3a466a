package sorting

import (
	"bytes"

	"github.com/respmux/respmux/router"
)

// A reference is the pattern of SORT's BY or GET. "#" is the member itself.
// Otherwise the member takes the place of the first "*" to name a string, or with
// "->field" after it, a hash. A pattern with no "*" leads nowhere.
type reference struct {
	self, starred         bool
	prefix, suffix, field []byte
	key                   []byte // a buffer, while it is short
}

// maxKeptKey keeps a command with many patterns from holding a copy of a long member for each.
const maxKeptKey = 128

func parseReference(pattern []byte) *reference {
	ref := &reference{self: string(pattern) == "#"}
	ref.prefix, ref.suffix, ref.starred = bytes.Cut(pattern, []byte("*"))
	if suffix, field, _ := bytes.Cut(ref.suffix, []byte("->")); len(field) > 0 {
		ref.suffix, ref.field = suffix, field
	}
	return ref
}

// follow returns the value that a member leads to. A key of the wrong type counts
// as absent; one that the user may not read is an error.
func (ref *reference) follow(c *router.Context, member []byte) (value []byte, ok bool, err error) {
	if ref.self {
		return member, true, nil
	}
	if !ref.starred {
		return nil, false, nil
	}
	key := append(append(append(ref.key[:0], ref.prefix...), member...), ref.suffix...)
	if len(key) <= maxKeptKey {
		ref.key = key
	}
	if err := c.Conn().CheckKey(key, false); err != nil {
		return nil, false, err
	}
	if ref.field == nil {
		value, ok, _ = c.Cache().Get(key)
	} else if h, err := c.Cache().Hash(key); err == nil {
		value, ok = h.Get(ref.field)
	}
	return value, ok, nil
}
