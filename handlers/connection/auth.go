package connection

import (
	"errors"

	"github.com/respmux/respmux/router"
)

// logIn prefers a [router.Authenticator] to AUTH, since a called command cannot change the
// connection's group.
func logIn(c *router.Context, user, password string) error {
	if users, ok := router.FindPlugin[router.Authenticator](c.Host()); ok {
		return users.LogIn(c.Conn(), user, password)
	}
	_, err := c.Call("auth", user, password)
	return err
}

// auth answers as a Redis without passwords does, so that a client that always
// logs in can connect. A plugin that has users replaces the route.
func auth(c *router.Context) error {
	if !c.Has("password") {
		return errors.New("AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	}
	if c.String("username-or-password") != "default" {
		return router.Errorf("WRONGPASS", "invalid username-password pair or user is disabled.")
	}
	return c.ReplyOK()
}
