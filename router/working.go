package router

// This file counts a command's working memory: the Go memory that it takes until it ends, such as
// the members of a union. It is charged to the command's client. Until the command has begun to
// write, memory that does not fit the client's limits ends the command with an OOM error.

import (
	"bytes"
	"reflect"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/num"
	"github.com/respmux/respmux/internal/private"
)

// leastWorking is the amount below which memory is not worth counting for the length of a command.
const leastWorking = 32 << 10

// workingMemory is what one command holds.
type workingMemory struct {
	bytes        int
	uncounted    int    // what Reserve has been given since it last charged the client
	decoded      int    // how many of those are for the reply of its latest call
	writesBefore uint32 // of its unit, as it began
	calling      bool   // it is running another command, whose hooks and reply are not its own work
}

// Reserve counts n bytes of Go memory that the command is about to take, and holds until it ends. It
// returns an OOM error if the client's [limits] have no room for them, so call it before the first
// write. It is cheap enough to call for each element. Memory from [Grow], [Append] and [AppendBytes], and the reply, are counted without it.
//
// [limits]: https://github.com/respmux/respmux/blob/main/docs/groups.md#quotas
func (c *Context) Reserve(n int) error {
	n += c.working.uncounted
	if n < leastWorking {
		c.working.uncounted = n
		return nil
	}
	c.working.uncounted = 0
	if err := c.checkWorking(n); err != nil {
		return err
	}
	c.charge(n)
	return nil
}

func (c *Context) checkWorking(n int) error {
	switch pool := c.host.pool; {
	case pool.Mode() == cache.Replay || c.host.isSmall(c.conn.holds+n):
		return nil
	case c.isLimited():
		if err := c.conn.checkRoom(int64(n)); err != nil {
			return err
		}
	}
	return private.Of[cache.Pool]().ReserveHeap(c.host.pool, n)
}

// isLimited reports whether the command's working memory counts toward the limits on clients. In a
// group with no limit of any kind it does not: there a command may be as large as the data.
func (c *Context) isLimited() bool {
	cn, pool := c.conn, c.host.pool
	if cn.charged == nil || pool.Mode() == cache.Replay {
		return false
	}
	return pool.MaxBytes() > 0 || cn.charged.account.Limit.Load() > 0 || c.origin().group.Settings().MaxBytes > 0
}

// charge counts n more bytes of working memory, or fewer.
func (c *Context) charge(n int) {
	n = max(n, -c.working.bytes)
	if n < 0 || n > 0 && c.isLimited() {
		c.working.bytes += n
		c.conn.Charge(n)
	}
}

// hasWritten reports whether the command, or one that it has run, has begun to change data.
func (c *Context) hasWritten() bool {
	return private.Of[cache.Pool]().Writes(c.host.pool) != c.working.writesBefore
}

// Take implements [pace.Scheduler]. A [Runner] keeps its own account, with [Conn.Reserve].
func (s scheduler) Take(size, inPlaceOf int) {
	c := s.current
	if c == nil || c.working.calling || s.pushes.writing || c.form.route.Is(Runner) {
		return
	}
	if c.mayBeRefused() {
		if err := c.checkWorking(size); err != nil {
			panic(refusal{err})
		}
	}
	c.charge(size - min(inPlaceOf, c.working.bytes))
}

// mayBeRefused reports whether the handler is running, and ending it now would leave nothing half done.
func (c *Context) mayBeRefused() bool {
	return c.admitted && c.suspension == nil && c.form.route.Is(ReadOnly|Write) && !c.form.route.Is(Immediate) &&
		!c.hasWritten() && !private.Of[cache.Pool]().IsFrozen(c.host.pool)
}

// reserveDecoded counts the decoded form of a called command's reply, in place of the last one's.
// The reply of a command that has written is never refused.
func (c *Context) reserveDecoded(reply []byte, hasWritten bool) error {
	c.charge(-c.working.decoded)
	c.working.decoded = 0
	const growth = 2 // of the slices of elements
	size := len(reply) + growth*c.countValues(reply)*int(reflect.TypeFor[Reply]().Size())
	if !hasWritten {
		if err := c.checkWorking(size); err != nil {
			return err
		}
	}
	before := c.working.bytes
	c.charge(size)
	c.working.decoded = c.working.bytes - before
	return nil
}

// countValues counts the values of a reply, at any depth.
func (c *Context) countValues(reply []byte) (n int) {
	for ; len(reply) > 0; n++ {
		line, rest, _ := bytes.Cut(reply, []byte("\r\n"))
		if reply[0] == '$' || reply[0] == '=' {
			if length, _ := num.ParseInt(line[1:]); length >= 0 {
				rest = rest[min(int(length)+2, len(rest)):]
			}
		}
		reply = rest
		c.host.meter.Step()
	}
	return n
}
