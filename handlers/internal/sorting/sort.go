// Package sorting has SORT and SORT_RO. Package keys serves them, and package journal replays SORT.
package sorting

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

// Each GET multiplies the result of SORT, so what it gathers for STORE is bounded.
const (
	maxStoredBytes = 4 << 30
	// maxExtraCells is for the GETs after the first. No budget counts the cells
	// until they have all been gathered.
	maxExtraCells = 1 << 22
)

var (
	errNotScore     = errors.New("One or more scores can't be converted into double")
	errSortTooLarge = errors.New("the result of SORT is too large to store")
)

// Install adds the routes.
func Install(r *router.Router) {
	const clauses = " :group :key<key> [by :weights] [limit :offset<int> :count<int>] [get :pattern] [asc] [desc] [alpha]"
	r = r.Sub("", router.Yields(), router.Categories("set", "sortedset", "list", "dangerous"), router.Flags(router.MovableKeys|router.IndirectKeys))
	r.Handle("sort"+clauses+" [store :destination<key>]", sortAndMaybeStore, router.Writes(), router.Keys("destination", lastDestination),
		router.Summary("Return or store the members of a list, set or sorted set in order."))
	r.Handle("sort_ro"+clauses, sortAndReply,
		router.Summary("Return the members of a list, set or sorted set in order."))
}

// lastDestination is given the words from the first destination on. Of several,
// only the last is written.
func lastDestination(words [][]byte) [][]byte {
	if at, _ := lastKeyword(words[1:max(1, len(words)-1)], "store"); at >= 0 {
		return words[at+2 : at+3]
	}
	return words[:1]
}

// lastKeyword finds which of keywords comes last in SORT's clauses, and where; at is
// -1 if none is there.
func lastKeyword(clauses [][]byte, keywords ...string) (at int, keyword string) {
	at = -1
	for i := 0; i < len(clauses); i++ {
		word := string(bytes.ToLower(clauses[i]))
		if slices.Contains(keywords, word) {
			at, keyword = i, word
		}
		if word == "by" || word == "get" || word == "store" {
			i++ // its value may be any word
		}
	}
	return at, keyword
}

func sortAndReply(c *router.Context) error {
	sorted, err := sortedRows(c, c.Parent() != nil)
	if err != nil {
		return err
	}
	w, rows, columns := c.Reply(), sorted.selected(), readColumns(c)
	w.Array(len(rows) * len(columns))
	return eachCell(c, rows, columns, func(value []byte, ok bool) bool {
		if ok {
			w.Bulk(value)
		} else {
			w.Null()
		}
		return !w.Full()
	})
}

func sortAndMaybeStore(c *router.Context) error {
	if !c.Has("store") {
		return sortAndReply(c)
	}
	sorted, err := sortedRows(c, true)
	if err != nil {
		return err
	}
	rows, columns, size := sorted.selected(), readColumns(c), 0
	if len(rows)*(len(columns)-1) > maxExtraCells {
		return errSortTooLarge
	}
	fits := func() bool { return size <= maxStoredBytes || !c.Has("get") }
	var elems [][]byte
	err = eachCell(c, rows, columns, func(value []byte, _ bool) bool {
		elems, size = router.Append(c.Host(), elems, value), size+len(value)
		return fits()
	})
	if err != nil {
		return err
	}
	if !fits() {
		return errSortTooLarge
	}
	recipe := func() cache.Recipe {
		return cache.Recipe{Words: sorted.command(c), Read: len(sorted.rows) + len(elems), Written: len(elems) + size/256}
	}
	err = c.Cache().WithRecipe(recipe, func() error {
		return c.Cache().Store(c.Bytes("destination"), cache.Value{Type: cache.TypeList, Words: elems}, "sortstore")
	})
	if err != nil {
		return err
	}
	return c.ReplyInt(int64(len(elems)))
}

// readColumns returns what the result has for each member: the GET clauses, or
// else the member itself.
func readColumns(c *router.Context) []*reference {
	patterns := c.List("pattern")
	if len(patterns) == 0 {
		return []*reference{{self: true}}
	}
	columns := make([]*reference, len(patterns))
	for i, pattern := range patterns {
		columns[i] = parseReference(pattern)
		c.Yield()
	}
	return columns
}

func eachCell(c *router.Context, rows []row, columns []*reference, visit func(value []byte, ok bool) bool) error {
	for _, r := range rows {
		for _, column := range columns {
			value, ok, err := column.follow(c, r.member)
			if err != nil || !visit(value, ok) {
				return err
			}
		}
	}
	return nil
}

// A row is a member, and what it is sorted by.
type row struct {
	member []byte
	text   []byte // compared if the numbers are equal
	number float64
	place  int // in the source; it breaks ties
}

// A table is the rows that have been read, in order, of which LIMIT selects those from..to-1.
type table struct {
	rows     []row
	from, to int
	unsorted bool // they are in the source's own order
}

func (t table) selected() []row { return t.rows[t.from:t.to] }

// sortedRows returns the members of :key in order. With repeatable, a set is put in order
// even if BY asks for none.
func sortedRows(c *router.Context, repeatable bool) (table, error) {
	key := c.Bytes("key")
	isSet := c.Cache().Type(key) == cache.TypeSet
	unsorted := asksForNoOrder(c)
	by, alpha, descending := &reference{self: true}, c.Has("alpha"), isDescending(c)
	if unsorted && isSet && repeatable {
		unsorted, alpha = false, true
	} else if c.Has("by") {
		by = parseReference(c.Bytes("weights"))
	}

	n, members, err := membersOf(c.Cache(), key, unsorted && descending)
	if err != nil {
		return table{}, err
	}
	from, to := int(min(max(c.Int("offset"), 0), int64(n))), n
	if count := c.IntOr("count", -1); count >= 0 {
		to = from + int(min(count, int64(n-from)))
	}
	if unsorted {
		n = to // the rest need not be read
	}
	rows := router.Grow(c.Host(), []row(nil), n)
	for member := range members {
		if len(rows) == n {
			break
		}
		rows = append(rows, row{member: member, place: len(rows)})
	}
	if !unsorted {
		if err := weigh(c, rows, by, alpha); err != nil {
			return table{}, err
		}
		sortRows(c.Host(), rows, descending)
	}
	return table{rows, from, to, unsorted}, nil
}

// asksForNoOrder reports whether some BY has a pattern that leads nowhere.
func asksForNoOrder(c *router.Context) bool {
	return slices.ContainsFunc(c.List("weights"), func(by []byte) bool { return !bytes.Contains(by, []byte("*")) })
}

// isDescending reports whether the last of ASC and DESC is DESC.
func isDescending(c *router.Context) bool {
	if !c.Has("asc") || !c.Has("desc") {
		return c.Has("desc")
	}
	_, last := lastKeyword(c.Extra(), "asc", "desc")
	return last == "desc"
}

// membersOf returns the members of a collection in its own order, or if it has
// one, backward.
func membersOf(c *cache.Cache, key []byte, backward bool) (int, iter.Seq[[]byte], error) {
	switch c.Type(key) {
	case cache.TypeSet:
		s, err := c.Members(key)
		return s.Len(), s.All(), err
	case cache.TypeZSet:
		z, err := c.SortedSet(key)
		scored := z.All()
		if backward {
			scored = z.Backward(0, -1)
		}
		return z.Len(), func(yield func([]byte) bool) {
			scored(func(member []byte, _ float64) bool { return yield(member) })
		}, err
	}
	l, err := c.List(key)
	if backward {
		return l.Len(), l.Backward(0, -1), err
	}
	return l.Len(), l.All(), err
}

// weigh fills in what rows are sorted by. A weight that is absent is 0, or comes
// before any text.
func weigh(c *router.Context, rows []row, by *reference, alpha bool) error {
	for i := range rows {
		if i%64 == 0 {
			c.Yield()
		}
		r := &rows[i]
		weight, ok, err := by.follow(c, r.member)
		switch {
		case err != nil:
			return err
		case !alpha:
			if r.number, err = parseScore(weight); err != nil {
				return errNotScore
			}
			r.text = r.member
		case ok:
			r.text = weight
		default:
			r.number = -1
		}
	}
	return nil
}

// parseScore is as lenient as Redis is here, where it calls C's strtod bare.
func parseScore(text []byte) (float64, error) {
	text, _, _ = bytes.Cut(text, []byte{0})
	if len(text) == 0 {
		return 0, nil
	}
	return router.ParseFloat(bytes.TrimLeft(text, " \t\n\v\f\r"))
}

func sortRows(h *router.Host, rows []row, descending bool) {
	var compared uint8
	slices.SortFunc(rows, func(a, b row) int {
		compared++
		if compared == 0 {
			h.Yield()
		}
		order := cmp.Compare(a.number, b.number)
		if order == 0 {
			order = bytes.Compare(a.text, b.text)
		}
		if descending {
			order = -order
		}
		return cmp.Or(order, a.place-b.place)
	})
}
