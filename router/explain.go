package router

import (
	"fmt"
	"slices"
	"strings"
)

// A misfit is the error for a command that matches no route.
type misfit struct {
	err  error
	hint string // for the group dialect only
	// early marks an unknown command or a wrong number of words. Redis reports
	// these before it checks permissions or queues the command, and all others
	// when the command runs.
	early bool
}

func (m *misfit) Error() string {
	if m.hint == "" {
		return m.err.Error()
	}
	if text := m.err.Error(); strings.HasSuffix(text, ".") {
		return text + " " + strings.ToUpper(m.hint[:1]) + m.hint[1:]
	}
	return m.err.Error() + "; " + m.hint
}

func (m *misfit) Unwrap() error { return m.err }

func newMisfit(d Dialect, err error, early bool, hint func() string) error {
	m := &misfit{err: err, early: early}
	if d == GroupDialect {
		m.hint = hint()
	}
	return m
}

// echoLimit is how much of a client's words Redis repeats in an error.
const echoLimit = 128

func clip(word []byte, n int) []byte { return word[:min(len(word), n)] }

// explain finds the route that a command came nearest to, and says what is
// wrong. It may also find that a stand-in can run the command.
func (t *table) explain(d Dialect, req *request) (*form, error) {
	name := lower(clip(req.Words[0], echoLimit))
	if strings.Contains(name, "|") {
		name = ""
	}
	routes := t.commands[name]
	if t.parents[name] && len(req.Words) > 1 {
		if sub := t.commands[name+"|"+lower(clip(req.Words[1], echoLimit))]; sub != nil {
			routes = sub
		} else if !slices.ContainsFunc(routes, func(r *Route) bool { return r.forms[d].maxWords > 1 }) {
			routes = nil
		}
	}
	if routes != nil {
		return explainMisuse(d, req, routes)
	}

	m := matcher{words: req.Words, marks: req.Marks}
	if t.parents[name] && m.fitsWhole(t.help.forms[d]) {
		return t.help.forms[d], nil
	}
	f := t.unknown.forms[d]
	m.fitsWhole(f)
	if t.hasNotFound {
		return f, nil
	}
	return f, t.unknownCommand(d, name, req.Words)
}

func (t *table) unknownCommand(d Dialect, name string, words [][]byte) error {
	root := &t.roots[d]
	switch {
	case !t.parents[name]:
		var args []byte
		for _, word := range words[1:] {
			if len(args) >= echoLimit {
				break
			}
			args = fmt.Appendf(args, "'%s' ", clip(word, echoLimit-len(args)))
		}
		err := fmt.Errorf("unknown command '%s', with args beginning with: %s", clip(words[0], echoLimit), args)
		return newMisfit(d, err, true, func() string { return root.suggest(words[0]) })
	case len(words) == 1:
		return newMisfit(d, arityError(name), true, func() string {
			return "subcommands: " + strings.Join(root.literal(words[0]).wordsAfter(""), ", ")
		})
	}
	err := fmt.Errorf("unknown subcommand '%s'. Try %s HELP.", clip(words[1], echoLimit), strings.ToUpper(name))
	return newMisfit(d, err, true, func() string { return root.literal(words[0]).suggest(words[1]) })
}

func arityError(name string) error {
	return fmt.Errorf("wrong number of arguments for '%s' command", name)
}

// explainMisuse says why a command fits none of the routes that have its name.
// As in Redis, the number of words is judged first, then their order, and then
// their values.
func explainMisuse(d Dialect, req *request, routes []*Route) (*form, error) {
	m := matcher{words: req.Words, marks: req.Marks, shapeOnly: true, committed: true}
	var nearest *form
	bestScore, enoughWords := -1, false
	for _, route := range routes {
		arity := route.Arity(d)
		enoughWords = enoughWords || arity == len(m.words) || arity < 0 && -arity <= len(m.words)
		score := unbounded
		if !m.fitsWhole(route.forms[d]) {
			score = m.reached
		}
		if score > bestScore {
			nearest, bestScore = route.forms[d], score
		}
	}
	usage := func() string { return "usage: " + nearest.route.Usage(d) }
	shapeFits := m.fitsWhole(nearest)
	switch {
	case !enoughWords:
		return nearest, newMisfit(d, arityError(nearest.route.name), true, usage)
	case !shapeFits:
		return nearest, newMisfit(d, nearest.shapeError(m.words[m.reached:]), false, usage)
	}
	for i, mark := range m.marks {
		if t := nearest.slots[mark].typ; t != nil {
			if err := t.check(m.words[i]); err != nil {
				return nearest, newMisfit(d, err, false, usage)
			}
		}
	}
	return nearest, newMisfit(d, ErrSyntax, false, usage)
}

// shapeError returns the error for a command whose last words did not fit.
func (f *form) shapeError(unmatched [][]byte) (err error) {
	if explain := f.route.mismatch; explain != nil {
		defer func() {
			if v := recover(); v != nil {
				err = newFault("the Mismatch function panicked", v)
			}
		}()
		var word []byte
		if len(unmatched) > 0 {
			word = append([]byte{}, unmatched[0]...)
		}
		if err := explain(word); err != nil {
			return err
		}
	}
	if f.hasKeywords {
		return ErrSyntax
	}
	return arityError(f.route.name)
}

// suggest names the literal after n that word is probably a slip for, if any.
func (n *node) suggest(word []byte) string {
	if len(word) > n.longest+2 {
		return ""
	}
	typed := lower(word)
	best, limit := "", 1+min(len(typed)/5, 1)
	for _, candidate := range n.wordsAfter("") {
		if d := editDistance(typed, candidate); d <= limit {
			best, limit = candidate, d-1
		}
	}
	if longer := n.wordsAfter(typed); best == "" && len(typed) > 2 && len(longer) > 0 {
		best = longer[0]
	}
	if best == "" {
		return ""
	}
	return "did you mean '" + best + "'?"
}

// editDistance counts the insertions, deletions, changes and swaps of
// neighbours that turn a into b.
func editDistance(a, b string) int {
	older, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, above, row = above, row, older
		row[0] = i + 1
		for j := range len(b) {
			change := above[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, above[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
