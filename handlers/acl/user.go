package acl

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// A user does not change once it is sealed: a change is made to a clone.
type user struct {
	allDatabases bool // see Options
	name         string
	enabled      bool
	credentials
	selectors []selector // the first holds the rules outside parentheses
	groups    []string   // globs
	home      string

	// Derived by seal.
	unlimited bool
	rights    *router.Rights
	selection selection
}

// A selector allows a command if it allows its route, keys and channels.
type selector struct {
	commands []commandRule // the last that matches decides
	keys     []keyRule
	channels []string // globs
	verdicts map[*router.Route]bool

	allKeysByParts bool // it has all keys by "%" rules, which unlike "~*" other patterns may follow
}

type commandRule struct {
	allow bool
	name  string // "get", "config", "config|set" or "@read"
	first string // if not empty, the rule allows the command only with this first argument
	// unrouted marks a subcommand that has no route of its own. A route for its
	// parent, or for unknown commands, may take it as an argument.
	unrouted bool
}

func allCommands() []commandRule { return []commandRule{{allow: true, name: "@all"}} }

func (r commandRule) String() string {
	switch {
	case !r.allow:
		return "-" + r.name
	case r.first != "":
		return "+" + r.name + "|" + r.first
	}
	return "+" + r.name
}

type keyRule struct {
	glob   string
	grants access
}

func newUser(name string) *user { return &user{name: name, selectors: make([]selector, 1)} }

func newDefaultUser() *user {
	u := newUser(defaultUser)
	u.enabled, u.noPass = true, true
	u.selectors[0] = selector{commands: allCommands(), keys: []keyRule{{"*", read | write}}, channels: []string{"*"}}
	return u
}

func (u *user) clone() *user {
	c := *u
	c.passwords, c.groups, c.selectors = slices.Clone(u.passwords), slices.Clone(u.groups), nil
	for _, s := range u.selectors {
		s.commands, s.keys, s.channels, s.verdicts = slices.Clone(s.commands), slices.Clone(s.keys), slices.Clone(s.channels), nil
		c.selectors = append(c.selectors, s)
	}
	return &c
}

func (u *user) seal() *user {
	root := &u.selectors[0]
	u.unlimited = u.hasAllGroups() && root.hasAllKeys() && root.hasAllChannels() && slices.Equal(root.commands, allCommands())
	u.selection = u.readSelectRules()
	u.rights = nil
	if u.unlimited && u.home == "" {
		return u
	}
	u.rights = &router.Rights{
		Group: u.mayUseGroup,
		Home:  u.home, HomeOnly: u.home != "" && !slices.ContainsFunc(u.groups, func(pattern string) bool { return !isOnly(pattern, u.home) }),
		// A further selector gives its keys to its own commands only.
		Key: func(key []byte, writes bool) bool {
			if writes {
				return root.allowsKey(key, write)
			}
			return root.allowsKey(key, read)
		},
		Channel: func(name []byte, isPattern bool) bool {
			return slices.ContainsFunc(u.selectors, func(s selector) bool { return s.allowsChannel(name, isPattern) })
		},
	}
	if !u.hasGroupRules() {
		u.rights.GroupHint = groupHint
	}
	return u
}

func (s *selector) hasAllKeys() bool     { return slices.Contains(s.keys, keyRule{"*", read | write}) }
func (s *selector) hasAllChannels() bool { return slices.Contains(s.channels, "*") }

func (s *selector) readsAllKeys() bool {
	return slices.ContainsFunc(s.keys, func(k keyRule) bool { return k.glob == "*" && k.grants&read != 0 })
}

// String returns the user's line of ACL LIST and of an ACL file.
func (u *user) String() string {
	words := append([]string{"user", u.name}, u.flags()...)
	for _, sum := range u.digests() {
		words = append(words, "#"+sum)
	}
	words = append(words, u.groupRules()...)
	if u.home != "" {
		words = append(words, "home:"+u.home)
	}
	words = append(words, u.selectors[0].String())
	for _, s := range u.selectors[1:] {
		words = append(words, "("+s.String()+")")
	}
	return strings.Join(words, " ")
}

func (u *user) flags() []string {
	flags := []string{"off"}
	if u.enabled {
		flags[0] = "on"
	}
	if u.noPass {
		flags = append(flags, "nopass")
	}
	return flags
}

func (u *user) digests() (all []string) {
	for _, sum := range u.passwords {
		all = append(all, hex.EncodeToString(sum[:]))
	}
	return all
}

func (u *user) groupRules() []string {
	if slices.Contains(u.groups, "*") {
		return []string{"allgroups"}
	}
	return prefixed("group:", u.groups)
}

func (s *selector) String() string {
	words := s.keyRules()
	if !s.hasAllChannels() {
		words = append(words, "resetchannels")
	}
	return strings.Join(slices.Concat(words, prefixed("&", s.channels), s.commandRules()), " ")
}

func (s *selector) keyRules() (rules []string) {
	for _, k := range s.keys {
		rules = append(rules, [...]string{read: "%R~", write: "%W~", read | write: "~"}[k.grants]+k.glob)
	}
	return rules
}

func (s *selector) commandRules() (rules []string) {
	if len(s.commands) == 0 || s.commands[0].name != "@all" {
		rules = append(rules, "-@all")
	}
	for _, rule := range s.commands {
		rules = append(rules, rule.String())
	}
	return rules
}

func prefixed(prefix string, words []string) (all []string) {
	for _, word := range words {
		all = append(all, prefix+word)
	}
	return all
}
