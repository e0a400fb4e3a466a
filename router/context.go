package router

import (
	"slices"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
)

// A Context is one command as it runs: its parameters, its group, its client
// and its reply. It belongs to the consumer goroutine, and is reused once the
// command has finished.
type Context struct {
	host   *Host
	conn   *Conn
	req    *request
	form   *form
	tenant *tenant // nil until the group is resolved
	w      Writer

	parent   *Context // the command that runs this one
	depth    int
	protocol int   // fixed for a captured reply; otherwise 0, and the client's
	admitted bool  // passed the guards, and was not diverted
	refused  error // why a cache would not let it write

	began       *tenant      // the group that it resolved first
	overdrew    *cache.Cache // the latest cache that it has overdrawn
	firstWrite  *Route       // of the commands that it has run
	roomChecked bool         // see CheckRoom

	invocation invocation
	suspension *Suspension
	took       time.Duration
	lists      [][]byte // backs the results of List and Keys
	captured   []byte
}

// Route returns the route that the command matched.
func (c *Context) Route() *Route { return c.form.route }

// Is is like [Route.Is], but also has the flags that depend on the command: EXEC
// has those of its queue, and a script those that it declares. See [FlagsFrom].
func (c *Context) Is(flags Flag) bool {
	route := c.form.route
	all := route.flags
	if route.flagsFrom != nil && c.req.Err == nil {
		all |= route.flagsFrom(c)
	}
	if all&Write != 0 || route.Is(Runner) && all&ReadOnly == 0 {
		all |= MayReplicate
	}
	return all&flags != 0
}

// Dialect returns the dialect that the command is written in.
func (c *Context) Dialect() Dialect { return c.form.dialect }

// Conn returns the connection that sent the command.
func (c *Context) Conn() *Conn { return c.conn }

// Host returns the server that runs the command.
func (c *Context) Host() *Host { return c.host }

// Parent returns the command that runs this one, such as EXEC or a handler that
// used [Context.Call]. It is nil for a command that came from the client.
func (c *Context) Parent() *Context { return c.parent }

// Now returns the time by the server's clock, to the millisecond. It stands
// still for the length of a command.
func (c *Context) Now() time.Time { return c.host.Now() }

// Group returns the group that the command named with :group, or else the one
// that the connection has selected. If that has been dropped, or the user may
// not use it, Group does not return: the command ends with an error.
func (c *Context) Group() *groups.Group {
	if c.tenant == nil || c.tenant.group.Dropped() {
		if err := c.resolveGroup(); err != nil {
			panic(refusal{err})
		}
	}
	return c.tenant.group
}

// UsedGroup returns the group that the command has worked in so far, or nil if
// there is none. Unlike [Context.Group] it never fails, so an observer may call
// it. The group may have been dropped.
func (c *Context) UsedGroup() *groups.Group {
	if c.tenant == nil {
		return nil
	}
	return c.tenant.group
}

// Cache returns the keyspace of [Context.Group].
func (c *Context) Cache() *cache.Cache { return c.Group().Cache() }

// FindGroup returns the group with a name or an index, if the user may use it.
// A command that reaches into a second group gets it here.
func (c *Context) FindGroup(nameOrIndex string) (*groups.Group, error) {
	name, err := c.host.groups.Name(nameOrIndex)
	if err != nil {
		return nil, err
	}
	if err := c.conn.CheckGroup(name); err != nil {
		return nil, err
	}
	return c.host.groups.Find(name)
}

// Groups returns the groups that the user may use, in order of index.
func (c *Context) Groups() []*groups.Group {
	return slices.DeleteFunc(c.host.groups.All(), func(g *groups.Group) bool { return !c.conn.mayUse(g.Name()) })
}

func (c *Context) resolveGroup() error {
	t := c.conn.tenantFor(c.form, c.req)
	if t == nil {
		name := c.conn.selected.group.Name()
		if at := c.form.GroupAt; at >= 0 {
			name = string(c.req.Words[at])
		}
		g, err := c.FindGroup(name)
		if err != nil {
			return err
		}
		t = c.host.tenants[g.Name()]
	} else if err := c.conn.CheckGroup(t.group.Name()); err != nil {
		return err
	}
	c.tenant = t
	if c.began == nil {
		c.began = t
	}
	return nil
}

// Reply returns the writer of the command's reply. The methods ReplyOK to
// ReplyFloat are shorthand for writing one value and returning nil.
func (c *Context) Reply() *Writer {
	if c.protocol == 0 {
		c.w.resp3 = c.conn.resp3
	}
	return &c.w
}

// ReplyOK replies with the status OK.
func (c *Context) ReplyOK() error {
	c.w.literal("+OK\r\n", "+OK\r\n")
	return nil
}

// ReplyInt replies with an integer.
func (c *Context) ReplyInt(n int64) error {
	c.w.Int(n)
	return nil
}

// ReplyFlag replies with the integer 1 or 0, in either protocol, as Redis's
// commands say yes or no. [Writer.Bool] writes RESP3's boolean.
func (c *Context) ReplyFlag(yes bool) error {
	if yes {
		return c.ReplyInt(1)
	}
	return c.ReplyInt(0)
}

// ReplyBulk replies with a binary string. A nil slice is the empty string.
func (c *Context) ReplyBulk(b []byte) error {
	c.w.Bulk(b)
	return nil
}

// ReplyString replies with a binary string.
func (c *Context) ReplyString(s string) error {
	c.w.String(s)
	return nil
}

// ReplyNull replies that there is no value.
func (c *Context) ReplyNull() error {
	c.Reply().Null()
	return nil
}

// ReplyFloat replies with a double.
func (c *Context) ReplyFloat(x float64) error {
	c.Reply().Float(x)
	return nil
}
