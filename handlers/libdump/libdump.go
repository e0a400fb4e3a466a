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

// EncodeSources is Encode for the sources of libraries. Any goroutine may call it.
func EncodeSources(sources []string) []byte { return rdb.DumpSources(sources) }

// DecodedSize returns the most bytes that Decode would return. A payload is compressed, so check
// this against a limit first.
func DecodedSize(payload []byte) int64 { return rdb.SizeOfLibraries(payload) }
