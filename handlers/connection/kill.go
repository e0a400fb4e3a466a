package connection

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/respmux/respmux/router"
)

// A filter reports whether CLIENT KILL may choose a client.
type filter func(*router.Conn) bool

func kill(c *router.Context) error {
	words := c.List("filters")
	if len(words) == 1 { // the old form: just an address
		if disconnect(c, []filter{fromAddr(string(words[0]))}) == 0 {
			return errors.New("No such client")
		}
		return c.ReplyOK()
	}
	var filters []filter
	skipMe := true
	for pair := range slices.Chunk(words, 2) {
		if len(pair) < 2 {
			return router.ErrSyntax
		}
		name, value := strings.ToLower(string(pair[0])), string(pair[1])
		if yes := strings.EqualFold(value, "yes"); name == "skipme" && (yes || strings.EqualFold(value, "no")) {
			skipMe = yes
			continue
		}
		f, err := parseFilter(c.Host(), name, value)
		if err != nil {
			return err
		}
		filters = append(filters, f)
	}
	if skipMe {
		filters = append(filters, func(conn *router.Conn) bool { return conn != c.Conn() })
	}
	return c.ReplyInt(disconnect(c, filters))
}

func parseFilter(h *router.Host, name, value string) (filter, error) {
	switch name {
	case "id":
		id, err := router.ParseInt([]byte(value))
		if err != nil || id < 1 {
			return nil, errors.New("client-id should be greater than 0")
		}
		return func(conn *router.Conn) bool { return conn.ID() == id }, nil
	case "type":
		wanted, err := parseClientType([]byte(value))
		return func(conn *router.Conn) bool { return typeOf(conn) == wanted }, err
	case "maxage":
		seconds, err := router.ParseInt([]byte(value))
		if err != nil {
			return nil, errors.New("maxage is not an integer or out of range")
		}
		if seconds < 1 {
			return nil, errors.New("maxage should be greater than 0")
		}
		return func(conn *router.Conn) bool { return conn.Stats().Age.Seconds() >= float64(seconds) }, nil
	case "addr":
		return fromAddr(value), nil
	case "laddr":
		return func(conn *router.Conn) bool { return conn.Stats().LocalAddr == value }, nil
	case "user":
		if users, ok := router.FindPlugin[router.Authenticator](h); ok && !users.HasUser(value) {
			return nil, fmt.Errorf("No such user '%.128s'", value)
		}
		return func(conn *router.Conn) bool { return conn.User() == value }, nil
	}
	return nil, router.ErrSyntax
}

func fromAddr(addr string) filter {
	return func(conn *router.Conn) bool { return conn.Stats().RemoteAddr == addr }
}

// disconnect closes the clients that pass every filter, and counts them. It skips the
// program's own in-process connections.
func disconnect(c *router.Context, filters []filter) (n int64) {
	for _, conn := range c.Host().Conns() {
		if conn.InProcess() || slices.ContainsFunc(filters, func(passes filter) bool { return !passes(conn) }) {
			continue
		}
		n++
		if conn == c.Conn() {
			conn.Close() // after this reply
		} else {
			conn.Kill()
		}
	}
	return n
}
