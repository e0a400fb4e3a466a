package router

// This file has the connections that a plugin opens, which have no socket.

import (
	"math"

	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// A Visitor is a client that a plugin brings in by another protocol, such as
// HTTP. It is a connection in the Redis dialect like any other, and no more
// trusted: plugins see it come and go, it logs in by calling AUTH, and the guards
// judge what it calls. Use it on the consumer, between commands. For commands that
// must not be judged, see [TrustedConn].
type Visitor struct{ session dispatch.Session }

// OpenVisitor opens a connection for a client at a TCP address. The caller must close it.
func (h *Host) OpenVisitor(remoteAddr string) *Visitor {
	return &Visitor{engine{h, h.table}.Open(&nullLink{remote: remoteAddr, close: func() {}})}
}

// Do calls fn with a Context of the visitor's, and returns its error. Fn itself
// passes no guard: it asks with [Context.Check] or [Context.Call]. It cannot
// wait, and does not reply.
func (v *Visitor) Do(fn func(c *Context) error) error {
	s, _ := v.session.(session)
	s.maxReply, *s.out = math.MaxInt/2, nil
	cmd := s.host.Parse(RedisDialect, [][]byte{{}})
	outer := Context{host: s.host, conn: s.Conn, form: cmd.form, req: &cmd.req}
	c := outer
	c.parent = &outer
	c.w.begin(s.host.meter, s.out, s.maxReply, true)
	return c.invoke(fn)
}

// Close ends the connection. It must be called once.
func (v *Visitor) Close() { v.session.Close() }

// A nullLink stands in for the executor's side of a connection that has no
// socket. What is pushed to it is dropped.
type nullLink struct {
	remote string
	close  func()
	out    []byte
}

func (l *nullLink) Peer() dispatch.Peer {
	return dispatch.Peer{Dialect: dispatch.RedisDialect, Network: "tcp", Remote: l.remote, FD: -1}
}

func (l *nullLink) Output() *[]byte            { return &l.out }
func (l *nullLink) Flush()                     { l.out = nil }
func (l *nullLink) Close()                     { l.close() }
func (l *nullLink) Kill()                      { l.close() }
func (*nullLink) Resume()                      {}
func (*nullLink) SetAccount(*dispatch.Account) {}
func (*nullLink) Charge(int)                   {}
func (*nullLink) WasCut() bool                 { return false }
func (*nullLink) Retry()                       {}
func (*nullLink) Cork()                        {}
func (*nullLink) Uncork()                      {}
func (*nullLink) Restrict(bool)                {}
func (*nullLink) Pin(bool)                     {}
func (*nullLink) Owe(bool)                     {}
func (*nullLink) Spare(bool)                   {}
func (*nullLink) Overdrawn() bool              { return false }
func (*nullLink) Unread() bool                 { return false }
func (*nullLink) Gone() bool                   { return false }
func (*nullLink) Pending() (in, out int)       { return 0, 0 }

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
	c.w.begin(h.meter, &t.reply, t.conn.maxReply, false)
	start := h.monotonic()
	t.conn.last, t.conn.active = cmd.form.route, start
	c.keepWholeUnlessYielding()
	err := c.invokeSafely(runHandler)
	c.took += h.monotonic().Sub(start)
	c.endCommand(err)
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
