package rdb

import (
	"errors"

	"github.com/respmux/respmux/groups"
)

func (e *encoder) library(source string) {
	e.byte(opFunction)
	e.string([]byte(source))
}

func (r *reader) library(source string) {
	_, err := groups.LibraryName(source)
	switch {
	case r.err != nil:
	case err != nil:
		r.corrupt("a function library: %v", err)
	case r.begun || r.summary.Keys > 0:
		r.corrupt("a function library comes after the first key")
	default:
		r.summary.Libraries = append(r.summary.Libraries, source)
	}
}

// RestoreLibraries sets function libraries. With flush it first deletes all the others.
func RestoreLibraries(r *groups.Registry, sources []string, flush bool) (err error) {
	if flush {
		for name := range r.Libraries() {
			err = errors.Join(err, r.DeleteLibrary(name))
		}
	}
	for _, source := range sources {
		err = errors.Join(err, r.SetLibrary(source))
	}
	return err
}

// DumpLibraries returns the function libraries as FUNCTION DUMP does.
func DumpLibraries(r *groups.Registry) []byte {
	var e encoder
	for _, source := range r.Libraries() {
		e.library(source)
	}
	return e.payload()
}

// ParseLibraries returns the source of each library in a payload from FUNCTION DUMP.
func ParseLibraries(payload []byte) (sources []string, err error) {
	body, ok := payloadBody(payload)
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
