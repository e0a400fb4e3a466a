package acl

import (
	"strings"

	"github.com/respmux/respmux/router"
)

// Users returns each user's rules as they are now, in the form of [Options.Users]
// and with passwords hashed, for a program that saves its configuration. It
// checks nobody's rights, and is for the consumer. Without [Plugin] it is empty.
func Users(h *router.Host) map[string]string {
	users := map[string]string{}
	if p, ok := router.FindPlugin[*plugin](h); ok {
		for name, u := range p.users {
			users[name] = strings.TrimPrefix(u.String(), "user "+name+" ")
		}
	}
	return users
}

// IsInFile reports whether [Options.File] declared a user when it was last read or written. A
// program that saves its configuration leaves such a user to ACL SAVE. It is for the consumer.
func IsInFile(h *router.Host, user string) bool {
	p, ok := router.FindPlugin[*plugin](h)
	return ok && p.inFile[user]
}
