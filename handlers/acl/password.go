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

// passwordHistory lets CONFIG GET show a placeholder for requirepass, which CONFIG SET
// accepts in place of the password. CONFIG SET needs that to undo a change when another
// setting fails.
type passwordHistory struct {
	version  int
	previous *credentials // those of the version before, until the command ends
}

const standInPrefix = "(hidden "

func standIn(version int) string { return fmt.Sprint(standInPrefix, version, ")") }

func (h *passwordHistory) note(before, after *user) {
	if before == nil || before.noPass != after.noPass || !slices.Equal(before.passwords, after.passwords) {
		h.version, h.previous = h.version+1, nil
	}
}

func (p *plugin) getPassword(*router.Host) string {
	if p.users[defaultUser].noPass {
		return ""
	}
	return standIn(p.history.version)
}

func (p *plugin) setPassword(h *router.Host, value string) error {
	u := p.users[defaultUser].clone()
	before := u.credentials
	switch {
	case value == "":
		u.credentials = credentials{noPass: true}
	case value == standIn(p.history.version):
		return nil
	case value == standIn(p.history.version-1) && p.history.previous != nil:
		u.credentials = *p.history.previous
	case strings.HasPrefix(value, standInPrefix):
		return errors.New("that is what CONFIG GET shows instead of a password")
	default:
		u.credentials = credentials{passwords: []digest{hash(value)}}
	}
	if err := p.replace(u.seal()); err != nil {
		return err
	}
	p.history.previous = &before
	h.Post(func() { p.history.previous = nil })
	return nil
}
