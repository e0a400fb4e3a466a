package oracle

import (
	"fmt"
	"slices"
	"testing"

	"github.com/respmux/respmux/router"
)

// factsOf returns what clients, proxies and ACLs rely on in COMMAND INFO.
func factsOf(info router.Reply) map[string]string {
	flags := slices.DeleteFunc(texts(info.Elems[infoFlags]), func(f string) bool { return f != "write" && f != "readonly" })
	return map[string]string{
		"arity":      info.Elems[infoArity].String(),
		"flags":      fmt.Sprint(flags),
		"positions":  fmt.Sprint(info.Elems[infoFirstKey : infoFirstKey+3]),
		"categories": fmt.Sprint(slices.Sorted(slices.Values(texts(info.Elems[infoCategories])))),
	}
}

func TestCommandInfo(t *testing.T) {
	b := newBench(t)
	p := b.connect()
	for _, c := range b.commands {
		ours := factsOf(p.toOurs.Do("command", "info", c.name).Elems[0])
		for fact, want := range factsOf(c.info) {
			if ours[fact] != want && b.hints.facts[c.name+" "+fact] == "" {
				t.Errorf("%s: %s: ours %s, Redis's %s", c.name, fact, ours[fact], want)
			}
		}
	}
}

// Only commands that Redis runs are compared: which words of a malformed one
// count as keys is of no consequence.
func TestCommandKeys(t *testing.T) {
	b := newBench(t)
	p, g, found := b.connect(), newGen(b.hints, *seedFlag), findings{}
	for _, c := range b.generated() {
		var commands [][]string
		for range 20 {
			words := g.command(c).words()
			commands = append(commands, []string{"flushdb"}, words, append([]string{"command", "getkeys"}, words...))
		}
		all := p.both(commands...)
		for i := 2; i < len(all); i += 3 {
			if r := all[i]; all[i-1].redis.Err() == nil && !r.equal() && b.hints.facts[c.name+" getkeys"] == "" {
				found.note(c.name, fmt.Sprintf("> %s\nredis: %s\n ours: %s", line(commands[i]), r.redis, r.ours))
			}
		}
	}
	found.report(t)
}
