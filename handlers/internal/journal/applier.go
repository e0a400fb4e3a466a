package journal

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/respmux/respmux/groups"
)

// An Applier replays a stream, and needs no handler to do so.
//
// Groups are matched by name, so the stream's indexes need not be this server's.
// An index that the stream has not named stands for the group that has it here.
type Applier struct {
	registry *groups.Registry
	byIndex  map[int]*binding // by the stream's index
	byName   map[string]*binding
	byGroup  map[*groups.Group]*binding
	kept     map[*groups.Group]int // their indexes; nil unless KeepDeclared was called
	parked   int                   // groups that have had to take a spare index
	diverged bool

	parts    Parts
	selected int
	current  *groups.Group // the selected group, or nil if it has to be looked up
	words    [][]byte      // of the commands of one unit
	ends     []int         // where in words each of them ends
}

// NewApplier returns an applier that has selected index 0.
func NewApplier(registry *groups.Registry) *Applier {
	return &Applier{
		registry: registry,
		byIndex:  map[int]*binding{}, byName: map[string]*binding{}, byGroup: map[*groups.Group]*binding{},
	}
}

// ApplyUnit applies the first unit in data, which is one command or all from MULTI
// to EXEC, and returns its length. If data ends before the unit does, it applies
// nothing and returns 0.
func (a *Applier) ApplyUnit(data []byte) (n int, err error) {
	a.words, a.ends = a.words[:0], a.ends[:0]
	for open := false; open || n == 0; {
		var size int
		first := len(a.words)
		if a.words, size, err = Parse(a.words, data[n:]); size == 0 {
			return 0, err
		}
		if command := a.words[first]; n == 0 && is(command, "MULTI") || open && is(command, "EXEC") {
			a.words, open = a.words[:first], !open
		} else {
			a.ends = append(a.ends, len(a.words))
		}
		n += size
	}
	first := 0
	for _, end := range a.ends {
		if err := a.Apply(a.words[first:end]); err != nil {
			return 0, err
		}
		first = end
	}
	clear(a.words)
	return n, nil
}

// Apply applies one command other than MULTI and EXEC.
func (a *Applier) Apply(words [][]byte) (err error) {
	if taken, err := a.parts.Take(words, a.Apply); taken {
		return err
	}
	switch command, args := words[0], words[1:]; {
	case is(command, "SELECT") && len(args) == 1:
		a.current = nil
		a.selected, err = parseIndex(args[0])
		return err
	case is(command, groupCommand):
		name, settings, err := parseGroup(args)
		if err != nil {
			return err
		}
		return a.Declare(name, settings)
	case is(command, dropCommand) && len(args) == 1:
		return a.drop(string(args[0]))
	case is(command, FunctionCommand):
		return ApplyFunction(a.registry.Default(), args)
	case is(command, InCommand) && len(args) > 1 && is(args[1], FunctionCommand):
		return a.applyFunctionIn(string(args[0]), args[2:])
	case is(command, "MOVE") && len(args) == 2:
		words, err = a.translate(words, 2)
	case is(command, "COPY") && len(args) == 5:
		words, err = a.translate(words, 4)
	case is(command, "SWAPDB") && len(args) == 2:
		words, err = a.translate(words, 1, 2)
	}
	if err != nil {
		return err
	}
	g, err := a.Selected()
	if err != nil {
		return err
	}
	return g.Cache().Apply(words)
}

func (a *Applier) applyFunctionIn(name string, args [][]byte) error {
	if b := a.byName[name]; b != nil {
		return ApplyFunction(b.group, args)
	}
	g, err := a.registry.Find(name)
	if err != nil {
		return err
	}
	return ApplyFunction(g, args)
}

// SpoolIn names the directory in which a unit that comes in parts waits for its end.
func (a *Applier) SpoolIn(dir string) { a.parts.Dir = dir }

// Selected returns the group that the stream has selected.
func (a *Applier) Selected() (g *groups.Group, err error) {
	if a.current == nil || a.current.Dropped() {
		a.current, err = a.Group(a.selected)
	}
	return a.current, err
}

// MakeGroups sees to it that some of the stream's indexes have groups.
func (a *Applier) MakeGroups(indexes [][]byte) error {
	for i := range indexes {
		if _, err := a.translate(indexes, i); err != nil {
			return err
		}
	}
	return nil
}

// translate returns words with this server's indexes at the given positions.
func (a *Applier) translate(words [][]byte, positions ...int) ([][]byte, error) {
	words = slices.Clone(words)
	for _, at := range positions {
		index, err := parseIndex(words[at])
		if err != nil {
			return nil, err
		}
		g, err := a.Group(index)
		if err != nil {
			return nil, err
		}
		words[at] = number(int64(g.Index()))
	}
	return words, nil
}

func parseIndex(word []byte) (int, error) {
	index, err := strconv.ParseUint(string(word), 10, 31)
	if err != nil {
		return 0, fmt.Errorf("%.32q is not the index of a group", word)
	}
	return int(index), nil
}
