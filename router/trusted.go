package router

import (
	"math"

	"github.com/respmux/respmux/groups"
)

// A TrustedConn is a connection with no socket, through which a plugin runs
// commands that have been judged elsewhere, such as those of a replica's primary.
// It is listed, and can be killed, like any other. Use it on the consumer. For a
// client that has to log in, see [Visitor].
type TrustedConn struct {
	conn  *Conn
	reply []byte
}

// OpenTrusted opens a connection in the Redis dialect, on behalf of the TCP peer at
// remoteAddr. OnClose is called, as a unit of its own, once it has been closed or
// killed. It is not admitted or logged in, so [Router.OnConnect] and
// [Router.OnDisconnect] are not told of it.
func (h *Host) OpenTrusted(remoteAddr string, onClose func()) *TrustedConn {
	h.lastID++
	link := &nullLink{remote: remoteAddr}
	cn := &Conn{
		host: h, link: link, out: &link.out, id: h.lastID, user: "(trusted)", dialect: RedisDialect,
		selected: h.tenants[groups.DefaultName], opened: h.now, active: h.now, maxReply: math.MaxInt / 2,
	}
	link.close = func() {
		cn.closed = true
		delete(h.conns, cn.id)
		h.Post(onClose)
	}
	h.conns[cn.id] = cn
	return &TrustedConn{conn: cn}
}

// Conn returns the connection.
func (t *TrustedConn) Conn() *Conn { return t.conn }

// Run runs a command's handler as part of the current unit of work, and returns
// its error; any other reply is dropped. Guards and middleware are passed over,
// and the command cannot wait.
func (t *TrustedConn) Run(cmd *Command) error {
	const maxKept = 64 << 10
	h := t.conn.host
	outer, c := h.newContext(t.conn, cmd.form, &cmd.req), h.newContext(t.conn, cmd.form, &cmd.req)
	defer h.recycle(outer)
	t.reply = t.reply[:0]
	if cap(t.reply) > maxKept {
		t.reply = nil
	}
	c.parent, c.depth, c.admitted = outer, 1, true
	c.w.begin(&t.reply, t.conn.maxReply, false)
	start := h.monotonic()
	t.conn.last, t.conn.active = cmd.form.route, start
	err := c.invokeSafely(runHandler)
	c.took = h.monotonic().Sub(start)
	c.finish(err)
	return err
}

func runHandler(c *Context) error {
	if c.req.Err != nil {
		return c.req.Err
	}
	if c.form.route.grouped {
		if err := c.resolveGroup(); err != nil {
			return err
		}
	}
	return c.form.route.handler(c)
}
