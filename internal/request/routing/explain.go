package routing

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/internal/suggest"
)

// ErrSyntax is Redis's error for words that do not fit a command.
var ErrSyntax = errors.New("syntax error")

// A matchError is the error for a command that matches no route.
type matchError struct {
	err   error
	hint  string
	early bool // see [IsEarly]
}

// IsEarly reports whether an error of [Table.Match] is for an unknown command or a wrong
// number of words. Redis reports these before it checks permissions or queues the
// command, and all others when the command runs.
func IsEarly(err error) bool {
	m, ok := errors.AsType[*matchError](err)
	return ok && m.early
}

func (m *matchError) Error() string {
	if m.hint == "" {
		return m.err.Error()
	}
	if text := m.err.Error(); strings.HasSuffix(text, ".") {
		return text + " " + strings.ToUpper(m.hint[:1]) + m.hint[1:]
	}
	return m.err.Error() + "; " + m.hint
}

func (m *matchError) Unwrap() error { return m.err }

func (t *Table) newError(err error, early bool, hint func() string) error {
	m := &matchError{err: err, early: early}
	if t.Hints {
		m.hint = hint()
	}
	return m
}

// echoLimit is how much of a client's words Redis repeats in an error.
const echoLimit = 128

func clip(word []byte, n int) []byte { return word[:min(len(word), n)] }

// explain finds the route that a command came nearest to, and says what is
// wrong. It may also find that a stand-in can run the command.
func (t *Table) explain(words [][]byte, marks []byte) (*Form, error) {
	name := Lower(clip(words[0], echoLimit))
	if strings.Contains(name, "|") {
		name = ""
	}
	routes := t.commands[name]
	if t.parents[name] && len(words) > 1 {
		if sub := t.commands[name+"|"+Lower(clip(words[1], echoLimit))]; sub != nil {
			routes = sub
		} else if !slices.ContainsFunc(routes, func(f *Form) bool { return f.maxWords > 1 }) {
			routes = nil
		}
	}
	if routes != nil {
		return t.explainMisuse(words, marks, routes)
	}

	m := matcher{words: words, marks: marks}
	if t.parents[name] && m.fitsWhole(t.Help) {
		return t.Help, nil
	}
	f := t.Unknown
	m.fitsWhole(f)
	if t.UnknownRuns {
		return f, nil
	}
	return f, t.unknownCommand(name, words)
}

func (t *Table) unknownCommand(name string, words [][]byte) error {
	root := &t.root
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
		return t.newError(err, true, func() string { return root.suggest(words[0]) })
	case len(words) == 1:
		return t.newError(arityError(name), true, func() string {
			return "subcommands: " + strings.Join(root.literal(words[0]).nextWords(), ", ")
		})
	}
	err := fmt.Errorf("unknown subcommand '%s'. Try %s HELP.", clip(words[1], echoLimit), strings.ToUpper(name))
	return t.newError(err, true, func() string { return root.literal(words[0]).suggest(words[1]) })
}

func arityError(name string) error {
	return fmt.Errorf("wrong number of arguments for '%s' command", name)
}

// explainMisuse says why a command fits none of the routes that have its name.
// As in Redis, the number of words is judged first, then their order, and then
// their values.
func (t *Table) explainMisuse(words [][]byte, marks []byte, routes []*Form) (*Form, error) {
	m := matcher{words: words, marks: marks, shapeOnly: true, committed: true}
	var nearest *Form
	bestScore, enoughWords := -1, false
	for _, route := range routes {
		arity := route.Arity()
		enoughWords = enoughWords || arity == len(m.words) || arity < 0 && -arity <= len(m.words)
		score := unbounded
		if !m.fitsWhole(route) {
			score = m.reached
		}
		if score > bestScore {
			nearest, bestScore = route, score
		}
	}
	usage := func() string { return "usage: " + Format(nearest.Pieces) }
	shapeFits := m.fitsWhole(nearest)
	switch {
	case !enoughWords:
		return nearest, t.newError(arityError(nearest.Name), true, usage)
	case !shapeFits:
		return nearest, t.newError(nearest.shapeError(m.words[m.reached:]), false, usage)
	}
	for i, mark := range m.marks {
		if typ := nearest.Slots[mark].Type; typ != nil {
			if err := typ.Check(m.words[i]); err != nil {
				return nearest, t.newError(err, false, usage)
			}
		}
	}
	return nearest, t.newError(ErrSyntax, false, usage)
}

// shapeError returns the error for a command whose last words did not fit.
func (f *Form) shapeError(unmatched [][]byte) error {
	if f.Mismatch != nil {
		var word []byte
		if len(unmatched) > 0 {
			word = append([]byte{}, unmatched[0]...)
		}
		if err := f.Mismatch(word); err != nil {
			return err
		}
	}
	if f.hasKeywords {
		return ErrSyntax
	}
	return arityError(f.Name)
}

// suggest names the literal after n that word is probably a typo of, if any.
func (n *node) suggest(word []byte) string {
	if len(word) > n.longest+2 {
		return ""
	}
	best := suggest.Nearest(Lower(word), n.nextWords())
	if best == "" {
		return ""
	}
	return "did you mean '" + best + "'?"
}
