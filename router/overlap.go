package router

// This file lets a connection's next command start while earlier ones are deferred.
//
// Such a command leaves the executor's queue as it starts. It keeps a copy of its words, and
// writes its reply to a slot. Slots are sent in order, each once all before it have been.

import "github.com/respmux/respmux/internal/request/dispatch"

// A connection starts no more commands once it has this many slots, or they hold this many bytes.
const (
	maxSlots     = 256
	maxSlotBytes = 4 << 20
	slotOverhead = 4 << 10 // about a goroutine's stack
)

// Overlaps lets a connection's next command of such a route start while an earlier one is still
// deferred, by [Context.Defer] or a [Batch]. A pipeline then waits for a slow backend once, and not
// once for each command. Up to 256 commands overlap, and their replies keep their order. Their
// work does not: use a Batch where that matters.
//
// Any other command first waits for those before it. An overlapping command is never parked, and
// a route flagged [Blocking] does not overlap. To give the option to [Router.NotFound]:
//
//	r.Sub("", router.Overlaps()).NotFound(forward)
func Overlaps() Option { return Flags(Overlapping) }

// A slot is an overlapping command's place among the replies.
type slot struct {
	c        *Context // nil once it has finished
	deferred bool     // so the next may start
	reply    []byte
	pushes   []byte // that came while it was the last
	charged  int
}

// overlap is a connection's slots.
type overlap struct {
	slots   []*slot
	bytes   int
	waiting bool // its next command waits for them
	closes  bool // once they have been sent
}

func (cn *Conn) overlaps(route *Route) bool {
	return route.flags&(Overlapping|Blocking) == Overlapping && cn.divert == nil && cn.dropping == 0
}

// waitsForSlots reports whether a command must wait for the connection's slots, of which there are some.
func (cn *Conn) waitsForSlots(route *Route) bool {
	o := &cn.overlap
	last := o.slots[len(o.slots)-1]
	o.waiting = !cn.overlaps(route) || cn.closing || len(o.slots) >= maxSlots || o.bytes >= maxSlotBytes || last.c != nil && !last.deferred
	return o.waiting
}

func (c *Context) takeSlot() {
	cn := c.conn
	c.req, c.slot = &c.Command().req, &slot{c: c}
	if len(cn.overlap.slots) == 0 {
		cn.link.Owe(true)
	}
	cn.overlap.slots = append(cn.overlap.slots, c.slot)
	size := slotOverhead
	for _, word := range c.req.Words {
		size += len(word)
	}
	cn.chargeSlot(c.slot, size)
}

func (cn *Conn) chargeSlot(s *slot, size int) {
	cn.overlap.bytes += size - s.charged
	cn.Charge(size - s.charged)
	s.charged = size
}

// executeInSlot is execute for an overlapping command.
func (c *Context) executeInSlot(next Handler, start dispatch.Time) dispatch.Time {
	cn, s := c.conn, c.slot
	defer cn.sendSlots()
	c.w.begin(c.host.meter, &s.reply, cn.maxReply, cn.resp3)
	c.host.noteRoute(c.form.route)
	s.deferred = false
	err := c.invokeSafely(next)
	end := max(start, c.host.monotonic())
	c.took += end.Sub(start)
	if c.suspension != nil && (err != nil || !c.w.isEmpty()) {
		c.suspension.cancel()
	}
	if c.suspension == nil {
		s.c, c.slot, cn.active = nil, nil, end
		c.endCommand(err)
		if s != cn.overlap.slots[0] {
			cn.chargeSlot(s, slotOverhead+len(s.reply))
		}
	}
	return end
}

// sendSlots sends the replies that are next in order.
func (cn *Conn) sendSlots() {
	o := &cn.overlap
	for len(o.slots) > 0 && o.slots[0].c == nil {
		s := o.slots[0]
		o.slots[0], o.slots = nil, o.slots[1:]
		cn.chargeSlot(s, 0)
		if cn.dropping == 0 { // or else a streamed reply has broken off
			*cn.out = append(*cn.out, s.reply...)
			cn.sendDelayed(s.pushes)
			cn.link.Flush()
		}
	}
	if len(o.slots) == 0 {
		o.slots = nil
		cn.link.Owe(false)
		if o.closes {
			cn.link.Close()
		}
	}
	if o.waiting && len(o.slots) <= maxSlots/2 {
		o.waiting = false
		cn.link.Retry()
	}
}

// noteDeferred lets the command after this one start.
func (c *Context) noteDeferred() {
	if c.slot != nil {
		c.slot.deferred = true
	}
}

func (cn *Conn) cancelSlots() {
	for _, s := range cn.overlap.slots {
		if s.c != nil && s.c.suspension != nil {
			s.c.suspension.cancel()
		}
	}
	cn.overlap = overlap{}
}
