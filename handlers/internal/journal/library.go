package journal

import (
	"errors"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/rdb"
)

// FunctionCommand is the command that changes function libraries.
const FunctionCommand = "FUNCTION"

func (r *Recorder) libraryChanged(g *groups.Group, name, source string) {
	if r.stop == nil {
		return
	}
	r.countEffect()
	if source == "" {
		r.unit.AppendIn(g, []byte(FunctionCommand), []byte("DELETE"), []byte(name))
	} else {
		r.unit.AppendIn(g, []byte(FunctionCommand), []byte("LOAD"), []byte("REPLACE"), []byte(source))
	}
}

// ApplyFunction applies a FUNCTION command that has worked on a primary: one of a
// Recorder's, or any that Redis sends.
func ApplyFunction(g *groups.Group, args [][]byte) error {
	switch {
	case len(args) >= 1 && is(args[0], "FLUSH"):
		return rdb.RestoreLibraries(g, nil, true)
	case len(args) < 2:
	case is(args[0], "LOAD"):
		return g.SetLibrary(string(args[len(args)-1]))
	case is(args[0], "DELETE"):
		return g.DeleteLibrary(string(args[1]))
	case is(args[0], "RESTORE"):
		sources, err := rdb.ParseLibraries(args[1])
		if err != nil {
			return err
		}
		return rdb.RestoreLibraries(g, sources, len(args) > 2 && is(args[2], "FLUSH"))
	}
	return errors.New("this FUNCTION command is not a change to the libraries")
}
