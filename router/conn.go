package router

import (
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// A Conn is one client's connection. Its methods are for the consumer
// goroutine. A plugin may keep it until [Router.OnDisconnect]; after that,
// pushing to it and closing it do nothing.
type Conn struct {
	host    *Host
	link    dispatch.Link
	splicer dispatch.Splicer // link, or nil
	out     *[]byte
	id      int64

	dialect Dialect
	resp3   bool
	closing bool // it runs no more commands
	closed  bool
	inTurn  bool
	behind  bool // its next command waits for a parked one

	restricted bool // it has yet to log in
	noTouch    bool
	dropping   int  // replies to drop; negative for all
	keepReply  bool // that of the running command counts among them, but is sent

	selected *tenant
	named    *tenant // the group that it named last, to save a look-up
	user     string
	rights   *Rights
	divert   func(c *Context, refusal error) error
	kind     ConnKind
	labels   map[string]string
	state    []any

	opened, active dispatch.Time
	last           *Route
	maxReply       int
	maxOutput      int // the length of out at which its turn ends

	running   *Context // its command that is running or suspended
	writing   bool     // a reply is half written, so pushes go to later
	streaming bool     // likewise, by Context.Stream
	later     []byte
	overlap   overlap

	charged, joinedAs *tenant // see quota.go; the second is what it had selected then
	holds             int     // bytes that plugins have charged it for
	delayedPushes     int     // how many of those are for later, and for the pushes of its slots
	pinned            bool    // see dispatch.Link.Pin

	parked   *task // that runs its command
	corkedBy *task // the latest to do so
	pushedTo bool  // it is in parking.pushedTo
}

// ID returns a number that no other connection to this server has had.
func (cn *Conn) ID() int64 { return cn.id }

// Dialect returns the dialect of the listener that the client connected to.
func (cn *Conn) Dialect() Dialect { return cn.dialect }

// InProcess reports whether the client is this program itself, through the
// server's Do, and so has no socket.
func (cn *Conn) InProcess() bool { return cn.link.Peer().Network == "" }

// Protocol returns 2 or 3.
func (cn *Conn) Protocol() int {
	if cn.resp3 {
		return 3
	}
	return 2
}

// SetProtocol chooses RESP3 if version is 3, and otherwise RESP2.
func (cn *Conn) SetProtocol(version int) { cn.resp3 = version == 3 }

// Selected returns the connection's selected group. It may have been dropped.
func (cn *Conn) Selected() *groups.Group { return cn.selected.group }

// Select makes g the group of the commands that do not name one.
func (cn *Conn) Select(g *groups.Group) {
	if !g.Dropped() {
		cn.selected = cn.host.tenants[g.Name()]
	}
}

// A ConnKind says what a connection is used for. A plugin may define its own.
type ConnKind string

// The kinds of connection that the built-in plugins know.
const (
	NormalConn     ConnKind = ""        // sends commands and reads their replies
	SubscriberConn ConnKind = "pubsub"  // has at least one subscription
	MonitorConn    ConnKind = "monitor" // is sent the commands that the server runs
	ReplicaConn    ConnKind = "replica" // is a replica of this server
	PrimaryConn    ConnKind = "master"  // carries the commands of this server's primary
)

// kindLabel is the label that stands for the connection's kind.
const kindLabel = "type"

// Kind returns what SetKind stored, or [NormalConn].
func (cn *Conn) Kind() ConnKind { return cn.kind }

// SetKind tells other plugins what the connection is used for. For example, only a
// [NormalConn] is closed for being idle.
func (cn *Conn) SetKind(kind ConnKind) { cn.kind = kind }

// Label returns what SetLabel stored, or "".
func (cn *Conn) Label(name string) string {
	if name == kindLabel {
		return string(cn.kind)
	}
	return cn.labels[name]
}

// SetLabel attaches text to the connection; "" removes it. CLIENT LIST shows
// the labels that are named as its fields are, such as "name", "sub" or "multi".
// The label "type" is the connection's [Conn.Kind].
func (cn *Conn) SetLabel(name, value string) {
	if name == kindLabel {
		cn.kind = ConnKind(value)
		return
	}
	if value == "" {
		delete(cn.labels, name)
		return
	}
	if cn.labels == nil {
		cn.labels = map[string]string{}
	}
	cn.labels[name] = value
}

// State returns the connection's own value of type T, which begins as the zero
// T. A plugin keeps what it knows of a connection in a private type:
//
//	router.State[quota](c.Conn()).used++
func State[T any](cn *Conn) *T {
	for _, v := range cn.state {
		if p, ok := v.(*T); ok {
			return p
		}
	}
	p := new(T)
	cn.state = append(cn.state, p)
	return p
}

// Divert sends the connection's commands to fn instead of their handlers, until
// it is called with nil; MULTI queues commands this way. Fn replies as a handler
// does. Refusal is nil unless the command is unknown, has the wrong number of
// words, or failed a guard. A route flagged [Immediate] is diverted only if it
// is refused.
func (cn *Conn) Divert(fn func(c *Context, refusal error) error) { cn.divert = fn }

// Reset makes the connection as it was when new, but for what plugins keep in
// [State]: they clear that in [Router.OnReset].
func (cn *Conn) Reset() {
	cn.resp3, cn.divert = false, nil
	cn.DropReplies(0)
	cn.Select(cn.host.groups.Default())
	cn.SetLabel("name", "")
	cn.host.notify(cn.host.hooks.reset, cn)
}

// SetNoTouch says whether the client's commands leave the idle times of keys, and their places in
// the order of eviction, as they are. [cache.Cache.Touch] still counts as a use.
func (cn *Conn) SetNoTouch(on bool) {
	cn.noTouch = on
	if c := cn.host.current; c != nil && c.conn == cn {
		private.Of[cache.Pool]().SetTouching(cn.host.pool, !on)
	}
}

// NoTouch returns what was given to SetNoTouch.
func (cn *Conn) NoTouch() bool { return cn.noTouch }

// SetNoEvict says whether the client is spared when clients together hold too much memory. It is
// then disconnected only if no other could be. Its own output limit still holds.
func (cn *Conn) SetNoEvict(on bool) { cn.link.Spare(on) }

// Suspended returns a copy of the command that the client is waiting in, or nil.
func (cn *Conn) Suspended() *Command {
	if cn.running == nil || cn.running.suspension == nil {
		return nil
	}
	return cn.running.Command()
}

// Close disconnects the client once the current command has been answered and
// its output has been sent. Commands that it sent after that one are dropped.
func (cn *Conn) Close() {
	switch c := cn.host.current; {
	case cn.closing:
	case c != nil && c.conn == cn && c.slot != nil && c.admitted:
		cn.overlap.closes = true
	default:
		cn.link.Close()
	}
	cn.closing = true
}

// Kill disconnects the client at once, dropping output that it has not read.
func (cn *Conn) Kill() {
	if !cn.closed {
		cn.closing = true
		cn.link.Kill()
	}
}

// ConnStats describes a connection at one moment.
type ConnStats struct {
	// Network is "tcp" or "unix". It and the addresses are empty in process.
	Network, RemoteAddr, LocalAddr string
	// FD is the socket's descriptor, or -1.
	FD int
	// Age is the time since it connected, and Idle since its last command.
	Age, Idle time.Duration
	// PendingIn counts bytes not yet run, and PendingOut bytes not yet sent.
	PendingIn, PendingOut int
	// Held counts what plugins hold for it: see [Conn.Charge].
	Held int
	// Last is the route of its latest command, or nil.
	Last *Route
	// Waiting reports whether that command is suspended.
	Waiting bool
	// Postponed reports whether it waits for the guards to let it run, as in a pause.
	Postponed bool
}

// Stats describes the connection.
func (cn *Conn) Stats() ConnStats {
	peer, now := cn.link.Peer(), cn.host.now
	in, out := cn.link.Pending()
	if cn.parked != nil || cn.behind {
		cn.active = now
	}
	return ConnStats{
		Network: peer.Network, RemoteAddr: peer.Remote, LocalAddr: peer.Local, FD: peer.FD,
		Age: now.Sub(cn.opened), Idle: now.Sub(cn.active),
		PendingIn: in, PendingOut: out + len(cn.later), Held: cn.holds,
		Last: cn.last, Waiting: cn.running != nil && cn.running.suspension != nil || len(cn.overlap.slots) > 0, Postponed: cn.isPostponed(),
	}
}
