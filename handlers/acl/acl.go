// Package acl makes clients log in, and limits what each user may do: AUTH, and
// ACL with Redis 7.0's rules for commands, keys and channels. Further rules give
// a user its groups:
//
//	group:GLOB   the groups whose names match
//	home:NAME    that group, which is also selected at login
//	allgroups    every group
//	resetgroups  forget the three rules above
//
// With none of them, the user "default" has every group, and any other user has
// only the group "default", and those that it names in rules such as +select|1.
//
// The checks come from what routes declare, so they cover any plugin's commands,
// however those are run. The program's own calls, through the server's Do, are
// not checked. Until it is configured the plugin lets everyone do everything.
package acl

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/respmux/respmux/router"
)

const defaultUser = "default"

// Plugin returns AUTH, the ACL commands and the checks. It takes over AUTH from
// package connection.
func Plugin() router.Plugin { return new(plugin) }

// Options say who may log in. Where they overlap, Password wins over Users, and
// Users over File.
type Options struct {
	// Password is the setting requirepass: the password of the user "default".
	Password string
	// FallbackPassword is that user's password only if neither Users nor File declares
	// the user. That is how a redis.conf's requirepass works.
	FallbackPassword string
	// Users maps each user's name to its rules, which spaces separate:
	//
	//	"shop": "on >s3cret home:shop ~* &* +@all -@admin"
	Users map[string]string
	// File is the setting aclfile: the path of a file with lines of the form
	// "user NAME RULES". It must exist. ACL LOAD and ACL SAVE use it.
	File string
	// AllDatabases lets a user that has no group rules use db1, db2 and so on, as in Redis.
	AllDatabases bool
}

// Configure returns a plugin that gives options to [Plugin], which must be
// installed too, before or after it. A bad rule stops the server's start.
//
//	r.Install(handlers.Standard()...)
//	r.Install(acl.Configure(acl.Options{Password: os.Getenv("CACHE_PASSWORD")}))
func Configure(options Options) router.Plugin {
	o := &configuration{users: maps.Clone(options.Users), file: options.File, allDatabases: options.AllDatabases}
	if password := cmp.Or(options.Password, options.FallbackPassword); password != "" {
		o.passwords, o.isFallback = []digest{hash(password)}, options.Password == ""
	}
	return o
}

type configuration struct {
	passwords    []digest
	isFallback   bool
	users        map[string]string
	file         string
	allDatabases bool
}

func (*configuration) Install(*router.Router) {}

func (o *configuration) Start(h *router.Host) error {
	if _, ok := router.FindPlugin[*plugin](h); !ok {
		return errors.New("Configure needs acl.Plugin, which is not installed")
	}
	if first, _ := router.FindPlugin[*configuration](h); first != o {
		return errors.New("Configure is installed twice")
	}
	return nil
}

var (
	_ router.Authenticator    = (*plugin)(nil)
	_ router.PasswordEnforcer = (*plugin)(nil)
	_ router.RightsInspector  = (*plugin)(nil)
	_ router.Starter          = (*plugin)(nil)
)

type plugin struct {
	host    *router.Host
	config  configuration
	known   vocabulary
	users   map[string]*user
	open    bool // the only user needs no password and may do anything
	exposed bool // every user must have a password
	log     denials

	passwordVersion int
	inFile          map[string]bool // the users that the file declared when it was last read or written
}

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	r.Guard(p.guard)
	r.OnConnect(p.logOut)
	r.OnReset(p.logOut)
	r.AddSetting(router.Setting{Name: "requirepass", Get: p.getPassword, Set: p.setPassword, Check: p.checkPassword})
	r.AddSetting(router.Setting{Name: "aclfile", Get: func(*router.Host) string { return p.config.file }})

	r = r.Sub("", router.Flags(router.NoScript|router.WhileLoading))
	handle := r.Handle
	if slices.ContainsFunc(r.Routes(), func(route *router.Route) bool { return route.Name() == "auth" }) {
		handle = r.Replace
	}
	handle("auth :username-or-password [:password]", p.auth, router.Categories("connection"),
		router.Flags(router.NoAuth|router.WhileBusy|router.Fast|router.Urgent|router.Secret|router.LogsIn),
		router.Mismatch(func([]byte) error { return router.ErrSyntax }), router.Summary("Log in."))
	p.installCommands(r.Sub("acl"))
}

// Start loads the users, unless RequirePasswords has already done so.
func (p *plugin) Start(h *router.Host) error {
	if p.users != nil {
		return nil
	}
	p.host, p.known = h, newVocabulary(h.Routes())
	if o, ok := router.FindPlugin[*configuration](h); ok {
		p.config, p.known.allDatabases = *o, o.allDatabases
	}
	return p.load()
}

// RequirePasswords implements [router.PasswordEnforcer].
func (p *plugin) RequirePasswords(h *router.Host) error {
	if err := p.Start(h); err != nil {
		return fmt.Errorf("the users cannot be loaded: %w", err)
	}
	p.exposed = true
	return checkPasswords(p.users)
}

func checkPasswords(users map[string]*user) error {
	for _, name := range slices.Sorted(maps.Keys(users)) {
		if users[name].isOpen() {
			return fmt.Errorf("the user '%s' needs no password", name)
		}
	}
	return nil
}

// commit replaces all the users, and applies the change to connected clients.
func (p *plugin) commit(users map[string]*user) error {
	if err := p.checkExposure(users); err != nil {
		return err
	}
	p.notePasswords(users[defaultUser])
	p.users = users
	p.noteOpen()
	p.refreshAll()
	return nil
}

// replace is commit for one new or changed user. Its cost does not depend on the
// number of users.
func (p *plugin) replace(u *user) error {
	if err := p.checkExposure(map[string]*user{u.name: u}); err != nil {
		return err
	}
	old := p.users[u.name]
	if u.name == defaultUser {
		p.notePasswords(u)
	}
	p.users[u.name] = u
	p.noteOpen()
	if old != nil {
		p.refreshAll()
	}
	return nil
}

// remove deletes users, none of which is the default one, and counts those that existed.
func (p *plugin) remove(names [][]byte) int {
	before := len(p.users)
	for _, name := range names {
		delete(p.users, string(name))
	}
	p.noteOpen()
	p.refreshAll()
	return before - len(p.users)
}

func (p *plugin) checkExposure(users map[string]*user) error {
	if !p.exposed {
		return nil
	}
	if err := checkPasswords(users); err != nil {
		return fmt.Errorf("other machines can reach this server, so it cannot be that %w", err)
	}
	return nil
}

func (p *plugin) noteOpen() {
	u := p.users[defaultUser]
	p.open = len(p.users) == 1 && u.isOpen() && u.unlimited
}

func (p *plugin) refreshAll() {
	for _, conn := range p.host.Conns() {
		p.refresh(conn)
	}
}
