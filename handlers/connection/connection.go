// Package connection serves the commands that concern a client's own
// connection: PING, ECHO, HELLO, SELECT, RESET, QUIT and CLIENT. It also limits
// the number of clients and how long they may be idle: see [Configure].
package connection

import (
	"errors"
	"fmt"
	"slices"

	"github.com/respmux/respmux/handlers/redisver"
	"github.com/respmux/respmux/router"
)

// Plugin returns the connection commands.
func Plugin() router.Plugin { return new(plugin) }

type plugin struct {
	host *router.Host
	admission
	idleTimeout
	pause
}

func (p *plugin) Install(r *router.Router) {
	r = r.Sub("", router.Yields())
	p.installLimits(r)
	r.Guard(p.guard)
	router.AddType(r, "protocol", parseProtocol)
	r = r.Sub("", router.Categories("connection"))
	p.installClient(r.Sub("client", router.Flags(router.NoScript|router.WhileLoading)))

	r = r.Sub("", router.Flags(router.Fast))
	r.Handle("ping [:message]", ping, router.Flags(router.Urgent|router.NotWhileStale), router.Summary("Check that the server answers."))
	r.Handle("echo :message", echo, router.Flags(router.WhileLoading), router.Summary("Return the message."))
	r.Handle("select :name", selectGroup, router.Flags(router.WhileLoading|router.SelectsGroup),
		router.Summary("Choose the connection's group, by name or index."))

	r = r.Sub("", router.Flags(router.NoAuth|router.NoScript|router.WhileLoading|router.WhileBusy))
	r.Handle("hello [:protover<protocol> [auth :username :password] [setname :clientname]]", hello,
		router.Flags(router.Urgent|router.Secret), router.Mismatch(badHelloOption),
		router.Summary("Choose the protocol, log in, and learn about the server."))
	if !slices.ContainsFunc(r.Routes(), func(route *router.Route) bool { return route.Name() == "auth" }) {
		r.Handle("auth :username-or-password [:password]", auth, router.Flags(router.Urgent|router.Secret|router.LogsIn),
			router.Mismatch(func([]byte) error { return router.ErrSyntax }), router.Summary("Log in."))
	}
	r.Handle("reset", reset, router.Flags(router.Immediate), router.Summary("Make the connection as it was when new."))
	r.Handle("quit [*ignored]", quit, router.Flags(router.Immediate), router.Summary("Close the connection."))
}

func (p *plugin) guard(c *router.Context) error {
	if len(p.extras) > 0 {
		if err := p.restrictExtra(c); err != nil {
			return err
		}
	}
	if p.paused != pauseNone {
		return p.postpone(c)
	}
	return nil
}

func ping(c *router.Context) error {
	if c.Conn().Protocol() == 2 && c.Conn().Kind() == router.SubscriberConn {
		c.Reply().Bulks([]byte("pong"), c.Bytes("message")) // shaped like a message
		return nil
	}
	if c.Has("message") {
		return echo(c)
	}
	c.Reply().Status("PONG")
	return nil
}

func echo(c *router.Context) error { return c.ReplyBulk(c.Bytes("message")) }

func selectGroup(c *router.Context) error {
	g, err := c.FindGroup(c.String("name"))
	if err != nil {
		return err
	}
	c.Conn().Select(g)
	return c.ReplyOK()
}

func reset(c *router.Context) error {
	conn := c.Conn()
	skipped := conn.DropsReply() && !router.State[replies](conn).off
	conn.Reset()
	if skipped {
		conn.DropReplies(1) // RESET ends CLIENT REPLY OFF, but SKIP still applies to it
	}
	c.Reply().Status("RESET")
	return nil
}

func quit(c *router.Context) error {
	c.Conn().Close()
	return c.ReplyOK()
}

func parseProtocol(word []byte) (int64, error) {
	version, err := router.ParseInt(word)
	if err != nil {
		return 0, errors.New("Protocol version is not an integer or out of range")
	}
	if version != 2 && version != 3 {
		return 0, router.Errorf("NOPROTO", "unsupported protocol version")
	}
	return version, nil
}

func badHelloOption(word []byte) error {
	if word == nil {
		return router.ErrSyntax
	}
	return fmt.Errorf("Syntax error in HELLO option '%.128s'", word)
}

func hello(c *router.Context) error {
	conn := c.Conn()
	if err := checkLabel("Client names", c.Bytes("clientname")); err != nil {
		return err
	}
	if c.Has("auth") {
		if err := logIn(c, c.String("username"), c.String("password")); err != nil {
			return err
		}
	}
	if conn.Restricted() {
		return router.Errorf("NOAUTH", "HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> "+
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
	}
	if c.Has("setname") {
		setLabel(conn, "name", c.String("clientname"))
	}
	conn.SetProtocol(int(c.IntOr("protover", int64(conn.Protocol()))))

	role := "master"
	for _, field := range c.Info("replication") {
		if field == [2]string{"role", "slave"} {
			role = "replica"
		}
	}
	mode := "standalone"
	if slices.Contains(c.Info("cluster"), [2]string{"cluster_enabled", "1"}) {
		mode = "cluster"
	}
	w := c.Reply()
	w.Map(7)
	w.String("server")
	w.String("redis")
	w.String("version")
	w.String(redisver.Version())
	w.String("proto")
	w.Int(int64(conn.Protocol()))
	w.String("id")
	w.Int(conn.ID())
	w.String("mode")
	w.String(mode)
	w.String("role")
	w.String(role)
	w.String("modules")
	w.Array(0)
	return nil
}
