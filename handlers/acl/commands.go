package acl

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

func (p *plugin) installCommands(r *router.Router) {
	r.Handle("whoami", func(c *router.Context) error { return c.ReplyString(c.Conn().User()) }, router.Summary("Name the connection's user."))
	r.Handle("cat [:category]", p.categories, router.Summary("Name the categories, or the commands in one."))
	r.Handle("genpass [:bits<int>]", generatePassword, router.Summary("Make a random password."))

	r = r.Sub("", router.Flags(router.Admin))
	r.Handle("setuser :username [*rules]", p.setUser, router.Flags(router.Secret), router.Summary("Make or change a user, by all the rules or none."))
	r.Handle("getuser :username", p.getUser, router.Summary("Describe a user."))
	r.Handle("deluser *usernames", p.deleteUsers, router.Summary("Remove users, and disconnect their clients."))
	r.Handle("users", func(c *router.Context) error { return replyStrings(c, slices.Sorted(maps.Keys(p.users))) }, router.Summary("Name the users."))
	r.Handle("list", func(c *router.Context) error { return replyStrings(c, p.lines(c.Yield)) }, router.Summary("Show each user's rules."))
	r.Handle("dryrun :username *command", p.dryRun, router.Flags(router.Secret), router.Summary("Tell whether a user may run a command."))
	r.Handle("log [:count<int>]", p.log.show, router.Summary("Show the latest refusals."))
	r.Handle("log reset", p.log.reset, router.Summary("Forget the refusals so far."))
	r.Handle("load", p.withFile(p.load), router.Summary("Replace the users with those of the ACL file."))
	r.Handle("save", p.withFile(p.save), router.Summary("Write the users to the ACL file."))
}

func replyStrings(c *router.Context, values []string) error {
	c.Reply().Strings(values...)
	return nil
}

// lines describes the users as they are now, whatever changes while it yields.
func (p *plugin) lines(yield func()) (lines []string) {
	users := slices.SortedFunc(maps.Values(p.users), func(a, b *user) int {
		yield()
		return strings.Compare(a.name, b.name)
	})
	for _, u := range users {
		lines = append(lines, u.String())
		yield()
	}
	return lines
}

func (p *plugin) categories(c *router.Context) error {
	if !c.Has("category") {
		return replyStrings(c, p.known.categories)
	}
	category := strings.ToLower(c.String("category"))
	if !slices.Contains(p.known.categories, category) {
		return fmt.Errorf("Unknown category '%.128s'", c.Bytes("category"))
	}
	var names []string
	for _, route := range c.Host().Routes() {
		if route.Name() != "" && slices.Contains(route.Categories(), category) {
			names = appendNew(names, route.Name())
		}
	}
	return replyStrings(c, names)
}

func generatePassword(c *router.Context) error {
	bits := c.IntOr("bits", 256)
	if bits < 1 || bits > 4096 {
		return errors.New("ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096")
	}
	random := make([]byte, (bits+7)/8)
	if _, err := rand.Read(random); err != nil {
		return err
	}
	return c.ReplyString(hex.EncodeToString(random)[:(bits+3)/4])
}

func (p *plugin) setUser(c *router.Context) error {
	name := c.String("username")
	if err := checkUserName(name); err != nil {
		return err
	}
	var rules []string
	for _, rule := range c.List("rules") {
		rules = append(rules, string(rule))
	}
	u, bad := cmp.Or(p.users[name], newUser(name)).with(rules, p.known)
	if bad != nil {
		return fmt.Errorf("Error in ACL SETUSER modifier '%s': %w", bad.shown(), bad.err)
	}
	if err := p.replace(u); err != nil {
		return err
	}
	return c.ReplyOK()
}

func (p *plugin) getUser(c *router.Context) error {
	u, w := p.users[c.String("username")], c.Reply()
	if u == nil {
		return c.ReplyNull()
	}
	field := func(name string, words ...string) {
		w.String(name)
		w.String(strings.Join(words, " "))
	}
	describe := func(s *selector) {
		field("commands", s.commandRules()...)
		field("keys", s.keyRules()...)
		field("channels", prefixed("&", s.channels)...)
	}
	w.Map(8)
	w.String("flags")
	w.Set(len(u.flags()))
	for _, flag := range u.flags() {
		w.String(flag)
	}
	w.String("passwords")
	w.Strings(u.digests()...)
	describe(&u.selectors[0])
	w.String("selectors")
	w.Array(len(u.selectors) - 1)
	for _, s := range u.selectors[1:] {
		w.Map(3)
		describe(&s)
	}
	field("groups", u.groupRules()...)
	field("home", u.home)
	return nil
}

func (p *plugin) deleteUsers(c *router.Context) error {
	names := c.List("usernames")
	for _, name := range names {
		if string(name) == defaultUser {
			return errors.New("The 'default' user cannot be removed")
		}
	}
	return c.ReplyInt(int64(p.remove(names)))
}

// dryRun judges a command in the caller's dialect, as if the user had just logged in.
func (p *plugin) dryRun(c *router.Context) error {
	u, words := p.users[c.String("username")], c.List("command")
	if u == nil {
		return fmt.Errorf("User '%.128s' not found", c.Bytes("username"))
	}
	cmd := c.Host().Parse(c.Dialect(), words)
	if err := cmd.Refusal(); err != nil && cmd.Route().Name() == "" {
		return fmt.Errorf("Command '%.128s' not found", words[0])
	} else if err != nil {
		return err
	}
	switch d := u.checkWithGroup(cmd, c.Dialect(), c.Host(), cmp.Or(u.home, groups.DefaultName)); d.kind() {
	case "":
		return c.ReplyOK()
	case "command":
		return c.ReplyString(fmt.Sprintf("This user has no permissions to run the '%s' command", d.object))
	default:
		return c.ReplyString(fmt.Sprintf("This user has no permissions to access the '%s' %s", d.object, d.kind()))
	}
}
