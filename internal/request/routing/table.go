// Package routing is the grammar of patterns, and the matching of commands against
// them. It knows nothing of handlers, connections or data.
//
// [Parse] reads a pattern, [Compile] makes a [Form] of it for one dialect, and a [Table]
// finds the form that a command matches, or explains why there is none.
package routing

import "strings"

// Options say what a table does with a command that matches none of its forms.
type Options struct {
	// Unknown is returned for an unknown command, and Help for the subcommand HELP.
	Unknown, Help *Form
	// UnknownRuns has Unknown returned without an error.
	UnknownRuns bool
	// Hints adds the usage, or the name that was probably meant, to an error.
	Hints bool
}

// A Table is the forms of one dialect, arranged for matching. It never changes, so the
// reactors share it without a lock.
type Table struct {
	Options
	root     node
	commands map[string][]*Form
	parents  map[string]bool // commands that have subcommands
}

// NewTable returns a table of forms, no two of which are [Ambiguous].
func NewTable(forms []*Form, options Options) *Table {
	t := &Table{Options: options, commands: map[string][]*Form{}, parents: map[string]bool{}}
	for _, f := range forms {
		t.root.insert(f)
		if f.Name != "" {
			t.commands[f.Name] = append(t.commands[f.Name], f)
		}
		if parent, _, ok := strings.Cut(f.Name, "|"); ok {
			t.parents[parent] = true
		}
	}
	return t
}

// Match returns the form that words match, and puts in marks the slot of each word. With
// an error it returns the nearest form. It allocates nothing unless it fails.
func (t *Table) Match(words [][]byte, marks []byte) (*Form, error) {
	var m matcher // not a literal, whose copying stalls
	m.words, m.marks = words, marks
	if f := t.root.find(&m, 0); f != nil {
		return f, nil
	}
	return t.explain(words, marks)
}
