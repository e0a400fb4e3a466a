package acl

import (
	"errors"
	"fmt"

	"github.com/respmux/respmux/router"
)

var (
	errNoAuth    = router.Errorf("NOAUTH", "Authentication required.")
	errWrongPass = router.Errorf("WRONGPASS", "invalid username-password pair or user is disabled.")
)

// A session is what the plugin keeps for one connection.
type session struct {
	user *user // nil for the program's own calls
	// loggedIn is also set for a client that connected while no password was needed. As in
	// Redis, setting a password later does not log it out.
	loggedIn bool
}

func (p *plugin) guard(c *router.Context) error {
	if p.open || c.Route().Is(router.NoAuth) {
		return nil
	}
	if c.Conn().Restricted() {
		return errNoAuth
	}
	u := router.State[session](c.Conn()).user
	if u == nil || u.unlimited {
		return nil
	}
	d := u.check(c, c.Dialect())
	if d.reason != allowed {
		p.log.add(c.Now(), c.Conn(), u.name, contextOf(c), d)
	}
	return d.err()
}

var _ router.PermissionChecker = (*plugin)(nil)

// Permits implements [router.PermissionChecker].
func (p *plugin) Permits(c *router.Context, cmd *router.Command) bool {
	u := router.State[session](c.Conn()).user
	if p.open || u == nil || u.unlimited {
		return true
	}
	return u.checkWithGroup(cmd, router.RedisDialect, c.Host(), c.Group().Name()).reason == allowed
}

func (p *plugin) auth(c *router.Context) error {
	name, password := c.String("username-or-password"), c.String("password")
	if !c.Has("password") {
		name, password = defaultUser, name
		if p.users[defaultUser].noPass {
			return errors.New("AUTH <password> called without any password configured for the default user. " +
				"Are you sure your configuration is correct?")
		}
	}
	if err := p.LogIn(c.Conn(), name, password); err != nil {
		return err
	}
	return c.ReplyOK()
}

// LogIn, HasUser and IsAdmin implement [router.Authenticator].
func (p *plugin) LogIn(conn *router.Conn, name, password string) error {
	u := p.users[name]
	if !u.accepts(password) {
		if u == nil {
			name = "(unknown)" // it may be a password in the wrong place
		}
		p.log.add(p.host.Now(), conn, name, "toplevel", denial{deniedLogin, "AUTH"})
		return errWrongPass
	}
	if err := p.selectHomeGroup(conn, u); err != nil {
		return err
	}
	p.bind(conn, session{u, true})
	return nil
}

func (p *plugin) HasUser(name string) bool { return p.users[name] != nil }

func (p *plugin) IsAdmin(conn *router.Conn) bool {
	u := router.State[session](conn).user
	return u == nil || !conn.Restricted() && u.mayAdminister(p.host.Routes())
}

func (p *plugin) selectHomeGroup(conn *router.Conn, u *user) error {
	if u.home == "" {
		return nil
	}
	g, err := p.host.Groups().Find(u.home)
	if err != nil {
		return fmt.Errorf("the user's home group is missing: %w", err)
	}
	conn.Select(g)
	return nil
}

// logOut makes a client the default user, if that needs no password.
func (p *plugin) logOut(conn *router.Conn) {
	if conn.InProcess() {
		return
	}
	u := p.users[defaultUser]
	p.bind(conn, session{u, u.isOpen()})
	if u.isOpen() {
		_ = p.selectHomeGroup(conn, u) // there is no command to fail: the client stays in the default group
	}
}

func (p *plugin) bind(conn *router.Conn, s session) {
	*router.State[session](conn) = s
	conn.SetUser(s.user.name, s.user.rights)
	conn.Restrict(!s.loggedIn && !s.user.isOpen())
}

// refresh brings a client up to date after its user has been changed or deleted.
func (p *plugin) refresh(conn *router.Conn) {
	s := *router.State[session](conn)
	if s.user == nil || s.user == p.users[s.user.name] {
		return
	}
	now := p.users[s.user.name]
	if now == nil {
		now = newUser(s.user.name).seal() // for the rest of a transaction
		p.bind(conn, session{now, true})
		p.disconnect(conn)
		return
	}
	p.bind(conn, session{now, s.loggedIn})

	if conn.Kind() != router.NormalConn && (conn.Restricted() || !p.mayKeepListening(conn, now)) {
		p.disconnect(conn)
	}
	if cmd := conn.Suspended(); cmd != nil {
		if conn.Restricted() {
			conn.Unblock(errNoAuth)
		} else if err := now.checkWithGroup(cmd, conn.Dialect(), p.host, conn.Selected().Name()).err(); err != nil {
			conn.Unblock(err)
		}
	}
}

// mayKeepListening reports whether a client may still have what it is being sent.
func (p *plugin) mayKeepListening(conn *router.Conn, u *user) bool {
	if conn.Kind() == router.MonitorConn {
		monitor := p.host.Parse(router.RedisDialect, [][]byte{[]byte("monitor")})
		return u.check(monitor, router.RedisDialect).reason == allowed
	}
	pubsub, ok := router.FindPlugin[router.SubscriptionChecker](p.host)
	return !ok || pubsub.CheckSubscriptions(conn) == nil
}

func (p *plugin) disconnect(conn *router.Conn) {
	if c := p.host.Current(); c != nil && c.Conn() == conn {
		conn.Close() // after this reply
	} else {
		conn.Kill()
	}
}
