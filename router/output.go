package router

import (
	"math"

	"go.uber.org/zap"
)

// Push sends the client a message that answers no command. Write must write one
// value, normally begun with [Writer.Push]. The message never lands inside a
// reply, or another message. A client is disconnected if its output, or that of
// all clients together, passes the limit.
func (cn *Conn) Push(write func(w *Writer)) {
	h := cn.host
	h.notePush(cn)
	switch {
	case cn.closing:
	case cn.maxReply > 0 && len(*cn.pushBuffer())+cn.spliced() > cn.maxReply:
		// The executor looks only between commands, and one can push any amount.
		cn.cutForPushes("closing a client whose pushes passed the output limit")
	case cn.link.Overdrawn():
		cn.closing = true
	case h.pushes.writing:
		var message []byte
		cn.writePush(new(Writer), &message, write)
		h.pushes.nested = append(h.pushes.nested, nestedPush{cn, message})
	default:
		h.pushes.writing = true
		if cn.pushBuffer() == cn.out && !cn.inTurn && cn.parked == nil {
			h.pushes.to = cn
		}
		out := cn.pushBuffer()
		before := len(*out)
		cn.writePush(&h.pushes.writer, out, write)
		if out != cn.out {
			cn.chargeDelayed(len(*out) - before)
		}
		h.endPush(cn)
		if !cn.writing {
			cn.link.Flush()
		}
		for _, p := range h.pushes.nested {
			p.to.Send(p.message)
		}
		h.pushes.nested = nil
	}
}

func (cn *Conn) cutForPushes(message string) {
	cn.host.Logger().Warn(message, zap.Int64("client", cn.id))
	cn.host.pushes.cuts++
	cn.Kill()
}

// chargeDelayed counts a push that waits for the end of a reply, where the executor cannot see it.
func (cn *Conn) chargeDelayed(n int) {
	if cn.Reserve(n) == nil {
		cn.delayedPushes += n
	} else {
		cn.cutForPushes("closing a client whose pushes passed a limit on clients' memory")
	}
}

// sendLater appends the pushes that were kept out of a reply to the output.
func (cn *Conn) sendLater() {
	cn.sendDelayed(cn.later)
	cn.later = nil
}

func (cn *Conn) sendDelayed(pushes []byte) {
	n := min(len(pushes), cn.delayedPushes)
	cn.delayedPushes -= n
	cn.Charge(-n)
	*cn.out = append(*cn.out, pushes...)
}

// pushes is the host's part of Push.
type pushes struct {
	openPush
	cuts uint64
}

// openPush is the push that is being written.
type openPush struct {
	writer      Writer
	writing     bool
	nested      []nestedPush
	to          *Conn // if the push may be parked
	interrupted bool  // it has been
}

// interruptPush keeps all else out of the output of a client whose push is half written.
func (h *Host) interruptPush(t *task) {
	if cn := h.pushes.to; cn != nil && !h.pushes.interrupted {
		h.pushes.interrupted, cn.writing, cn.parked = true, true, t
		cn.pin()
		cn.link.Cork()
	}
}

func (h *Host) endPush(cn *Conn) {
	if h.pushes.interrupted {
		cn.writing, cn.parked = false, nil
		cn.sendLater()
		cn.unpin()
		cn.link.Uncork()
	}
	h.pushes.writing, h.pushes.to, h.pushes.interrupted = false, nil, false
}

// notePush lists a connection that the open unit has pushed to.
func (h *Host) notePush(cn *Conn) {
	if !cn.pushedTo {
		cn.pushedTo, h.parking.pushedTo = true, append(h.parking.pushedTo, cn)
	}
}

func (h *Host) forgetPushes() {
	for _, cn := range h.parking.pushedTo {
		cn.pushedTo = false
	}
	clear(h.parking.pushedTo)
	h.parking.pushedTo = h.parking.pushedTo[:0]
}

// A nestedPush was caused by the writing of another, and waits for its end.
type nestedPush struct {
	to      *Conn
	message []byte
}

func (cn *Conn) writePush(w *Writer, out *[]byte, write func(*Writer)) {
	w.begin(cn.host.meter, out, math.MaxInt/2, cn.resp3)
	w.pushTo = cn
	if f := writeOne(w, write); f != nil {
		w.discard()
		cn.host.logFault(f, "")
	}
	w.pushTo = nil
}

func writeOne(w *Writer, write func(*Writer)) (f *fault) {
	defer func() {
		if v := recover(); v != nil {
			f = newFault("a push panicked", v)
		}
	}()
	write(w)
	if w.pending != 0 || w.state&wroteExtra != 0 {
		return &fault{what: "a push did not write exactly one value"}
	}
	return nil
}

// Send is like Push, for bytes that are sent as they are, and which it copies. A
// sender of much paces itself by the PendingOut of [Conn.Stats].
func (cn *Conn) Send(raw []byte) {
	if cn.closing {
		return
	}
	if link, ok := cn.link.(interface{ Reserve(n int) }); ok && !cn.writing {
		link.Reserve(len(raw)) // a steady stream then reuses its memory
	}
	out := cn.pushBuffer()
	*out = append(*out, raw...)
	if !cn.writing {
		cn.link.Flush()
	}
}

// pushBuffer returns where to put output that must not land inside a reply.
func (cn *Conn) pushBuffer() *[]byte {
	if n := len(cn.overlap.slots); n > 0 {
		return &cn.overlap.slots[n-1].pushes
	}
	if cn.writing || cn.streaming {
		return &cn.later
	}
	return cn.out
}

// DropReplies throws away the replies, errors too, of the client's next n
// commands to finish, counting one that is running; or of all, if n is negative.
// It replaces any earlier count. Pushes still go out. A handler that wants to
// send nothing calls DropReplies(1), and then replies as usual.
func (cn *Conn) DropReplies(n int) { cn.dropping, cn.keepReply = n, false }

// DropsReply reports whether the reply of the client's running command will be
// thrown away.
func (cn *Conn) DropsReply() bool { return cn.dropping != 0 && !cn.keepReply }

// KeepReply exempts the client's running command from the latest
// [Conn.DropReplies], in whose count it remains.
func (cn *Conn) KeepReply() { cn.keepReply = cn.dropping != 0 }

// dropReply applies DropReplies to the reply that begins at an offset of the output.
func (cn *Conn) dropReply(at int) {
	if !cn.keepReply {
		cn.truncate(at)
	}
	cn.DropReplies(max(cn.dropping-1, -1))
}

// leaveUnanswered disconnects a client whose command has written, and cannot be given its reply.
// The client then knows that the outcome is unknown, as after a crash.
func (cn *Conn) leaveUnanswered(cause error) {
	if cn.DropsReply() {
		return
	}
	cn.host.Logger().Warn("closing a client whose command has written, since its reply cannot be sent", zap.Int64("client", cn.id), zap.Error(cause))
	cn.host.pushes.cuts++
	cn.host.noteIncident(cn.charged, "disconnected", cn, 0)
	cn.DropReplies(-1)
	cn.later = nil
	if cn.link.WasCut() {
		cn.Kill()
	} else {
		cn.Close()
	}
}

// replyLimit returns the length that the output may reach with a route's reply.
func (cn *Conn) replyLimit(route *Route) int {
	if route.Is(WholeReply) {
		return math.MaxInt / 2
	}
	return len(*cn.out) + cn.maxReply
}

// widenReplyLimit is for a transaction or script that may write. Its reply may hold
// all that its group has, since an error in its place would lose what it has removed.
func (c *Context) widenReplyLimit() {
	const encodingFactor = 4 // a short element takes that much more in RESP than in memory
	c.w.limit += encodingFactor * int(c.origin().group.Cache().Stats().Bytes)
}

// HoldReplies keeps back every reply and push that has not yet left, and all
// that follow, until release is called on the consumer. Commands keep running.
// Holds must be released in the order taken, and output that was made before a
// hold does not wait for a later one. This lets a log sync a change before any
// client can learn of it.
func (h *Host) HoldReplies() (release func()) { return h.loop.Hold() }

// A round is the turns whose replies leave together.
type round struct {
	beforeReplies []func()
	end           func() // callBeforeReplies, made once
}

// BeforeReplies has fn called once, when the commands that are ready have run or after
// about a millisecond, and keeps back every reply and push until then. This lets a log
// write a whole round's changes at once. Fn must not use a cache.
func (h *Host) BeforeReplies(fn func()) {
	h.round.beforeReplies = append(h.round.beforeReplies, fn)
	if len(h.round.beforeReplies) == 1 {
		h.loop.BeforeOutput(h.round.end)
	}
}

func (h *Host) callBeforeReplies() {
	for i := 0; i < len(h.round.beforeReplies); i++ { //nolint:intrange // one may add another
		h.safely(h.round.beforeReplies[i])
	}
	clear(h.round.beforeReplies)
	h.round.beforeReplies = h.round.beforeReplies[:0]
}

// DropHeldReplies disconnects each client that has output kept back by
// [Host.HoldReplies] or [Host.BeforeReplies], and never sends that output. The holds must still be released.
// It is for a log that cannot sync, and must not let those replies stand as promises.
func (h *Host) DropHeldReplies() { h.loop.DropHeld() }
