package oracle

import (
	"reflect"
	"strings"
)

// families has one exported method, func(*hints), for each family with hints.
type families struct{}

// hints hold what the routes do not say. Commands are named as Redis does, such
// as "get" or "object|encoding".
type hints struct {
	skipped   map[string]string
	included  map[string]bool
	pools     map[string]pool
	grammars  map[string]func(*gen)
	comparers map[string]comparer
	vetoes    map[string][]func(words []string) bool
	allowed   map[string][]allowance
	facts     map[string]string
}

// A comparer reports whether two replies, neither an error, say the same. It
// may send further commands, to ask more or to bring the servers back in step.
type comparer func(s *step) bool

type allowance struct {
	reason  string
	applies func(*step) bool
}

func loadHints() *hints {
	h := &hints{
		skipped: map[string]string{}, included: map[string]bool{}, pools: map[string]pool{},
		grammars: map[string]func(*gen){}, comparers: map[string]comparer{},
		vetoes: map[string][]func([]string) bool{}, allowed: map[string][]allowance{}, facts: map[string]string{},
	}
	baseHints(h)
	all := reflect.ValueOf(families{})
	for i := range all.NumMethod() {
		all.Method(i).Call([]reflect.Value{reflect.ValueOf(h)})
	}
	return h
}

func setAll[V any](m map[string]V, v V, names []string) {
	for _, name := range names {
		m[name] = v
	}
}

// skip keeps commands out of the random test. A name may also be that of a
// parent, such as "client", or one of Redis's ACL categories, such as "@admin".
func (h *hints) skip(reason string, names ...string) { setAll(h.skipped, reason, names) }

// include exempts commands from skip.
func (h *hints) include(names ...string) { setAll(h.included, true, names) }

// use chooses the words for parameters. In order of precedence, a parameter is
// named "command:param", "command:<type>", "command:*", "literal " if it follows
// that literal, "param", or "<type>".
func (h *hints) use(p pool, params ...string) { setAll(h.pools, p, params) }

// grammar has generate, and not the pattern, make the words after the name.
func (h *hints) grammar(name string, generate func(g *gen)) { h.grammars[name] = generate }

// compare replaces equality as the test of the commands' replies.
func (h *hints) compare(c comparer, names ...string) { setAll(h.comparers, c, names) }

// veto keeps a command from being sent if harmful says so, whatever made it.
func (h *hints) veto(harmful func(words []string) bool, names ...string) {
	for _, name := range names {
		h.vetoes[name] = append(h.vetoes[name], harmful)
	}
}

// allow accepts a difference, of reply or contents, in the steps for which
// applies is true. Keys that then differ are deleted from both servers.
func (h *hints) allow(reason string, applies func(s *step) bool, names ...string) {
	for _, name := range names {
		h.allowed[name] = append(h.allowed[name], allowance{reason, applies})
	}
}

// allowInfo accepts a difference in one fact of COMMAND: "arity", "flags",
// "positions", "categories" or "getkeys".
func (h *hints) allowInfo(reason, fact string, names ...string) {
	for _, name := range names {
		h.facts[name+" "+fact] = reason
	}
}

func (h *hints) skips(c *command) bool {
	parent, sub, _ := strings.Cut(c.name, "|")
	for _, name := range append([]string{c.name, parent, "|" + sub}, texts(c.info.Elems[infoCategories])...) {
		if h.skipped[name] != "" {
			return !h.included[c.name]
		}
	}
	return false
}

func (h *hints) harmful(name string, words []string) bool {
	for _, harmful := range h.vetoes[name] {
		if harmful(words) {
			return true
		}
	}
	return false
}

// excuse returns the reason why the servers may differ in a step, or "".
func (h *hints) excuse(s *step) string {
	for _, a := range h.allowed[s.name] {
		if a.applies(s) {
			return a.reason
		}
	}
	return ""
}
