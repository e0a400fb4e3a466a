package router

import (
	"bufio"
	"bytes"
	"errors"
	"slices"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/routing"
)

// A Command is a command that has been matched to its route, and can be looked
// at or run later. It and its slices stay valid for as long as it is kept, and any
// goroutine may read it.
type Command struct {
	req  request
	form *form
}

// Parse matches words, which must not be empty, as a reactor would. The command
// keeps them. Any goroutine may call it.
func (h *Host) Parse(d Dialect, words [][]byte) *Command {
	both := new(struct { // in one allocation
		cmd   Command
		marks [16]byte
	})
	cmd := &both.cmd
	cmd.req.Words, cmd.req.Marks = words, append(both.marks[:0], make([]byte, len(words))...)
	h.table.Match(dispatch.Dialect(d), &cmd.req)
	cmd.form = h.table.forms[cmd.req.Route]
	return cmd
}

// Command returns a copy of the running command, which stays valid.
func (c *Context) Command() *Command {
	cmd := &Command{req: *c.req, form: c.form}
	meter, size := c.meter(), 0
	for _, word := range c.req.Words {
		size += len(word)
	}
	data := pace.Grow(meter, []byte{}, size)
	cmd.req.Words, cmd.req.Marks = pace.Grow(meter, [][]byte(nil), len(c.req.Words)), slices.Clone(c.req.Marks)
	for _, word := range c.req.Words {
		data = pace.AppendBytes(meter, data, word)
		cmd.req.Words = pace.Append(meter, cmd.req.Words, slices.Clip(data[len(data)-len(word):]))
	}
	cmd.req.Words = slices.Clip(cmd.req.Words)
	return cmd
}

// Words returns the command's words, which must not be changed.
func (cmd *Command) Words() [][]byte { return cmd.req.Words }

// Keys returns the words that name keys, which must not be changed.
func (cmd *Command) Keys() [][]byte { return cmd.form.appendKeys(new(pace.Meter), nil, &cmd.req) }

// Route returns the route that the command matched or came nearest to. For an
// unknown command that is a stand-in, whose name is empty.
func (cmd *Command) Route() *Route { return cmd.form.route }

// Refusal returns an error if the command is unknown, or has a number of words
// that its route's arity rules out. Other faults show when it is run.
func (cmd *Command) Refusal() error { return refusalOf(&cmd.req) }

func refusalOf(req *request) error {
	if routing.IsEarly(req.Err) {
		return req.Err
	}
	return nil
}

// Call runs another command as part of this one, and returns its reply, decoded
// from RESP3. No other client's command comes between. The words are in the
// Redis dialect, and the command runs in this command's group, for the same
// user, through the guards and its own middleware:
//
//	n, err := c.Call("incrby", "visits", "1")
//
// An error reply is returned as an [Error] too. The called command cannot wait:
// see [Context.CanWait].
func (c *Context) Call(words ...string) (Reply, error) {
	if len(words) == 0 {
		return Reply{}, errors.New("no command to call")
	}
	reply := c.CallCommand(c.host.parseStrings(words), 3)
	return reply, reply.Err()
}

func (h *Host) parseStrings(words []string) *Command {
	raw := make([][]byte, len(words))
	for i, word := range words {
		raw[i] = []byte(word)
	}
	return h.Parse(RedisDialect, raw)
}

// CallCommand is like Call, for a parsed command. The reply has the shape that
// it has in the given protocol, 2 or 3. If the command selects another group,
// that becomes this command's group, but not the connection's.
func (c *Context) CallCommand(cmd *Command, protocol int) Reply {
	c.working.calling = true
	reply := c.decodeCaptured(c.capture(cmd, protocol).hasWritten)
	c.working.calling = false
	return reply
}

// CallEncoded is like CallCommand, but returns the reply as a client would receive it, which is
// valid until the next call. It also reports whether the guards let the command run.
func (c *Context) CallEncoded(cmd *Command, protocol int) (reply []byte, admitted bool) {
	c.working.calling = true
	admitted = c.capture(cmd, protocol).admitted
	c.working.calling = false
	return c.captured, admitted
}

// capture runs a command, and leaves its reply in c.captured.
func (c *Context) capture(cmd *Command, protocol int) nestedOutcome {
	cn := c.conn
	selected := cn.selected
	if c.tenant != nil {
		cn.selected = c.tenant
	}
	before := cn.selected
	c.captured = c.captured[:0]
	outcome := c.runNested(cmd, &c.captured, max(cn.maxReply, c.w.limit-c.w.start), protocol)
	if cn.selected != before {
		c.tenant = cn.selected
	}
	cn.selected = selected
	return outcome
}

func (c *Context) decodeCaptured(hasWritten bool) Reply {
	if len(c.captured) > leastWorking {
		if err := c.reserveDecoded(c.captured, hasWritten); err != nil {
			return Reply{Kind: KindError, Text: errorText(err)}
		}
	}
	return c.host.decode(c.captured)
}

// Run runs a command as if the client had sent it now, and writes its reply, an
// error too, as the next value of this command's reply. EXEC is made of it. The
// command cannot wait: see [Context.CanWait].
func (c *Context) Run(cmd *Command) {
	c.w.add(0)
	spliced := c.conn.spliced()
	c.working.calling = true
	c.runNested(cmd, c.w.out, c.w.limit, c.protocol)
	c.working.calling = false
	if c.w.out == c.conn.out {
		c.w.limit -= c.conn.spliced() - spliced
	}
}

const (
	maxDepth    = 32
	nestedSteps = 4 // of work, for running one command inside another
)

// keepWholeUnlessYielding is called before a nested command. Once one has run that has not
// agreed to parking, what it did must not be seen apart from the rest of the unit.
func (c *Context) keepWholeUnlessYielding() {
	if !c.form.route.yields && c.req.Err == nil {
		private.Of[cache.Pool]().KeepWhole(c.host.pool)
	}
}

// A nestedOutcome is how far a command got that another ran.
type nestedOutcome struct {
	admitted   bool // by the guards
	hasWritten bool // it has begun to change data
}

func (c *Context) runNested(cmd *Command, out *[]byte, limit, protocol int) (outcome nestedOutcome) {
	h := c.host
	inner := h.newContext(c.conn, cmd.form, &cmd.req)
	inner.parent, inner.depth, inner.protocol = c, c.depth+1, protocol
	inner.working.writesBefore = private.Of[cache.Pool]().Writes(h.pool)
	inner.w.begin(h.meter, out, limit, protocol == 3)
	if inner.depth > maxDepth {
		inner.endCommand(errors.New("commands call each other too deeply"))
		return outcome
	}
	h.meter.Spend(nestedSteps)
	inner.keepWholeUnlessYielding()
	start := h.monotonic()
	err := inner.invokeSafely(nil)
	inner.took += h.monotonic().Sub(start)
	outcome = nestedOutcome{inner.admitted, inner.hasWritten()}
	inner.endCommand(err)
	if len(h.hooks.removal) > 0 {
		h.reportRemovals()
	}
	return outcome
}

// A decoder reads back the replies of called commands.
type decoder struct {
	source bytes.Reader
	reader *bufio.Reader
}

func (h *Host) decode(b []byte) Reply {
	if len(b) <= pace.Piece {
		if reply, ok := decodeScalar(b); ok {
			return reply
		}
	}
	d := h.scratch.decoder
	h.scratch.decoder = nil // this command may be parked with it
	if d == nil {
		d = &decoder{reader: bufio.NewReader(nil)}
	}
	defer func() {
		d.source.Reset(nil)
		h.scratch.decoder = d
	}()
	d.source.Reset(b)
	d.reader.Reset(&d.source)
	reply, err := replyReader{d.reader, h.meter}.read(0)
	if err != nil {
		return Reply{Kind: KindError, Text: errorText(err)}
	}
	return reply
}

// decodeScalar is a shortcut for the usual replies: an integer, OK or a string.
func decodeScalar(b []byte) (reply Reply, ok bool) {
	end := bytes.IndexByte(b, '\r')
	if end < 2 {
		return Reply{}, string(b) == "_\r\n"
	}
	n, isInt := num.ParseInt(b[1:end])
	switch {
	case b[0] == ':' && isInt:
		return Reply{Kind: KindInt, Int: n}, true
	case b[0] == '$' && isInt && n >= 0 && n == int64(len(b)-end-4):
		return Reply{Kind: KindBulk, Text: string(b[end+2 : len(b)-2])}, true
	}
	return Reply{Kind: KindStatus, Text: "OK"}, string(b) == "+OK\r\n"
}
