package executor

// Flow control. A connection normally runs only a window ahead in each
// direction: past that, its input is left in the socket, or it gets no turn.
//
// Two kinds of client would never move again under those rules. One writes a
// whole pipeline before it reads; for it the input, and then the output, grows
// up to its limit. The other is blocked, and may have hung up behind input that
// has not been read; it is read up to the limit, and then cut. What is read
// beyond the window waits unparsed.

// A ReadMode says whether to read more from a client.
type ReadMode uint8

// The modes. [Notifier.Notify] is called when a connection may read more than before.
const (
	// ReadNow is the usual mode.
	ReadNow ReadMode = iota
	// ReadIfStuck is for a client that is behind in reading its replies. Read
	// on only if it has stopped reading them altogether.
	ReadIfStuck
	// ReadPaused leaves input in the socket until the next Notify.
	ReadPaused
	// ReadLater is for while clients together are over their limit, as they are
	// until those that were cut have gone. No Notify ends it: ask again soon.
	ReadLater
)

// ReadMode says whether to read more from the client.
func (c *Conn) ReadMode() ReadMode {
	queued := int(c.queued.Load())
	switch {
	case c.intake.isDiscarding():
		return ReadNow
	case c.login.isRestricted() && (c.intake.isOversized() || queued >= restrictedWindow):
		return ReadPaused
	case c.charge.pinned.Load() && queued+int(c.unparsed.Load()) >= c.budget.inputWindow:
		return ReadPaused // it could not be cut for what it sent
	case queued+int(c.unparsed.Load()) >= c.budget.inputWindow && c.budget.Exceeded():
		return ReadLater
	case queued == 0 || c.wait.isBlocked():
		return ReadNow
	case c.inputFull():
		return ReadPaused
	case !c.pastWindow() && !c.budget.halfUsed():
		return ReadNow
	case c.wait.isStalled():
		return ReadIfStuck
	}
	return ReadPaused
}

func (c *Conn) inputFull() bool {
	in, _ := c.Pending()
	return in >= c.budget.limits.Input
}

// backedUp reports that the connection should get no turn until more of its
// output has been sent.
func (c *Conn) backedUp() bool {
	unsent := int(c.unsent.Load())
	if unsent >= restrictedWindow && c.login.isRestricted() {
		return true
	}
	return unsent >= c.budget.outputWindow && (unsent >= c.budget.limits.Output || !c.inputFull())
}

// stall keeps a connection that is backed up out of the queue, until unstall. It
// reports whether the connection was backed up.
func (c *Conn) stall() bool {
	if !c.backedUp() {
		return false
	}
	c.wait.stall()
	c.unstall() // the writer may have caught up before it could see the state
	return true
}

func (c *Conn) unstall() {
	if c.wait.isStalled() && !c.backedUp() && c.wait.unstall() {
		c.exec.post(message{kind: msgUnstall, conn: c})
	}
}
