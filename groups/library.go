package groups

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/respmux/respmux/cache"
)

// This file keeps the source of function libraries. They are stored and replicated with the
// groups, whether or not a plugin runs them.

// ErrLibraryName is Redis's error for a bad name of a library or a function.
var ErrLibraryName = errors.New("Library names can only contain letters, numbers, or underscores(_) and must be at least one character long")

// LibraryName returns the name that a function library declares in its first line, which
// is like "#!lua name=locks".
func LibraryName(source string) (string, error) {
	line, _, ended := strings.Cut(source, "\n")
	switch {
	case !strings.HasPrefix(line, "#!"):
		return "", errors.New("Missing library metadata")
	case !ended:
		return "", errors.New("Invalid library metadata")
	}
	words := strings.Fields(line)
	var names []string
	for _, word := range words[1:] {
		key, name, ok := strings.Cut(strings.NewReplacer(`"`, "", "'", "").Replace(word), "=")
		if !ok || !strings.EqualFold(key, "name") {
			return "", fmt.Errorf("Invalid metadata value given: %.128s", word)
		}
		names = append(names, name)
	}
	switch engine := words[0][len("#!"):]; {
	case len(names) == 0:
		return "", errors.New("Library name was not given")
	case len(names) > 1:
		return "", errors.New("Invalid metadata value, name argument was given multiple times")
	case names[0] == "" || strings.TrimLeft(strings.ToLower(names[0]), "abcdefghijklmnopqrstuvwxyz0123456789_") != "":
		return "", ErrLibraryName
	case !strings.EqualFold(engine, "lua"):
		return "", fmt.Errorf("Engine '%.128s' not found", engine)
	}
	return names[0], nil
}

// Libraries returns the name and the source of each of the group's own function libraries, by
// name. Those that it runs are its [Group.Namespace]'s. The loop may change the libraries.
func (g *Group) Libraries() iter.Seq2[string, string] {
	return func(yield func(name, source string) bool) {
		for _, name := range slices.Sorted(maps.Keys(g.libraries)) {
			source, ok := g.libraries[name]
			if ok && !yield(name, source) {
				return
			}
		}
	}
}

// SetLibrary adds a function library, or replaces the one of the same name. It checks
// only the first line.
func (g *Group) SetLibrary(source string) error {
	name, err := LibraryName(source)
	if err != nil {
		return err
	}
	return g.changeLibrary(name, source)
}

// DeleteLibrary deletes a function library, if there is one with the name.
func (g *Group) DeleteLibrary(name string) error { return g.changeLibrary(name, "") }

// ObserveLibraries has fn told of each change to a library. The source of one that was
// deleted is empty.
func (r *Registry) ObserveLibraries(fn func(g *Group, name, source string)) {
	r.libraryObservers = append(r.libraryObservers, fn)
}

func (g *Group) changeLibrary(name, source string) error {
	g.enter()
	if g.dropped {
		return cache.ErrDropped
	}
	err := g.registry.checkWritable()
	if err != nil || g.libraries[name] == source {
		return err
	}
	if g.libraries == nil {
		g.libraries = map[string]string{}
	}
	g.libraries[name] = source
	if source == "" {
		delete(g.libraries, name)
	}
	for _, observe := range g.registry.libraryObservers {
		observe(g, name, source)
	}
	return nil
}
