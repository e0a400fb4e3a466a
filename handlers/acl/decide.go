package acl

import (
	"bytes"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// A subject is a command as the rules for commands see it.
type subject struct {
	name       string
	categories []string // without their "@"
	deniedBy   []string // further names, whose rules deny it but do not grant it
}

func subjectOf(route *router.Route, name string) subject {
	sub := subject{name: name, categories: route.Categories(), deniedBy: route.DeniedBy()}
	parent, isHelp := strings.CutSuffix(name, "|help")
	if isHelp && route.Name() == "" && slices.Contains(sub.categories, "connection") {
		return helpOf(parent)
	}
	return sub
}

// helpOf tells apart the HELP subcommands, which share one route in @connection.
func helpOf(parent string) subject {
	sub := subject{name: parent + "|help", categories: []string{"slow"}, deniedBy: []string{"@connection"}}
	switch parent {
	case "xgroup", "xinfo":
		sub.categories = append(sub.categories, "stream")
	case "client", "command":
		sub.categories = append(sub.categories, "connection")
	case "object":
		sub.deniedBy = append(sub.deniedBy, "@keyspace")
	case "script", "function":
		sub.deniedBy = append(sub.deniedBy, "@scripting")
	}
	return sub
}

// nameOf names a command, even if its route does not begin with a literal.
func nameOf(cmd command) string {
	if name := cmd.Route().Name(); name != "" {
		return name
	}
	words := cmd.Words()
	if len(words) == 2 && bytes.EqualFold(words[1], []byte("help")) {
		return strings.ToLower(clip(words[0])) + "|help"
	}
	return strings.ToLower(clip(words[0]))
}

// argsOf returns the words after a command's name and group, which are the same in
// both dialects.
func argsOf(cmd command, d router.Dialect) [][]byte {
	words := cmd.Words()
	if len(words) > 1 && groupAt(cmd.Route(), d) == 1 {
		return words[2:]
	}
	return words[1:]
}

func (s *selector) allowsCommand(cmd command, d router.Dialect) bool {
	route := cmd.Route()
	if verdict, ok := s.verdicts[route]; ok {
		return verdict
	}
	var first []byte
	args := argsOf(cmd, d)
	if len(args) > 0 {
		first = args[0]
	}
	verdict := s.decide(subjectOf(route, nameOf(cmd)), first)
	if s.ignoresArguments(route.Name()) {
		if s.verdicts == nil {
			s.verdicts = map[*router.Route]bool{}
		}
		s.verdicts[route] = verdict
	}
	return verdict
}

// ignoresArguments reports whether the rules give every command of a route the same
// verdict, whatever its arguments.
func (s *selector) ignoresArguments(name string) bool {
	return name != "" && !slices.ContainsFunc(s.commands, func(rule commandRule) bool {
		return rule.first != "" && rule.name == name || rule.unrouted && strings.HasPrefix(rule.name, name+"|")
	})
}

// decide applies the last rule that matches. First is the first argument, or nil.
func (s *selector) decide(sub subject, first []byte) bool {
	for _, rule := range slices.Backward(s.commands) {
		if rule.matches(sub, first) {
			return rule.allow
		}
	}
	return false
}

// grantsByName reports whether a rule that names the command allows it, with any
// arguments, and no later rule denies it.
func (s *selector) grantsByName(sub subject) bool {
	for _, rule := range slices.Backward(s.commands) {
		if rule.matches(sub, nil) && (!rule.allow || rule.name == sub.name) {
			return rule.allow
		}
	}
	return false
}

func (r commandRule) matches(sub subject, first []byte) bool {
	parent, _, _ := strings.Cut(sub.name, "|")
	if r.first != "" {
		return r.name == parent && equalFoldASCII(r.first, first)
	}
	if !r.allow && slices.Contains(sub.deniedBy, r.name) {
		return true
	}
	if category, ok := strings.CutPrefix(r.name, "@"); ok {
		return category == "all" || slices.Contains(sub.categories, category)
	}
	if r.name == sub.name || r.name == parent {
		return true
	}
	ruleParent, subcommand, _ := strings.Cut(r.name, "|")
	return r.unrouted && ruleParent == sub.name && equalFoldASCII(subcommand, first)
}

// equalFoldASCII ignores case as Redis does, in ASCII letters only.
func equalFoldASCII(text string, word []byte) bool {
	lower := func(b byte) byte {
		if 'A' <= b && b <= 'Z' {
			return b + 'a' - 'A'
		}
		return b
	}
	return slices.EqualFunc([]byte(text), word, func(a, b byte) bool { return lower(a) == lower(b) })
}
