// Package journal is the stream of effects that the append log stores and
// replicas receive.
//
// The stream is RESP commands, as in Redis's append-only file: the effects that
// [cache.Change.Effect] gives or the recipes that stand for them, SELECT by index where the group changes, FUNCTION
// LOAD and DELETE, and MULTI and EXEC around a unit of more than one effect. These commands are ours:
//
//	RESPMUX.GROUP name index maxbytes maxkeys policy ttl-nanoseconds priority [isolated maxclients maxclientbytes]
//	RESPMUX.DROP name
//	RESPMUX.IN name command…
//
// The first makes a group or replaces its settings. It is left out when "db1" to
// "db15" appear with no settings, so a server that is used like Redis writes a
// stream that Redis can follow. The last has a FUNCTION or a PUBLISH in an isolated group.
// A log may also have a unit in parts: see [Parts].
//
// A [Recorder] writes the stream and an [Applier] replays it. Both belong to the
// consumer goroutine.
package journal

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/internal/rdb"
	"github.com/respmux/respmux/internal/request/resp"
)

const (
	groupCommand = "RESPMUX.GROUP"
	dropCommand  = "RESPMUX.DROP"
	// InCommand precedes the name of an isolated group, and a command for its namespace.
	InCommand = "RESPMUX.IN"
)

// ErrMalformed is the error for bytes that are not a RESP array of bulk strings.
var ErrMalformed = resp.ErrMalformed

// AppendCommand appends words as a RESP array of bulk strings.
func AppendCommand(dst []byte, words ...[]byte) []byte {
	dst = appendHeader(dst, '*', len(words))
	for _, word := range words {
		dst = append(append(appendHeader(dst, '$', len(word)), word...), '\r', '\n')
	}
	return dst
}

func appendHeader(dst []byte, kind byte, n int) []byte {
	switch {
	case n < 10:
		return append(dst, kind, '0'+byte(n), '\r', '\n')
	case n < 100:
		return append(dst, kind, '0'+byte(n/10), '0'+byte(n%10), '\r', '\n')
	}
	return append(strconv.AppendInt(append(dst, kind), int64(n), 10), '\r', '\n')
}

// Parse appends to dst the words of the first command in data, of which there is
// at least one, and returns the command's length. The words point into data. The
// length is 0 if data ends before the command does.
func Parse(dst [][]byte, data []byte) (words [][]byte, n int, err error) {
	return resp.ParseStrict(dst, data)
}

func is(word []byte, command string) bool {
	return len(word) == len(command) && bytes.EqualFold(word, []byte(command))
}

func number(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// AppendGroup appends the command that makes a group as it is now.
func AppendGroup(dst []byte, g *groups.Group) []byte {
	s := g.OwnSettings()
	words := [][]byte{
		[]byte(groupCommand), []byte(g.Name()), number(int64(s.Index)),
		number(s.MaxBytes), number(s.MaxKeys), []byte(encodePolicy(s.Policy)), number(int64(s.TTL)), []byte(s.Priority.String()),
	}
	if rdb.HasTenantSettings(s) {
		words = append(words, strconv.AppendBool(nil, s.Isolated), number(s.MaxClients), number(s.MaxClientBytes))
	}
	return AppendCommand(dst, words...)
}

// The format spells a group without a policy of its own "adaptive", so the choice of
// that policy is told apart by capitals.
const noPolicy, adaptivePolicy = "adaptive", "ADAPTIVE"

func encodePolicy(own string) string {
	switch own {
	case "":
		return noPolicy
	case "adaptive":
		return adaptivePolicy
	}
	return own
}

func decodePolicy(word string) (own string) {
	if word == noPolicy {
		return ""
	}
	return strings.ToLower(word)
}

func parseGroup(args [][]byte) (name string, s groups.Settings, err error) {
	if len(args) != 7 && len(args) != 10 {
		return "", s, fmt.Errorf("%s has the wrong number of arguments", groupCommand)
	}
	integer := func(word []byte) int64 {
		n, bad := strconv.ParseInt(string(word), 10, 64)
		err = errors.Join(err, bad)
		return n
	}
	s.Index, s.MaxBytes, s.MaxKeys = int(integer(args[1])), integer(args[2]), integer(args[3])
	s.Policy, s.TTL = decodePolicy(string(args[4])), time.Duration(integer(args[5]))
	err = errors.Join(err, s.Priority.UnmarshalText(args[6]))
	if len(args) == 10 {
		isolated, bad := strconv.ParseBool(string(args[7]))
		err = errors.Join(err, bad)
		s.Isolated, s.MaxClients, s.MaxClientBytes = isolated, integer(args[8]), integer(args[9])
	}
	return string(args[0]), s, err
}

// implicitName is the name of a group that is known only by its index.
func implicitName(index int) string {
	if index == 0 {
		return groups.DefaultName
	}
	return "db" + strconv.Itoa(index)
}

// isImplicit reports whether SELECT alone would make the group as it is.
func isImplicit(g *groups.Group) bool {
	return g.Index() < 16 && g.Name() == implicitName(g.Index()) &&
		g.OwnSettings() == groups.Settings{Index: g.Index()}
}
