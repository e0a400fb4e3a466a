package acl

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

var (
	errSyntax      = errors.New("Syntax error")
	errUnknownName = errors.New("Unknown command or category name in ACL")
	errBadHash     = errors.New("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")
)

func appendNew[T comparable](list []T, v T) []T {
	if slices.Contains(list, v) {
		return list
	}
	return append(list, v)
}

// A ruleError says which rule was refused. Its text leaves out a rule that holds
// a password, and one that is not understood, which may be part of a password.
type ruleError struct {
	rule   string
	number int
	err    error
}

func (e *ruleError) Error() string {
	if errors.Is(e.err, errSyntax) {
		return fmt.Sprintf("rule %d: %v", e.number, e.err)
	}
	return fmt.Sprintf("rule %d, '%s': %v", e.number, e.shown(), e.err)
}

func (e *ruleError) shown() string {
	if i := strings.IndexAny(e.rule, "><#!"); i == 0 || i > 0 && e.rule[0] == '(' {
		return e.rule[:i+1] + "..."
	}
	return fmt.Sprintf("%.128s", e.rule)
}

// with returns a sealed copy of u that has the rules applied.
func (u *user) with(rules []string, known vocabulary) (*user, *ruleError) {
	u = u.clone()
	for i := 0; i < len(rules); i++ {
		rule, number := rules[i], i+1
		// A selector may be spread over several words.
		for ; strings.HasPrefix(rule, "(") && !strings.HasSuffix(rule, ")"); i++ {
			if i+1 == len(rules) {
				return nil, &ruleError{rules[number-1], number, errors.New("Unmatched parenthesis in acl selector")}
			}
			rule += " " + rules[i+1]
		}
		if err := u.apply(rule, known); err != nil {
			return nil, &ruleError{rule, number, err}
		}
	}
	u.allDatabases = known.allDatabases
	return u.seal(), nil
}

func (u *user) apply(rule string, known vocabulary) error {
	switch word := strings.ToLower(rule); {
	case word == "", word == "sanitize-payload", word == "skip-sanitize-payload":
		// Redis writes these rules to its files. They are ignored, since a payload is always
		// checked.
	case word == "on", word == "off":
		u.enabled = word == "on"
	case word == "nopass", word == "resetpass":
		u.credentials = credentials{noPass: word == "nopass"}
	case word == "reset":
		*u = *newUser(u.name)
	case word == "clearselectors":
		u.selectors = u.selectors[:1]
	case word == "allgroups", word == "group:*":
		u.groups = []string{"*"}
	case word == "resetgroups":
		u.groups, u.home = nil, ""
	case strings.HasPrefix(word, "group:"), strings.HasPrefix(word, "home:"):
		return u.applyGroup(rule)
	case strings.IndexByte("><#!", rule[0]) >= 0:
		return u.applyPassword(rule[0], rule[1:])
	case rule[0] == '(':
		var s selector
		for _, inner := range splitWords(rule[1 : len(rule)-1]) {
			if err := s.apply(inner, known); err != nil {
				return err
			}
		}
		u.selectors = append(u.selectors, s)
	default:
		return u.selectors[0].apply(rule, known)
	}
	return nil
}

func (u *user) applyGroup(rule string) error {
	kind, name, _ := strings.Cut(rule, ":")
	switch _, err := router.ParseInt([]byte(name)); {
	case name == "" || err == nil || hasSpace(name):
		return errors.New("A group is given by its name, which is not a number and has no spaces")
	case strings.EqualFold(kind, "home"):
		u.home = name
	case slices.Contains(u.groups, "*"):
		return errAfterAll("groups", "groups")
	default:
		u.groups = appendNew(u.groups, name)
	}
	return nil
}

func (u *user) applyPassword(op byte, text string) error {
	sum := hash(text)
	if op == '#' || op == '!' {
		raw, err := hex.DecodeString(text)
		if err != nil || len(raw) != len(sum) || text != strings.ToLower(text) {
			return errBadHash
		}
		sum = digest(raw)
	}
	if op == '>' || op == '#' {
		u.credentials = credentials{passwords: appendNew(u.passwords, sum)}
		return nil
	}
	i := slices.Index(u.passwords, sum)
	if i < 0 {
		return errors.New("The password you are trying to remove from the user does not exist")
	}
	u.passwords = slices.Delete(u.passwords, i, i+1)
	return nil
}

func (s *selector) apply(rule string, known vocabulary) error {
	switch word := strings.ToLower(rule); {
	case hasSpace(rule):
		return errSyntax
	case word == "allkeys", word == "~*":
		s.keys, s.allKeysByParts = []keyRule{{"*", read | write}}, false
	case word == "resetkeys":
		s.keys, s.allKeysByParts = nil, false
	case word == "allchannels", word == "&*":
		s.channels = []string{"*"}
	case word == "resetchannels":
		s.channels = nil
	case word == "allcommands", word == "+@all":
		s.commands = allCommands()
	case word == "nocommands", word == "-@all":
		s.commands = nil
	case rule[0] == '+', rule[0] == '-':
		return s.addCommands(rule, known)
	case rule[0] == '~', rule[0] == '%':
		return s.addKeys(rule)
	case rule[0] != '&':
		return errSyntax
	case s.hasAllChannels():
		return errAfterAll("channels", "channels")
	default:
		s.channels = appendNew(s.channels, rule[1:])
	}
	return nil
}

func (s *selector) addCommands(text string, known vocabulary) error {
	rule, err := parseCommandRule(text, known)
	if err != nil {
		return err
	}
	s.commands = slices.DeleteFunc(s.commands, func(old commandRule) bool { return old.name == rule.name && old.first == rule.first })
	if rule.allow || len(s.commands) > 0 {
		s.commands = append(s.commands, rule)
	}
	return nil
}

// parseCommandRule reads a rule that begins with "+" or "-".
func parseCommandRule(text string, known vocabulary) (commandRule, error) {
	rule := commandRule{allow: text[0] == '+', name: strings.ToLower(text[1:])}
	if known.has(rule.name) {
		rule.unrouted = strings.Contains(rule.name, "|") && !known.served[rule.name]
		return rule, nil
	}
	bar := strings.LastIndexByte(text, '|')
	if bar < 0 || !rule.allow {
		return rule, errUnknownName
	}
	rule.name, rule.first = strings.ToLower(text[1:bar]), text[bar+1:]
	switch {
	case known.commands[rule.name] && strings.Contains(rule.name, "|"):
		return rule, errors.New("Allowing first-arg of a subcommand is not supported")
	case known.commands[rule.name] && rule.first == "":
		return rule, errSyntax
	case !known.takesFirst[rule.name]:
		return rule, errUnknownName
	}
	return rule, nil
}

func (s *selector) addKeys(rule string) error {
	letters, pattern, ok := strings.Cut(rule, "~")
	grants := map[string]access{"": read | write, "%R": read, "%W": write, "%RW": read | write, "%WR": read | write}[strings.ToUpper(letters)]
	switch i := slices.IndexFunc(s.keys, func(k keyRule) bool { return k.glob == pattern }); {
	case !ok || grants == 0:
		return errSyntax
	case s.allKeysByParts:
		return nil // Redis takes it, and it adds nothing
	case s.hasAllKeys():
		return errAfterAll("keys", "patterns")
	case i >= 0:
		s.keys[i].grants |= grants
	default:
		s.keys = append(s.keys, keyRule{pattern, grants})
	}
	if s.hasAllKeys() {
		s.keys = []keyRule{{"*", read | write}} // no rule may follow it, once saved
		s.allKeysByParts = true
	}
	return nil
}

func errAfterAll(what, items string) error {
	return fmt.Errorf("Adding a pattern after the * pattern (or the 'all%[1]s' flag) is not valid and does not have any effect. "+
		"Try 'reset%[1]s' to start with an empty list of %[2]s", what, items)
}

// isSpace reports whether r separates rules, and so cannot be part of a saved one.
func isSpace(r rune) bool { return r == ' ' || r == 0 || '\t' <= r && r <= '\r' }

func hasSpace(s string) bool { return strings.ContainsFunc(s, isSpace) }

func splitWords(s string) []string { return strings.FieldsFunc(s, isSpace) }

func checkUserName(name string) error {
	if name == "" || hasSpace(name) {
		return errors.New("Usernames can't be empty, or contain spaces or null characters")
	}
	return nil
}
