package oracle

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/router"
)

// A word is one word of a generated command, with the ways to repair it.
type word struct {
	text    string
	tame    string // a valid word for its place
	clauses []int  // the optional clauses that it is part of
	dropped bool   // it belongs in the command, and was left out
	isKey   bool
}

// A draft is a generated command.
type draft []word

func (d draft) words() (words []string) {
	for _, w := range d {
		if !w.dropped {
			words = append(words, w.text)
		}
	}
	return words
}

// A gen generates the commands of one round. It sees no reply, so a seed always
// gives the same commands.
type gen struct {
	*rand.Rand
	hints *hints
	large bool // values grow past the packed encodings
	flat  bool // scores are equal, as ranges by name need

	name    string
	wild    bool // this command may have words at or past the limits
	out     draft
	open    []int
	clauses int
}

func newGen(h *hints, seed uint64) *gen {
	g := &gen{Rand: rand.New(rand.NewPCG(seed, 0)), hints: h}
	g.large, g.flat = g.chance(3), g.chance(3)
	return g
}

func (g *gen) chance(oneIn int) bool { return g.IntN(oneIn) == 0 }

func pick[T any](g *gen, from []T) T { return from[g.IntN(len(from))] }

func (g *gen) emit(text, tame string) {
	g.out = append(g.out, word{text: text, tame: tame, clauses: slices.Clone(g.open)})
}

// literal adds a keyword, in either case.
func (g *gen) literal(text string) {
	if g.chance(4) {
		text = strings.ToUpper(text)
	}
	g.emit(text, text)
}

// oneOf adds one of some keywords, or at times a word that is none of them.
func (g *gen) oneOf(choices ...string) {
	g.literal(pick(g, choices))
	if g.wild && g.chance(8) {
		g.out[len(g.out)-1].text = "junk"
	}
}

// value adds a word from a pool.
func (g *gen) value(p pool) {
	var text string
	if p.draw != nil {
		text = p.draw(g)
	}
	if g.wild && len(p.wild) > 0 && g.chance(2) {
		text = pick(g, p.wild)
	} else if text == "" {
		text = pick(g, p.tame)
	}
	g.emit(text, p.tame[0])
}

// key adds one of a few keys.
func (g *gen) key() {
	name := pick(g, keyNames.tame)
	if g.wild && g.chance(10) {
		name = pick(g, keyNames.wild)
	}
	g.emit(name, name)
	g.out[len(g.out)-1].isKey = true
}

// numKeys adds "numkeys key [key ...]", and returns the number of keys.
func (g *gen) numKeys() int {
	n := 1 + g.IntN(3)
	text := strconv.Itoa(n)
	if g.wild && g.chance(4) {
		text = pick(g, []string{"0", "-1", "", "x", "100", strconv.Itoa(n + 1), strconv.Itoa(n - 1)})
	}
	g.emit(text, strconv.Itoa(n))
	for range n {
		g.key()
	}
	return n
}

// clause adds words that the command is valid without.
func (g *gen) clause(add func()) {
	g.clauses++
	g.open = append(g.open, g.clauses)
	add()
	g.open = g.open[:len(g.open)-1]
}

// maybe adds a clause half of the time.
func (g *gen) maybe(add func()) {
	if g.chance(2) {
		g.clause(add)
	}
}

// options adds some of the clauses, in any order, and at times repeats one.
func (g *gen) options(clauses ...func()) {
	for _, i := range g.Perm(len(clauses)) {
		if g.IntN(5) < 2 {
			g.clause(clauses[i])
		}
	}
	for g.wild && g.chance(3) {
		g.clause(pick(g, clauses))
	}
}

// command generates a command that is safe to send.
func (g *gen) command(c *command) draft {
	for {
		g.name, g.wild, g.out = c.name, g.chance(3), nil
		for name := range strings.SplitSeq(c.name, "|") {
			g.literal(name)
		}
		named := len(g.out)
		if grammar := g.hints.grammars[c.name]; grammar != nil {
			grammar(g)
		} else {
			g.sequence(pick(g, c.routes).Args(router.RedisDialect)[named:])
		}
		if g.chance(10) {
			g.spoil(named)
		}
		if !g.hints.harmful(c.name, g.out.words()) {
			return g.out
		}
	}
}

// spoil drops a word, cuts the command short, or adds a word to it.
func (g *gen) spoil(named int) {
	at := named + g.IntN(len(g.out)-named+1)
	switch how := g.IntN(4); {
	case how == 0 && at < len(g.out):
		g.out[at].dropped = true
	case how == 1 && at < len(g.out):
		for i := at; i < len(g.out); i++ {
			g.out[i].dropped = true
		}
	default:
		extra := pick(g, []string{"junk", "", "1"})
		g.clause(func() { g.emit(extra, extra) })
	}
}

// sequence adds words that fit part of a pattern.
func (g *gen) sequence(args []router.Arg) {
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case arg.Kind == router.ArgLiteral:
			g.literal(arg.Name)
		case arg.Kind == router.ArgParam:
			g.param(arg)
		case arg.Kind == router.ArgRest:
			g.repeat(func() { g.param(arg) })
		case arg.Kind == router.ArgTuple:
			g.repeat(func() { g.sequence(arg.Parts[0]) })
		case !isKeywordClause(arg):
			g.maybe(func() { g.sequence(pick(g, arg.Parts)) })
		default:
			var run []func()
			for ; i < len(args) && isKeywordClause(args[i]); i++ {
				parts := args[i].Parts
				run = append(run, func() { g.sequence(pick(g, parts)) })
			}
			i--
			g.options(run...)
		}
	}
}

func isKeywordClause(arg router.Arg) bool {
	return arg.Kind == router.ArgOptional && arg.Parts[0][0].Kind == router.ArgLiteral
}

func (g *gen) repeat(add func()) {
	add()
	for range g.IntN(3) {
		g.clause(add)
	}
}

func (g *gen) param(arg router.Arg) {
	switch {
	case arg.Type == "key":
		g.key()
	case strings.Contains(arg.Type, "|"):
		g.oneOf(strings.Split(arg.Type, "|")...)
	default:
		g.value(g.poolFor(arg))
	}
}

func (g *gen) poolFor(arg router.Arg) pool {
	typ, after := "<"+arg.Type+">", strings.ToLower(g.out[len(g.out)-1].tame)+" "
	names := []string{g.name + ":" + arg.Name, g.name + ":" + typ, g.name + ":*", after, arg.Name, typ}
	if arg.Type == "float" {
		names = []string{names[0], names[1], typ}
	}
	for _, name := range names {
		if p, ok := g.hints.pools[name]; ok {
			return p
		}
	}
	if arg.Type != "" {
		return integers
	}
	return members
}

// fill returns a command that makes a new key a value of the given type. Large
// values end on either side of the sizes at which Redis changes encoding.
func (g *gen) fill(key string, typ valueType) []string {
	n, numeric := 1+g.IntN(6), g.chance(3)
	bulk := g.large && !g.chance(3)
	if bulk {
		n = pick(g, []int{40, 127, 128, 129, 200, 511, 512, 513})
	}
	member := func(i int) string {
		if bulk || numeric {
			return bulkMember(i, numeric)
		}
		return pick(g, members.tame)
	}
	words := []string{typ.add, key}
	if typ.name == "string" {
		return append(words, pick(g, pick(g, [][]string{members.tame, members.wild, {"hello world", "yellow wood"}})))
	}
	for _, i := range g.Perm(n) {
		switch {
		case typ.name == "hash":
			words = append(words, member(i), pick(g, members.tame))
		case typ.name == "zset" && g.flat:
			words = append(words, "0", member(i))
		case typ.name == "zset":
			words = append(words, pick(g, floats.tame), member(i))
		default:
			words = append(words, member(i))
		}
	}
	return words
}
