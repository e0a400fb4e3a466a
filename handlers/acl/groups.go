package acl

import (
	"cmp"
	"slices"
	"strings"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/glob"
)

// groupHint is for a user with no group rules, such as one from a Redis ACL file.
// It is the same for every group, so that it tells nothing of those that exist.
const groupHint = "give it the rule 'allgroups', or one for each group that it needs, as in 'group:default group:db1'"

func (u *user) hasGroupRules() bool { return len(u.groups) > 0 || u.home != "" }

func (u *user) hasAllGroups() bool {
	return slices.Contains(u.groups, "*") || u.name == defaultUser && !u.hasGroupRules()
}

// isTenant reports whether rules confine the user to some of the groups.
func (u *user) isTenant() bool { return u.hasGroupRules() && !u.hasAllGroups() }

func (u *user) mayUseGroup(name string) bool {
	if !u.hasGroupRules() {
		return u.name == defaultUser || name == groups.DefaultName || slices.Contains(u.selection.groups, name) ||
			u.allDatabases && isNumbered(name)
	}
	return name == u.home || slices.ContainsFunc(u.groups, func(pattern string) bool { return glob.Match(pattern, name) })
}

// A selection is what a user's rules for SELECT say about its groups. In Redis
// they are the way to keep a user to some databases.
type selection struct {
	groups []string // named by the rules such as +select|1 that are in force
	// binding means that a command of the group dialect, which needs no SELECT, may
	// name only those groups and the one that the user starts in.
	binding bool
}

func (u *user) readSelectRules() (sel selection) {
	selects := subject{name: "select", categories: []string{"fast", "connection"}}
	var allowed, denied bool
	for _, s := range u.selectors {
		allowed = allowed || s.decide(selects, nil)
		for _, rule := range s.commands {
			if rule.name != selects.name {
				continue
			}
			denied = denied || !rule.allow
			if rule.first != "" && s.decide(selects, []byte(rule.first)) {
				sel.groups = append(sel.groups, defaultGroupName(rule.first))
			}
		}
	}
	// Beside group rules, which say where a user may go, -select denies just the command.
	sel.binding = !allowed && (len(sel.groups) > 0 || denied && !u.hasGroupRules())
	return sel
}

// mayName reports whether the rules for SELECT let a command name a group.
func (u *user) mayName(nameOrIndex string) bool {
	name := defaultGroupName(nameOrIndex)
	return name == cmp.Or(u.home, groups.DefaultName) || slices.Contains(u.selection.groups, name)
}

// defaultGroupName returns the name of the group that SELECT makes for an index. A group
// that has been given the index instead does not get the rights meant for that one.
func defaultGroupName(nameOrIndex string) string {
	switch index, err := router.ParseInt([]byte(nameOrIndex)); {
	case err != nil:
		return nameOrIndex
	case index == 0:
		return groups.DefaultName
	}
	return "db" + nameOrIndex
}

// isOnly reports whether a glob matches one name and no other.
func isOnly(pattern, name string) bool {
	return pattern == name && !strings.ContainsAny(pattern, `*?[\`)
}

func (u *user) isIsolatedHome(g *groups.Group) bool {
	return g.Name() == u.home && g.Settings().Isolated
}

func isNumbered(name string) bool {
	digits, ok := strings.CutPrefix(name, "db")
	return ok && digits != "" && strings.Trim(digits, "0123456789") == ""
}
