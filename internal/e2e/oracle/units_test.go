package oracle

import (
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// A unit is a command, transaction or script whose every write can be found afterwards.
type unit struct {
	db    int
	shape shape
	parts []part
}

type shape int

const (
	asCommand shape = iota
	asTransaction
	asLegacyScript
	asShebangScript
	asAllowOOMScript
	asScriptInTransaction
	shapes
)

const (
	maxParts   = 4
	ticketsKey = "full:tickets" // a set, with a member for each part that may be drawn
)

// A part stores its mark in a new key or, if it has none, removes a ticket.
type part struct {
	words, probe []string
	mark         string
}

func partName(unit, part int) string { return fmt.Sprintf("full:%d:%d", unit, part) }

// done reports whether the reply to the probe shows the part's write.
func (p part) done(reply router.Reply) bool {
	if p.mark == "" {
		return reply.String() == "0"
	}
	return slices.Contains(texts(reply), p.mark)
}

func drawUnit(g *gen, id, way int) unit {
	u := unit{db: g.IntN(fullDatabases), shape: shape(g.IntN(int(shapes)))}
	count := 1
	if u.shape != asCommand {
		count = 2 + g.IntN(maxParts-1)
	}
	// Redis lets some scripts grow a full server without end, and we do not. Small values
	// keep a round that compares refusals within our overdraft.
	sizes := []int{1, 30, 300}
	if way != byOneByte {
		sizes = append(sizes, 3000, 30_000)
	}
	for i := range count {
		name := partName(id, i)
		if g.chance(3) {
			u.parts = append(u.parts, part{words: []string{"srem", ticketsKey, name}, probe: []string{"sismember", ticketsKey, name}})
			continue
		}
		typ, mark := pick(g, valueTypes()), strings.Repeat("m", pick(g, sizes))
		words := slices.Concat([]string{typ.add, name}, typ.sample[:len(typ.sample)-1], []string{mark})
		u.parts = append(u.parts, part{words, slices.Insert(slices.Clone(typ.read), 1, name), mark})
	}
	return u
}

func (u unit) onlyFrees() bool {
	return !slices.ContainsFunc(u.parts, func(p part) bool { return p.mark != "" })
}

func (u unit) commands() [][]string {
	var queue [][]string
	switch u.shape {
	case asCommand:
		return [][]string{u.parts[0].words}
	case asLegacyScript:
		return [][]string{evalOf("", u.parts)}
	case asShebangScript:
		return [][]string{evalOf("#!lua\n", u.parts)}
	case asAllowOOMScript:
		return [][]string{evalOf("#!lua flags=allow-oom\n", u.parts)}
	case asScriptInTransaction:
		queue = [][]string{u.parts[0].words, evalOf("#!lua\n", u.parts[1:])}
	default:
		for _, p := range u.parts {
			queue = append(queue, p.words)
		}
	}
	return slices.Concat([][]string{{"multi"}}, queue, [][]string{{"exec"}})
}

// evalOf returns an EVAL that runs the parts.
func evalOf(shebang string, parts []part) []string {
	body := shebang
	var keys, args []string
	for _, p := range parts {
		keys = append(keys, p.words[1])
		body += fmt.Sprintf("redis.call('%s', KEYS[%d], unpack(ARGV, %d, %d)) ", p.words[0], len(keys), len(args)+1, len(args)+len(p.words)-2)
		args = append(args, p.words[2:]...)
	}
	return slices.Concat([]string{"eval", body + "return 1", fmt.Sprint(len(keys))}, keys, args)
}
