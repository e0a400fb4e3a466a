package cli

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/respmux/respmux/cli/internal/conf"
	"github.com/respmux/respmux/handlers/acl"
	"github.com/respmux/respmux/router"
)

func (s *server) installUsers() {
	s.access.Users = map[string]string{}
	for _, user := range s.file.Users {
		s.access.Users[user.Name] = user.Text
	}
	if !s.isPluginSetting("aclfile") {
		if s.access.Password+s.access.File == "" && len(s.access.Users) == 0 {
			return // the router may have an AUTH of its own
		}
		s.router.Install(acl.Plugin())
	}
	options := s.access
	if !s.passwordWins() {
		options.Password, options.FallbackPassword = "", options.Password
	}
	s.router.Install(acl.Configure(options))
}

// passwordWins reports whether requirepass replaces the passwords that the default user is declared
// with. It does so for [users], which Redis does not have, but not for a redis.conf or an ACL file.
func (s *server) passwordWins() bool { return !s.file.IsRedis && s.declaresDefault() }

func (s *server) declaresDefault() bool {
	return slices.ContainsFunc(s.file.Users, func(user conf.Value) bool { return user.Name == "default" })
}

// isDefaultInACLFile reports whether the next start will take the default user from the ACL file.
func (s *server) isDefaultInACLFile(h *router.Host) bool {
	return acl.IsInFile(h, "default") && !s.declaresDefault()
}

// needsLogin reports whether the configuration seems to give the default user a password, or turn it off.
func (s *server) needsLogin() bool {
	for _, user := range s.file.Users {
		if user.Name == "default" && s.file.IsRedis {
			return !strings.Contains(user.Text, "nopass") || strings.HasPrefix(user.Text, "off")
		}
	}
	return s.access.Password+s.access.File != ""
}

// locateUser adds its line to an error about one of the file's users.
func (s *server) locateUser(err error) error {
	for _, user := range s.file.Users {
		if err != nil && strings.Contains(err.Error(), fmt.Sprintf("user %q:", user.Name)) {
			return fmt.Errorf("%s: %w", user.Where, err)
		}
	}
	return err
}

// userEntries says what [users] should hold. A user that has not changed keeps
// its spelling. With an ACL file, users are left to ACL SAVE. But unless that file
// declares "default", a changed requirepass goes here, as that user's hash.
func (s *server) userEntries(h *router.Host) (entries []conf.Entry) {
	users := acl.Users(h)
	for _, name := range slices.Sorted(maps.Keys(users)) {
		e := conf.Entry{Name: name, Text: users[name]}
		text, declared := s.access.Users[name]
		switch changed := e.Text != s.usersAtStart[name]; {
		case name == "default" && !s.isDefaultInACLFile(h) && (changed || s.passwordChanged(h)):
		case declared && !changed:
			e.Text = text
		default:
			e.Implied = !changed || s.access.File != ""
		}
		entries = append(entries, e)
	}
	return entries
}

// passwordEntries says what the file should hold for a requirepass that has changed. The password
// itself is not known here; see userEntries.
func (s *server) passwordEntries(h *router.Host) []conf.Entry {
	if s.isDefaultInACLFile(h) {
		h.Logger().Info("the password of the user 'default' is kept in the ACL file, which ACL SAVE writes")
		return []conf.Entry{conf.Untouched("requirepass")}
	}
	return []conf.Entry{{Name: "requirepass", Absent: true}, {Name: "requirepass-file", Absent: true}}
}

func (s *server) passwordChanged(h *router.Host) bool {
	return s.current(h, setting{name: "requirepass"}) != s.atStart["requirepass"]
}

var passwordHash = regexp.MustCompile(` #[0-9a-f]{64}`)

// maskedUsers describes the users, with no hash that a password could be guessed from.
func maskedUsers(h *router.Host) (entries []conf.Entry) {
	users := acl.Users(h)
	for _, name := range slices.Sorted(maps.Keys(users)) {
		entries = append(entries, conf.Entry{Name: name, Text: passwordHash.ReplaceAllString(users[name], " #"+conf.Mask)})
	}
	return entries
}
