package sorting

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/respmux/respmux/router"
)

// command returns a SORT that stores what the running one does, or nil if another server might
// store something else.
func (t table) command(c *router.Context) [][]byte {
	patterns := c.List("pattern")
	hasNUL := func(pattern []byte) bool { return bytes.IndexByte(pattern, 0) >= 0 } // at which Redis takes it to end
	if slices.ContainsFunc(patterns, hasNUL) || hasNUL(c.Bytes("weights")) || !t.unsorted && t.hasTie(c) {
		return nil
	}
	words := [][]byte{[]byte("SORT"), c.Bytes("key")}
	add := func(keyword string, values ...[]byte) { words = append(append(words, []byte(keyword)), values...) }
	if asksForNoOrder(c) {
		add("BY", []byte("nosort"))
	} else if c.Has("by") {
		add("BY", c.Bytes("weights"))
	}
	if c.Has("limit") {
		add("LIMIT", strconv.AppendInt(nil, int64(t.from), 10), strconv.AppendInt(nil, int64(t.to-t.from), 10))
	}
	for _, pattern := range patterns {
		add("GET", pattern)
		c.Yield()
	}
	if isDescending(c) {
		add("DESC")
	}
	if c.Has("alpha") {
		add("ALPHA")
	}
	add("STORE", c.Bytes("destination"))
	return words
}

// hasTie reports whether two members compare as equal, which leaves their order to chance.
func (t table) hasTie(c *router.Context) bool {
	for i := 1; i < len(t.rows); i++ {
		if i%64 == 0 {
			c.Yield()
		}
		if a, b := &t.rows[i-1], &t.rows[i]; a.number == b.number && bytes.Equal(a.text, b.text) && !bytes.Equal(a.member, b.member) {
			return true
		}
	}
	return false
}
