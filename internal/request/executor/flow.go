package executor

// Flow control. A connection normally runs only a window ahead in each
// direction: past that, its input is left in the socket, or it gets no turn.
//
// Two kinds of client would never move again under those rules. One writes a
// whole pipeline before it reads; for it the input, and then the output, grows
// up to its limit. The other is blocked, and may have hung up behind input that
// has not been read; it is read up to the limit, and then cut. What is read
// beyond the window waits unparsed.

// Appetite says whether to read more from a client.
type Appetite uint8

// The appetites. [Wire.Notify] is called when one grows.
const (
	Hungry Appetite = iota
	// HungryIfStuck is for a client that is behind in reading its replies. Read
	// on only if it has stopped reading them altogether.
	HungryIfStuck
	Full
	// Rationed is for while clients together are over their limit, as they are
	// until those that were cut have gone. No Notify ends it: ask again soon.
	Rationed
)

// Appetite says whether to read more from the client.
func (c *Conn) Appetite() Appetite {
	queued := int(c.queued.Load())
	switch {
	case c.restricted.Load() && !c.refusing.Load() && (c.oversized.Load() || queued >= restrictedWindow):
		return Full
	case queued >= c.budget.inputWindow && c.budget.Exceeded() && !c.refusing.Load():
		return Rationed
	case queued == 0 || c.refusing.Load() || c.blocked.Load():
		return Hungry
	case c.inputFull():
		return Full
	case !c.farAhead() && !c.budget.tight():
		return Hungry
	case c.stalled.Load():
		return HungryIfStuck
	}
	return Full
}

func (c *Conn) inputFull() bool {
	in, _ := c.Pending()
	return in >= c.budget.limits.Input
}

// backedUp reports that the connection should get no turn until more of its
// output has been sent.
func (c *Conn) backedUp() bool {
	unsent := int(c.unsent.Load())
	if unsent >= restrictedWindow && c.restricted.Load() {
		return true
	}
	return unsent >= c.budget.outputWindow && (unsent >= c.budget.limits.Output || !c.inputFull())
}

// stall takes a connection that is backed up out of service, until unstall.
func (c *Conn) stall() bool {
	if !c.backedUp() {
		return false
	}
	c.stalled.Store(true)
	c.unstall() // the writer may have caught up before it could see the flag
	return true
}

func (c *Conn) unstall() {
	if c.stalled.Load() && !c.backedUp() && c.stalled.Swap(false) {
		c.exec.post(message{kind: msgUnstall, conn: c})
	}
}
