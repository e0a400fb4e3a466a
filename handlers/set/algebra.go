package set

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/args"
)

func installAlgebra(r *router.Router) {
	r.Handle("sinter :group *keys<key>", show(intersection), router.Summary("Return the members that all the sets have."))
	r.Handle("sunion :group *keys<key>", show(union), router.Summary("Return the members that any of the sets has."))
	r.Handle("sdiff :group *keys<key>", show(difference), router.Summary("Return the members that only the first set has."))
	r.Handle("sintercard :group :numkeys *args", sintercard, router.Keys("numkeys", args.NumKeys),
		router.Summary("Count the members that all of numkeys sets have, up to an optional LIMIT."))

	r = r.Sub("", router.Writes())
	r.Handle("sinterstore :group :destination<key> *keys<key>", store(intersection, "sinterstore"),
		router.Summary("Store the members that all the sets have, and count them."))
	r.Handle("sunionstore :group :destination<key> *keys<key>", store(union, "sunionstore"),
		router.Summary("Store the members that any of the sets has, and count them."))
	r.Handle("sdiffstore :group :destination<key> *keys<key>", store(difference, "sdiffstore"),
		router.Summary("Store the members that only the first set has, and count them."))
}

// An operation combines one or more sets, and yields each member of the result once. It may keep
// members in x, and ends early if that fails.
type operation func(sets []*cache.Members, x *exclusion) iter.Seq[[]byte]

func show(op operation) router.Handler {
	return func(c *router.Context) error {
		sets, err := open(c, c.List("keys"))
		if err != nil {
			return err
		}
		members, err := collect(c, op, sets)
		if err != nil {
			return err
		}
		sortIntegers(members)
		return replySet(c, members)
	}
}

func store(op operation, event string) router.Handler {
	return func(c *router.Context) error {
		sets, err := open(c, c.List("keys"))
		if err != nil {
			return err
		}
		members, err := collect(c, op, sets)
		if err != nil {
			return err
		}
		recipe := func() cache.Recipe {
			keys := c.From("destination")
			words := append(router.Grow(c.Host(), [][]byte{[]byte(strings.ToUpper(event))}, len(keys)), keys...)
			return cache.Recipe{Words: words, Read: countReads(sets, event != "sunionstore"), Written: len(members)}
		}
		err = c.Cache().WithRecipe(recipe, func() error {
			return c.Cache().Store(c.Bytes("destination"), cache.Value{Type: cache.TypeSet, Words: members}, event)
		})
		if err != nil {
			return err
		}
		return c.ReplyInt(int64(len(members)))
	}
}

// countReads estimates the work of an operation. One that filters looks up only the first set's members.
func countReads(sets []*cache.Members, filters bool) (n int) {
	for _, s := range sets {
		if filters {
			n += min(s.Len(), sets[0].Len())
		} else {
			n += s.Len()
		}
	}
	return n
}

func collect(c *router.Context, op operation, sets []*cache.Members) (all [][]byte, err error) {
	x := exclusion{command: c}
	for member := range op(sets, &x) {
		all = router.Append(c.Host(), all, member)
	}
	return all, x.err
}

func sintercard(c *router.Context) error {
	keys, limit, err := parseInterCard(c.From("numkeys"))
	if err != nil {
		return err
	}
	sets, err := open(c, keys)
	if err != nil {
		return err
	}
	var n int64
	for range intersection(sets, nil) {
		n++
		if n == limit {
			break
		}
	}
	return c.ReplyInt(n)
}

// parseInterCard reads "numkeys key [key ...] [limit n]".
func parseInterCard(words [][]byte) (keys [][]byte, limit int64, err error) {
	if n, err := router.ParseInt(words[0]); err != nil || n < 1 {
		return nil, 0, errors.New("numkeys should be greater than 0")
	}
	keys = args.NumKeys(words)
	if keys == nil {
		return nil, 0, errors.New("Number of keys can't be greater than number of args")
	}
	for option := range slices.Chunk(words[1+len(keys):], 2) {
		if len(option) < 2 || !bytes.EqualFold(option[0], []byte("limit")) {
			return nil, 0, router.ErrSyntax
		}
		if limit, err = router.ParseInt(option[1]); err != nil || limit < 0 {
			return nil, 0, errors.New("LIMIT can't be negative")
		}
	}
	return keys, limit, nil
}

func open(c *router.Context, keys [][]byte) (sets []*cache.Members, err error) {
	handles := router.Grow(c.Host(), []cache.Members(nil), len(keys))[:len(keys)]
	sets = router.Grow(c.Host(), sets, len(keys))[:len(keys)]
	for i, key := range keys {
		if handles[i], err = c.Cache().Members(key); err != nil {
			return nil, err
		}
		sets[i] = &handles[i]
	}
	return sets, nil
}

// intersection starts from the smallest set, which bounds the work.
func intersection(sets []*cache.Members, _ *exclusion) iter.Seq[[]byte] {
	slices.SortFunc(sets, func(a, b *cache.Members) int { return cmp.Compare(a.Len(), b.Len()) })
	return func(yield func([]byte) bool) {
		const batchSize = 64
		batch := make([][]byte, 0, batchSize)
		collect := func(member []byte) bool {
			batch = append(batch, member)
			return true
		}
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			batch = batch[:0]
			cursor = sets[0].Scan(cursor, batchSize, collect)
			for i := 1; i < len(sets) && len(batch) > 0; i++ {
				batch = sets[i].Filter(batch)
			}
			for _, member := range batch {
				if !yield(member) {
					return
				}
			}
		}
	}
}

func union(sets []*cache.Members, seen *exclusion) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		left := 0
		for _, s := range sets {
			left += s.Len()
		}
		for _, s := range sets {
			if !seen.subtractFrom(s, yield) {
				return
			}
			left -= s.Len()
			seen.add(s, left)
		}
	}
}

func difference(sets []*cache.Members, others *exclusion) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, s := range sets[1:] {
			others.add(s, sets[0].Len())
		}
		others.subtractFrom(sets[0], yield)
	}
}

// An exclusion is the union of some sets, for look-ups. It asks a set directly
// unless copying its members is cheaper, so many small sets take linear time.
type exclusion struct {
	asked  []*cache.Members
	copied map[string]bool

	command *router.Context // is charged for the copies
	err     error           // why it could not be
}

// copyCost is about how many look-ups it costs to copy one member.
const copyCost = 4

// copyOverhead is the memory of a copied member, beyond its bytes.
const copyOverhead = 64

func (x *exclusion) add(s *cache.Members, lookUps int) {
	if s.Len()*copyCost >= lookUps {
		x.asked = append(x.asked, s)
		return
	}
	if x.copied == nil {
		x.copied = map[string]bool{}
	}
	for member := range s.All() {
		if x.err == nil && !x.copied[string(member)] {
			x.err = x.command.Reserve(len(member) + copyOverhead)
		}
		if x.err != nil {
			return
		}
		x.copied[string(member)] = true
	}
}

// subtractFrom yields the members of s that are not excluded, and reports
// whether it reached the end.
func (x *exclusion) subtractFrom(s *cache.Members, yield func([]byte) bool) bool {
	if x.err != nil {
		return false
	}
	for member := range s.All() {
		has := func(s *cache.Members) bool { return s.Has(member) }
		if !x.copied[string(member)] && !slices.ContainsFunc(x.asked, has) && !yield(member) {
			return false
		}
	}
	return true
}

// sortIntegers sorts a small set that has only integers, as Redis does.
func sortIntegers(members [][]byte) {
	const largest = 512
	isText := func(member []byte) bool {
		_, err := router.ParseInt(member)
		return err != nil
	}
	if len(members) > largest || slices.ContainsFunc(members, isText) {
		return
	}
	slices.SortFunc(members, func(a, b []byte) int {
		x, _ := router.ParseInt(a)
		y, _ := router.ParseInt(b)
		return cmp.Compare(x, y)
	})
}
