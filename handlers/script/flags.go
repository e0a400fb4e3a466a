package script

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/respmux/respmux/router"
)

// A shebang is a first line such as "#!lua flags=no-writes". A script that has one is
// judged as a whole before it runs. One without is judged by each command that it calls.
type shebang struct{ present, noWrites, allowOOM, allowStale bool }

// parseShebang also returns the rest of the source. That keeps the first line's break,
// so that its lines keep their numbers.
func parseShebang(source []byte) (s shebang, body []byte, err error) {
	if !bytes.HasPrefix(source, []byte("#!")) {
		return s, source, nil
	}
	line, _, ok := bytes.Cut(source, []byte("\n"))
	if !ok {
		return s, nil, errors.New("Invalid script shebang")
	}
	words := strings.Fields(string(line))
	if words[0] != "#!lua" {
		return s, nil, fmt.Errorf("Unexpected engine in script shebang: %s", words[0])
	}
	for _, option := range words[1:] {
		flags, ok := strings.CutPrefix(option, "flags=")
		if !ok {
			return s, nil, fmt.Errorf("Unknown lua shebang option: %s", option)
		}
		for flag := range strings.SplitSeq(flags, ",") {
			switch flag {
			case "no-writes":
				s.noWrites = true
			case "allow-oom":
				s.allowOOM = true
			case "allow-stale":
				s.allowStale = true
			case "", "no-cluster", "allow-cross-slot-keys": // which matter only in a cluster
			default:
				return s, nil, fmt.Errorf("Unexpected flag in script shebang: %s", flag)
			}
		}
	}
	s.present = true
	return s, source[len(line):], nil
}

// flags returns what the guards are to judge the command by.
func (s shebang) flags(route *router.Route) (flags router.Flag) {
	if !s.present || s.allowStale {
		flags |= router.WhileStale
	}
	if s.allowOOM {
		flags |= router.AllowOOM
	}
	switch {
	case s.noWrites:
		flags |= router.ReadOnly
	case s.present && !route.Is(router.ReadOnly):
		flags |= router.Write
	}
	return flags
}

// sourceFlags is for EVAL. A bad shebang is left for the handler to report.
func sourceFlags(c *router.Context) router.Flag {
	s, _, err := parseShebang(c.Bytes("script"))
	if err != nil {
		s = shebang{}
	}
	return s.flags(c.Route())
}

// storedFlags is for EVALSHA.
func (p *plugin) storedFlags(c *router.Context) router.Flag {
	s, err := p.scripts.find(c.Bytes("script"))
	if err != nil {
		return shebang{}.flags(c.Route())
	}
	return s.shebang.flags(c.Route())
}
