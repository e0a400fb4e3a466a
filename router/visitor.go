package router

import (
	"math"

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
	c.w.begin(s.out, s.maxReply, true)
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

func (l *nullLink) Output() *[]byte      { return &l.out }
func (l *nullLink) Flush()               { l.out = nil }
func (l *nullLink) Close()               { l.close() }
func (l *nullLink) Kill()                { l.close() }
func (*nullLink) Resume()                {}
func (*nullLink) Restrict(bool)          {}
func (*nullLink) Overdrawn() bool        { return false }
func (*nullLink) Gone() bool             { return false }
func (*nullLink) Pending() (in, out int) { return 0, 0 }
