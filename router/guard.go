package router

// This file decides whether a command may run.

import "errors"

// Guard adds a check that every command must pass before it is run or queued,
// those of transactions, scripts and [Context.Call] included. An error refuses
// the command. A guard does not reply. It comes before the group is resolved
// and the words are converted, so it should judge by the connection, the route
// and [Context.Keys]. It may be asked about one command more than once: when that
// is queued, run and resumed. To count commands, use [Router.Observe].
//
// A guard keeps every command from yielding, unless r has the option [Yields].
func (r *Router) Guard(check func(*Context) error) {
	r.mustBeOpen()
	r.hooks.guards = append(r.hooks.guards, check)
	if !r.yields() {
		r.hooks.wholeGuards++
	}
}

// admit returns the reason to refuse the command outright, if there is one.
func (c *Context) admit() error {
	if c.req.Err != nil {
		if err := refusalOf(c.req); err != nil && c.conn.restricted {
			return errors.Unwrap(err) // without the hint, which tells of the routes
		} else if err != nil {
			return err
		}
	}
	for _, guard := range c.host.hooks.guards {
		if err := guard(c); err != nil {
			return err
		}
	}
	if c.host.busy != nil && !c.form.route.Is(WhileBusy) {
		return c.host.busy
	}
	if len(c.host.parking.parked) > 0 {
		if err := c.busyError(); err != nil {
			return err
		}
	}
	if r := &c.host.readOnly; r.loads|r.pauses != 0 {
		return c.admitReadOnly()
	}
	if c.form.route.Is(Write|Runner) && !c.isSmallSingleWrite() {
		return c.admitMemory()
	}
	return nil
}

// Check returns the error with which [Context.Call] would refuse a command, or
// nil if it would be let through. It runs the guards, and not the command. A
// connection that is being closed is refused everything.
func (c *Context) Check(words ...string) error {
	if c.conn.closing {
		return errors.New("the connection is closed")
	}
	if len(words) == 0 {
		return errors.New("no command to check")
	}
	cmd := c.host.parseStrings(words)
	return c.admitNested(cmd.form, &cmd.req)
}

// admitNested asks the guards about a request. They cannot postpone it, since it has a parent.
func (c *Context) admitNested(f *form, req *request) error {
	inner := Context{host: c.host, conn: c.conn, form: f, req: req, parent: c}
	return inner.invoke((*Context).admit)
}

// readmit asks whether a suspended command may go on to touch data. The guards see
// a copy, so that postponing it leaves the command as it is. Again is called when
// they no longer postpone it.
func (c *Context) readmit(again func()) (postponed bool, err error) {
	if c.form.route.Is(Admin) || !c.Is(ReadOnly|MayReplicate) {
		return false, nil
	}
	defer func(was bool) { c.host.parking.confined = was }(c.host.parking.confined)
	c.host.parking.confined = c.isConfined()
	probe := Context{host: c.host, conn: c.conn, form: c.form, req: c.req}
	if err = probe.invokeSafely((*Context).admit); probe.suspension != nil {
		probe.suspension.again = again
	}
	if err == nil && c.tenant != nil {
		err = c.conn.CheckGroup(c.tenant.group.Name())
	}
	return err == nil && probe.suspension != nil, err
}
