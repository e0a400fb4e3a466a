package rdb

import (
	"errors"

	"github.com/respmux/respmux/groups"
)

func (e *encoder) library(source string) {
	e.byte(opFunction)
	e.string([]byte(source))
}

// libraries writes a group's libraries. The shared ones are in Redis's form.
func (e *encoder) libraries(g *groups.Group) {
	for _, source := range g.Libraries() {
		if g.Name() == groups.DefaultName {
			e.library(source)
		} else {
			e.aux(auxLibrary, g.Name()+" "+source)
		}
	}
}

func (r *reader) library(group, source string) {
	_, err := groups.LibraryName(source)
	switch {
	case r.err != nil:
	case err != nil:
		r.corrupt("a function library: %v", err)
	case r.begun || r.summary.Keys > 0:
		r.corrupt("a function library comes after the first key")
	default:
		if r.summary.Libraries == nil {
			r.summary.Libraries = map[string][]string{}
		}
		r.summary.Libraries[group] = append(r.summary.Libraries[group], source)
	}
}

// RestoreLibraries sets function libraries. With flush it first deletes all the others.
func RestoreLibraries(g *groups.Group, sources []string, flush bool) (err error) {
	if flush {
		for name := range g.Libraries() {
			err = errors.Join(err, g.DeleteLibrary(name))
		}
	}
	for _, source := range sources {
		err = errors.Join(err, g.SetLibrary(source))
	}
	return err
}

// DumpLibraries returns the function libraries as FUNCTION DUMP does.
func DumpLibraries(g *groups.Group) []byte {
	var e encoder
	for _, source := range g.Libraries() {
		e.library(source)
	}
	return e.payload()
}

// ParseLibraries returns the source of each library in a payload from FUNCTION DUMP.
func ParseLibraries(payload []byte) (sources []string, err error) {
	body, ok := payloadBody(payload, func() {})
	if !ok {
		return nil, ErrFooter
	}
	in := input{window: body}
	for in.err == nil && in.at < len(in.window) {
		if in.byte() != opFunction {
			return nil, errors.New("given type is not a function")
		}
		sources = append(sources, string(in.string(nil)))
	}
	return sources, in.err
}
