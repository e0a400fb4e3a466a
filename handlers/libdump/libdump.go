// Package libdump reads and writes the payload of FUNCTION DUMP, for a plugin that runs
// function libraries. The format is Redis's.
package libdump

import (
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/rdb"
)

// Encode returns a payload with all of a group's libraries.
func Encode(g *groups.Group) []byte { return rdb.DumpLibraries(g) }

// Decode returns the source of each library in a payload.
func Decode(payload []byte) (sources []string, err error) { return rdb.ParseLibraries(payload) }
