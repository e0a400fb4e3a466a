package diagnostics

import (
	"strings"

	"github.com/respmux/respmux/router"
)

// secrets holds the names of the commands that have a secret route. Going by
// name covers a mistyped command that came nearest to another of its routes.
type secrets map[string]bool

func findSecrets(routes []*router.Route) secrets {
	s := secrets{}
	for _, route := range routes {
		if route.Is(router.Secret) {
			s[route.Name()] = true
		}
	}
	return s
}

// words returns a command's words as they may be shown. Of a secret command, and
// of any that it runs, that is only the name.
func (s secrets) words(c *router.Context) [][]byte {
	outer := c
	for outer != nil && !outer.Route().Is(router.Secret) && !s[outer.Route().Name()] {
		outer = outer.Parent()
	}
	if outer == nil {
		return c.Words()
	}
	name := c.Route().Name()
	words := make([][]byte, len(c.Words()))
	for i, word := range c.Words() {
		if name == "" || i > strings.Count(name, "|") {
			word = []byte("(redacted)")
		}
		words[i] = word
	}
	return words
}

// An owner is the user and the group of a command, which decide who may see it.
type owner struct {
	group string // empty if it worked in none
	user  string
}

func ownerOf(c *router.Context) owner {
	o := owner{user: c.Conn().User()}
	if g := c.UsedGroup(); g != nil {
		o.group = g.Name()
	}
	return o
}

// shownTo reports whether viewer may see the command. One that worked in no group
// may still name any, as GROUP ADD and a refused GET do, so it is shown only to
// its own user and to those who may use every group.
func (o owner) shownTo(viewer *router.Conn) bool {
	if o.group != "" {
		return viewer.CheckGroup(o.group) == nil
	}
	// No group's name has a space, so only a right to all of them covers this one.
	return o.user == viewer.User() || viewer.CheckGroup("every group") == nil
}
