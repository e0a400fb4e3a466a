package router

import "time"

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

	// How far it has got.
	admitted   bool  // passed the guards, and was not diverted
	refused    error // why a cache would not let it write
	suspension *Suspension
	slot       *slot // if it overlaps others
	took       time.Duration
	overdraft  overdraftState
	working    workingMemory

	// Its place inside another command; see call.go.
	parent   *Context // the command that runs this one
	depth    int
	protocol int // fixed for a captured reply; otherwise 0, and the client's

	// Memory that is kept for the next command.
	invocation invocation
	lists      [][]byte // backs the results of List and Keys
	declared   [][]byte // see declared.go
	captured   []byte   // the reply of a command that it has called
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

func (h *Host) newContext(cn *Conn, f *form, req *request) *Context {
	var c *Context
	if n := len(h.scratch.contexts); n > 0 {
		c, h.scratch.contexts = h.scratch.contexts[n-1], h.scratch.contexts[:n-1]
	} else {
		c = &Context{host: h}
		c.w.command = c
	}
	c.conn, c.form, c.req = cn, f, req
	return c
}

func (h *Host) recycle(c *Context) {
	const maxSpare, maxList, maxCaptured = 64, 1024, 64 << 10
	if c.working.bytes != 0 {
		c.charge(-c.working.bytes)
	}
	if len(h.scratch.contexts) == maxSpare || cap(c.lists) > maxList || cap(c.captured) > maxCaptured {
		return
	}
	if len(c.lists) > 0 {
		clear(c.lists)
		c.lists = c.lists[:0]
	}
	c.req, c.tenant, c.parent, c.declared = nil, nil, nil, nil
	c.depth, c.protocol, c.admitted, c.took, c.refused = 0, 0, false, 0, nil
	c.overdraft, c.working = overdraftState{}, workingMemory{}
	h.scratch.contexts = append(h.scratch.contexts, c)
}
