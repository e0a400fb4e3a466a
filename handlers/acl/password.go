package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// A digest is the SHA-256 of a password, as Redis's rules and files have it.
type digest [sha256.Size]byte

func hash(password string) digest { return sha256.Sum256([]byte(password)) }

// credentials are what logs a user in.
type credentials struct {
	noPass    bool
	passwords []digest
}

// accepts reports whether a password logs u in. It takes the same time if the user is nil
// or disabled, and however much of a wrong password is right.
func (u *user) accepts(password string) bool {
	sum, match := hash(password), 0
	if u == nil {
		u = &user{credentials: credentials{passwords: []digest{{}}}}
	}
	for _, known := range u.passwords {
		match |= subtle.ConstantTimeCompare(sum[:], known[:])
	}
	return u.enabled && (u.noPass || match == 1)
}

// isOpen reports whether anyone can log in as u.
func (u *user) isOpen() bool { return u.enabled && u.noPass }

// CONFIG GET shows a stand-in for requirepass, with a number that counts the changes of the
// password. CONFIG SET accepts the present stand-in, and changes nothing.
const standInPrefix = "(hidden "

// notePasswords counts a change of the default user's credentials.
func (p *plugin) notePasswords(after *user) {
	before := p.users[defaultUser]
	if before == nil || before.noPass != after.noPass || !slices.Equal(before.passwords, after.passwords) {
		p.passwordVersion++
	}
}

func (p *plugin) standIn() string { return fmt.Sprint(standInPrefix, p.passwordVersion, ")") }

func (p *plugin) getPassword(*router.Host) string {
	if p.users[defaultUser].noPass {
		return ""
	}
	return p.standIn()
}

// withPassword returns the default user as a value of requirepass would make it.
func (p *plugin) withPassword(value string) (*user, error) {
	u := p.users[defaultUser].clone()
	switch {
	case value == "":
		u.credentials = credentials{noPass: true}
	case value == p.standIn():
	case strings.HasPrefix(value, standInPrefix):
		return nil, errors.New("that is what CONFIG GET shows instead of a password")
	default:
		u.credentials = credentials{passwords: []digest{hash(value)}}
	}
	return u.seal(), p.checkExposure(map[string]*user{defaultUser: u})
}

func (p *plugin) checkPassword(_ *router.Host, value string) error {
	_, err := p.withPassword(value)
	return err
}

func (p *plugin) setPassword(_ *router.Host, value string) error {
	u, err := p.withPassword(value)
	if err != nil {
		return err
	}
	return p.replace(u)
}
