package acl

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/atomicfile"
)

func (p *plugin) withFile(action func() error) router.Handler {
	return func(c *router.Context) error {
		if p.config.file == "" {
			return errors.New("This instance is not configured to use an ACL file. Name one with the setting aclfile.")
		}
		if err := action(); err != nil {
			return err
		}
		return c.ReplyOK()
	}
}

// load replaces the users with those that are declared, or changes nothing. A
// default user that is not declared stays as it is, so that loading a file never
// takes its password away.
func (p *plugin) load() error {
	users := map[string]*user{}
	if p.config.file != "" {
		if err := p.readFile(users); err != nil {
			return err
		}
	}
	inFile := namesOf(users)
	for _, name := range slices.Sorted(maps.Keys(p.config.users)) {
		if inFile[name] {
			p.host.Logger().Warn("the ACL file's line for a user is ignored, since the configuration declares that user too; remove one of the two",
				zap.String("user", name), zap.String("file", p.config.file))
		}
		if err := p.declare(users, name, splitWords(p.config.users[name])); err != nil {
			return err
		}
	}
	u := cmp.Or(users[defaultUser], p.users[defaultUser], newDefaultUser())
	if u != p.users[defaultUser] {
		p.giveConfiguredPassword(u, users[defaultUser] != nil)
		u.seal()
	}
	users[defaultUser] = u
	if err := p.commit(users); err != nil {
		return err
	}
	p.inFile = inFile
	return nil
}

func namesOf(users map[string]*user) map[string]bool {
	names := map[string]bool{}
	for name := range users {
		names[name] = true
	}
	return names
}

// giveConfiguredPassword applies requirepass to a new default user.
func (p *plugin) giveConfiguredPassword(u *user, isDeclared bool) {
	switch passwords := p.config.passwords; {
	case passwords == nil:
	case !isDeclared || !p.config.isFallback:
		u.credentials = credentials{passwords: passwords}
	case !slices.Contains(u.passwords, passwords[0]):
		p.host.Logger().Warn("requirepass is ignored, as in Redis, since the user 'default' is declared; give that user the password, or remove its line",
			zap.Bool("needs_password", !u.noPass))
	}
}

func (p *plugin) declare(users map[string]*user, name string, rules []string) error {
	if err := checkUserName(name); err != nil {
		return fmt.Errorf("user %q: %w", name, err)
	}
	u, bad := newUser(name).with(rules, p.known)
	if bad != nil {
		return fmt.Errorf("user %q: %w", name, bad)
	}
	users[name] = u
	return nil
}

func (p *plugin) readFile(users map[string]*user) error {
	data, err := os.ReadFile(p.config.file)
	if err != nil {
		return fmt.Errorf("cannot read the ACL file: %w", err)
	}
	for i, line := range strings.Split(decodeText(data), "\n") {
		switch words := splitWords(line); {
		case len(words) == 0 || words[0][0] == '#':
		case len(words) < 2 || !strings.EqualFold(words[0], "user"):
			err = errors.New("a line must have the form: user NAME RULES")
		case users[words[1]] != nil:
			err = fmt.Errorf("user %q is declared twice", words[1])
		default:
			if err = p.declare(users, words[1], words[2:]); !utf8.ValidString(line) { // a rule may mean such bytes
				p.host.Logger().Warn("a line of the ACL file is not UTF-8, and is taken byte for byte; if it is text, save the file as UTF-8",
					zap.String("file", p.config.file), zap.Int("line", i+1))
			}
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %w", p.config.file, i+1, err)
		}
	}
	return nil
}

// decodeText undoes what editors do to a file: a byte-order mark, UTF-16, and
// other systems' line endings.
func decodeText(data []byte) string {
	text := string(data)
	for mark, order := range map[string]binary.ByteOrder{"\xff\xfe": binary.LittleEndian, "\xfe\xff": binary.BigEndian} {
		if bytes.HasPrefix(data, []byte(mark)) {
			units := make([]uint16, len(data)/2)
			for i := range units {
				units[i] = order.Uint16(data[2*i:])
			}
			text = string(utf16.Decode(units))
		}
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(text, "\ufeff"))
}

// save replaces the file in one step, with one that only its owner can read.
func (p *plugin) save() error {
	lines := p.lines(func() {}) // not parked, or a save that began later could be overwritten
	err := atomicfile.WritePrivate(p.config.file, []byte(strings.Join(lines, "\n")+"\n"))
	if err != nil {
		return fmt.Errorf("cannot save the ACL file: %w", err)
	}
	p.inFile = namesOf(p.users)
	return nil
}
