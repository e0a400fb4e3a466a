package dashboard

import (
	"cmp"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

// A refusal is an error with its HTTP status.
type refusal struct {
	status int
	text   string
}

func (r refusal) Error() string { return r.text }

var (
	errBusy     = refusal{http.StatusServiceUnavailable, "the server's consumer does not answer"}
	errLoading  = refusal{http.StatusServiceUnavailable, "the server is loading its data"}
	errLogin    = refusal{http.StatusUnauthorized, "log in with the name and password of one of the server's users"}
	errNotAdmin = refusal{http.StatusForbidden, "profiles are for users who may run CONFIG SET and use every group"}
	errExposed  = refusal{http.StatusForbidden, "the server has no password, and so serves nobody at an address beyond loopback"}
	errHost     = refusal{http.StatusForbidden, "this host name is not allowed; use localhost or an IP address"}
)

func mayView(c *router.Context) error {
	if err := c.Check("info"); err != nil {
		return refusal{http.StatusForbidden, "this is for users who may run INFO: " + err.Error()}
	}
	// A user whose isolated home has been dropped since its login must not be shown the whole server.
	if rights := c.Conn().Rights(); rights != nil && rights.Home != "" {
		if _, err := c.FindGroup(rights.Home); err != nil {
			return refusal{http.StatusForbidden, "the user's home group is missing"}
		}
	}
	return nil
}

func mayProfile(c *router.Context) error {
	// No group's name has a space, so only a right to all of them covers this one.
	if c.Check("config", "set", "maxmemory", "0") != nil || c.Conn().CheckGroup("every group") != nil {
		return errNotAdmin
	}
	return nil
}

// A visit is one HTTP request's connection to the server.
type visit struct {
	*Dashboard
	request   *http.Request
	visitor   *router.Visitor // the consumer's; nil until it is first needed
	hasPosted bool
}

// onConsumer runs fn there, and returns its error. If it gives up waiting, fn may
// still run, so the caller must not then read what fn writes.
func (v *visit) onConsumer(fn func() error) error {
	timeout := time.After(v.options.Timeout)
	select {
	case v.posts <- struct{}{}:
	case <-timeout:
		return errBusy
	case <-v.request.Context().Done():
		return errBusy
	}
	done := make(chan error, 1)
	v.host.Post(func() {
		<-v.posts
		err := errors.New("internal error")
		defer func() { done <- err }()
		err = fn()
	})
	v.hasPosted = true
	select {
	case err := <-done:
		return err
	case <-timeout:
	case <-v.request.Context().Done():
	}
	return errBusy
}

// do runs fn on the consumer, as the request's user.
func (v *visit) do(fn func(*router.Context) error) error {
	remote := v.request.RemoteAddr
	return v.onConsumer(func() error {
		if v.visitor == nil {
			v.visitor = v.host.OpenVisitor(remote)
		}
		return v.visitor.Do(fn)
	})
}

func (v *visit) end() {
	if !v.hasPosted {
		return
	}
	v.host.Post(func() {
		if v.visitor != nil {
			v.visitor.Close()
			v.visitor = nil
		}
	})
}

// logIn admits the request, or says why not. The server's own AUTH and guards
// decide, so the dashboard knows nothing of passwords.
func (v *visit) logIn(loopback bool, may func(*router.Context) error) error {
	if loopback && !v.isLocalName(v.request.Host) {
		return errHost
	}
	user, password, given := v.request.BasicAuth()
	return v.do(func(c *router.Context) error {
		// Start has checked this too, but a password can be removed at any time.
		if !loopback && !v.options.Unprotected && (mayView(c) == nil || may(c) == nil) {
			return errExposed
		}
		if !given {
			if may(c) != nil {
				return errLogin
			}
			return nil
		}
		if _, err := c.Call("auth", cmp.Or(user, "default"), password); err != nil {
			return errLogin
		}
		return may(c)
	})
}

// isLocalName reports whether a Host header is one that no stranger's DNS controls.
func (d *Dashboard) isLocalName(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	is := func(name string) bool { return strings.EqualFold(name, host) }
	return is("localhost") || slices.ContainsFunc(d.options.Hosts, is)
}
