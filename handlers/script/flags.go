package script

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// scriptFlags come from a first line such as "#!lua flags=no-writes", or from
// redis.register_function.
type scriptFlags uint8

const (
	noWrites scriptFlags = 1 << iota
	allowOOM
	allowStale
	_ // no-cluster and
	_ // allow-cross-slot-keys matter only in a cluster
	// A script with declared flags, even none, is judged as a whole before it runs. Any
	// other is judged by each command that it calls.
	declared
)

// flagNames is in the order of the flags.
var flagNames = []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}

func (f scriptFlags) has(flag scriptFlags) bool { return f&flag != 0 }

// add reports whether there is a flag with the name.
func (f *scriptFlags) add(name string) bool {
	i := slices.Index(flagNames, name)
	if i >= 0 {
		*f |= 1 << i
	}
	return i >= 0
}

func (f scriptFlags) names() (names []string) {
	for i, name := range flagNames {
		if f.has(1 << i) {
			names = append(names, name)
		}
	}
	return names
}

// maxFirstLine bounds the line that has the flags of a script, or the name of a library.
const maxFirstLine = 64 << 10

// parseShebang also returns the rest of the source. That keeps the first line's break,
// so that its lines keep their numbers.
func parseShebang(source []byte) (f scriptFlags, body []byte, err error) {
	if !bytes.HasPrefix(source, []byte("#!")) {
		return 0, source, nil
	}
	line, _, ok := bytes.Cut(source[:min(len(source), maxFirstLine)], []byte("\n"))
	if !ok {
		return 0, nil, errors.New("Invalid script shebang")
	}
	words := strings.Fields(string(line))
	if words[0] != "#!lua" {
		return 0, nil, fmt.Errorf("Unexpected engine in script shebang: %s", words[0])
	}
	for _, option := range words[1:] {
		names, ok := strings.CutPrefix(option, "flags=")
		if !ok {
			return 0, nil, fmt.Errorf("Unknown lua shebang option: %s", option)
		}
		for name := range strings.SplitSeq(names, ",") {
			if name != "" && !f.add(name) {
				return 0, nil, fmt.Errorf("Unexpected flag in script shebang: %s", name)
			}
		}
	}
	return f | declared, source[len(line):], nil
}

// forRoute returns what the guards are to judge the command by.
func (f scriptFlags) forRoute(route *router.Route) (flags router.Flag) {
	if !f.has(declared) || f.has(allowStale) {
		flags |= router.WhileStale
	}
	if f.has(allowOOM) {
		flags |= router.AllowOOM
	}
	switch {
	case f.has(noWrites):
		flags |= router.ReadOnly
	case f.has(declared) && !route.Is(router.ReadOnly):
		flags |= router.Write
	}
	return flags
}

// sourceFlags is for EVAL. A bad shebang is left for the handler to report.
func sourceFlags(c *router.Context) router.Flag {
	f, _, _ := parseShebang(c.Bytes("script"))
	return f.forRoute(c.Route())
}

// storedFlags is for EVALSHA.
func (p *plugin) storedFlags(c *router.Context) router.Flag {
	var f scriptFlags
	if n, err := p.namespaceOf(c); err == nil {
		if s, err := n.scripts.find(c.Bytes("script")); err == nil {
			f = s.flags
		}
	}
	return f.forRoute(c.Route())
}

// functionFlags is for FCALL.
func (p *plugin) functionFlags(c *router.Context) router.Flag {
	var f scriptFlags
	if n, err := p.namespaceOf(c); err == nil {
		all, _ := p.currentFunctions(c, n) // the handler reports an error
		if fn := all.find(c.Bytes("function")); fn != nil {
			f = fn.flags
		}
	}
	return f.forRoute(c.Route())
}
