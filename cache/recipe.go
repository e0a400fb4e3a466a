package cache

// This file lets a command that makes much from little be logged as that command.

import (
	"math"
	"slices"
	"strconv"
)

// A Recipe is a Redis command that makes the same changes as some write, in far fewer bytes than
// the write's effects have. See [Cache.WithRecipe].
type Recipe struct {
	// Words are the command's, in the Redis dialect and with its name in upper case. Nil stands for no recipe.
	Words [][]byte
	// Read and Written are about how many elements the command reads and writes. For a string,
	// count one for each 256 bytes.
	Read, Written int
}

// A replica applies one command at a time, so every group's changes wait while it follows a recipe.
// That may take a few milliseconds, or some times as long as applying the effects would.
const freeReads, readsPerWrite = 50_000, 16

// openRecipe is the recipe of the write that is under way.
type openRecipe struct {
	words [][]byte // nil if there is none
	given bool     // a change has carried the words
}

// WithRecipe runs write, and lets the log and replicas have a command in place of its effects:
//
//	words := [][]byte{[]byte("SUNIONSTORE"), destination, a, b}
//	err := c.WithRecipe(func() cache.Recipe { return cache.Recipe{Words: words, Read: n, Written: n} }, store)
//
// They take BITFIELD, BITOP, GEOSEARCHSTORE, LMOVE, PFADD, PFMERGE, SORT, ZRANGESTORE, and the commands
// that store a union, intersection or difference. They run the standard handler, whichever routes
// their server has. They get the effects after all if the command is any other, or reads far more
// than it writes.
//
// The caller promises that the command, run on this cache as it is now, changes just what write
// does, on respmux and on Redis. A default TTL is allowed for. Every key that the command reads must
// have been looked up, which deletes those that have expired. Write must use no other cache, and
// make all of its changes or none. Recipe is called first, and only if changes are being observed.
func (c *Cache) WithRecipe(recipe func() Recipe, write func() error) error {
	p := c.pool
	if len(p.observers) == 0 || p.recipe.words != nil {
		return write()
	}
	if r := recipe(); r.Read <= freeReads+readsPerWrite*r.Written {
		p.recipe.words = r.Words
		defer func() { p.recipe = openRecipe{} }()
	}
	return write()
}

// Recipe reports whether the change is covered by a [Recipe], and whether it is the first that this
// one covers. An observer takes either the effects of all those changes, or the words that Recipe
// returns for them: the recipe's for the first, and for the others none, or a command that sets
// the default TTL. The words hold only for a copy of the whole cache that has had every earlier
// change and sees expired keys, as in [Replay]. They must not be modified.
func (ch *Change) Recipe() (words [][]byte, covered, first bool) {
	switch ch.role {
	case beginsRecipe:
		words = ch.Cache.pool.recipe.words
	case expiresRecipe:
		at, _ := ch.Cache.Expiry(ch.Key)
		words = [][]byte{[]byte("PEXPIREAT"), ch.Key, strconv.AppendInt(nil, at, 10)}
	}
	return words, ch.role != outsideRecipe, ch.role == beginsRecipe
}

// A recipeRole says what a change is to the recipe of its write.
type recipeRole uint8

const (
	outsideRecipe recipeRole = iota
	beginsRecipe
	insideRecipe
	expiresRecipe // it adds the default TTL, which a cache in Replay does not
)

func (r *openRecipe) roleOf(ch *Change) recipeRole {
	switch {
	case ch.Class == classExpired || ch.Class == classEvicted || ch.Event == "hexpired":
		return outsideRecipe
	case !r.given:
		r.given = true
		return beginsRecipe
	case ch.Event == "expire":
		return expiresRecipe
	}
	return insideRecipe
}

// dropRecipeForMinusZero is called before a sorted set is stored. Whether a score of -0 keeps its
// sign depends on how a server builds the set.
func (p *Pool) dropRecipeForMinusZero(members []Scored) {
	isMinusZero := func(m Scored) bool {
		p.meter().Step()
		return m.Score == 0 && math.Signbit(m.Score)
	}
	if p.recipe.words != nil && !p.recipe.given && slices.ContainsFunc(members, isMinusZero) {
		p.recipe.words = nil
	}
}

// AddEffect has [Cache.Apply] give run the words of a command, unless it knows that command already.
func (internalAPI) AddEffect(p *Pool, command string, run func(c *Cache, words [][]byte) error) {
	if _, known := p.replays[command]; !known {
		p.replays[command] = replay{0, anyNumber, func(c *Cache, args [][]byte) error {
			return run(c, append([][]byte{[]byte(command)}, args...))
		}}
	}
}

// Scheduler returns what was given to SetScheduler.
func (internalAPI) Scheduler(p *Pool) any { return p.scheduler }
