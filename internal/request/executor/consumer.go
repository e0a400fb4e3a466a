package executor

import (
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// consumer is the state of the one goroutine that calls the engine. It is the
// engine's [dispatch.Loop].
type consumer struct {
	exec   *Executor
	engine dispatch.Engine
	clock  func() dispatch.Time
	yield  func(busy bool) bool

	now        dispatch.Time // the latest reading of the clock
	sliceStart dispatch.Time
	serving    bool // between the engine's Start and the order to stop
	stopping   bool
	entered    bool // a caller of Enter stands in for the coroutine

	queue      queue
	conns      map[*Conn]struct{} // those with a session, or output on hold
	spareInbox []message
	posts      []func()
	changed    []*Conn // changed by the engine outside their own turn
	toClose    []*Conn // waiting for Session.Close
	flushed    int     // bytes appended outside turns, which no budget counts yet
	holds      holds

	replyBuffer     *chunk // shared by all turns; see lendReplyBuffer
	replyBufferSize int

	alarm   *time.Timer
	alarmAt dispatch.Time
}

// run is the whole life of the consumer.
func (k *consumer) run(start func() error) (stopErr error) {
	if start() == nil {
		k.serve()
		k.pause(true) // the rest may be slow, so it must not run on a reactor's thread
		k.engine.FinishParked()
		k.closeAll() // before the inbox closes, so that what closing sessions post still runs
		k.exec.closeInbox()
		k.closeAll()
		stopErr = k.engine.Stop()
	}
	k.exec.closeInbox()
	k.killRemaining()
	if k.alarm != nil {
		k.alarm.Stop()
	}
	return stopErr
}

// serve is the main loop: it takes messages, and runs turns and ticks, until Stop.
func (k *consumer) serve() {
	k.serving = true
	k.beginSlice()
	for {
		k.readInbox()
		k.runDeferred()
		if k.stopping {
			k.serving = false
			return
		}
		due := k.engine.Due()
		if due <= k.now && k.queue.mayTick() {
			k.tick()
		} else if t := k.queue.pop(); t != nil {
			k.serveTicket(t)
		} else if !k.endRound() {
			k.queue.reset()
			k.setAlarm(due)
			k.pause(false)
			continue
		}
		if k.now.Sub(k.sliceStart) >= sliceLength {
			k.pause(true)
		}
	}
}

func (k *consumer) serveTicket(t *ticket) {
	// Finished replies should not wait for a slow turn, nor a reactor for a long command.
	if (t.job != nil || t.conn.link.lastTurn > sliceLength) && k.now > k.sliceStart {
		k.pause(true)
	}
	if t.job != nil {
		k.runJob(t)
	} else {
		k.turn(t.conn)
	}
}

// pause gives the thread back to whoever resumed the consumer.
func (k *consumer) pause(busy bool) {
	k.endRound()
	k.yield(busy)
	k.beginSlice()
}

func (k *consumer) beginSlice() {
	k.now = k.clock()
	k.sliceStart = k.now
}

// setAlarm has the consumer woken by the time given. An alarm that turns out to
// be early costs less than moving it for every command.
func (k *consumer) setAlarm(at dispatch.Time) {
	if at >= k.alarmAt {
		return
	}
	k.alarmAt = at
	if k.alarm == nil {
		k.alarm = time.AfterFunc(at.Sub(k.now), func() { k.exec.post(message{kind: msgAlarm}) })
	} else {
		k.alarm.Reset(at.Sub(k.now))
	}
}

func (k *consumer) tick() {
	start := k.now
	k.engine.Tick(start)
	k.now = k.clock()
	k.queue.chargeTick(k.now.Sub(start))
	k.updateChanged()
}

func (k *consumer) readInbox() {
	if !k.exec.hasMessages.Load() {
		return
	}
	inbox := k.exec.swapInbox(k.spareInbox)
	k.spareInbox = nil
	for i := range inbox {
		switch m := &inbox[i]; m.kind {
		case msgPost:
			k.posts = append(k.posts, m.fn)
		case msgAlarm:
			k.alarmAt = dispatch.Never
			k.now = k.clock()
		case msgStop:
			k.stopping = true
		default:
			k.receive(m)
		}
	}
	clear(inbox)
	k.spareInbox = inbox[:0]
	k.updateChanged()
}

// runDeferred closes sessions and runs posted functions, which must not happen
// inside a command. It leaves no session waiting to be closed.
func (k *consumer) runDeferred() {
	if len(k.posts) == 0 && len(k.toClose) == 0 {
		return
	}
	k.closeSessions()
	for i := 0; i < len(k.posts); i++ { //nolint:intrange // ServeOthers may add to the list
		k.posts[i]()
		k.updateChanged()
		k.closeSessions()
	}
	clear(k.posts)
	k.posts = k.posts[:0]
	k.now = k.clock()
}

func (k *consumer) closeSessions() {
	for i := 0; i < len(k.toClose); i++ { //nolint:intrange // one Close may cause another
		k.closeSession(k.toClose[i])
		k.updateChanged()
	}
	clear(k.toClose)
	k.toClose = k.toClose[:0]
}

func (k *consumer) closeAll() {
	k.readInbox()
	k.runDeferred()
	for c := range k.conns {
		c.link.Close()
	}
	k.updateChanged()
	k.runDeferred()
	k.endRound()
	k.runDeferred()
}

// killRemaining ends the connections that are left once the engine has stopped:
// those whose output it still holds, and those that it never opened.
func (k *consumer) killRemaining() {
	for c := range k.conns {
		c.finish(Killed)
	}
	for _, m := range k.exec.swapInbox(nil) {
		if m.kind == msgOpen {
			m.conn.finish(Killed)
		}
	}
}

// Post implements [dispatch.Loop].
func (k *consumer) Post(fn func()) { k.exec.post(message{kind: msgPost, fn: fn}) }

// Withhold implements [dispatch.Loop].
func (k *consumer) Withhold(n int64) { k.exec.withheld.Store(n) }

// Schedule implements [dispatch.Loop].
func (k *consumer) Schedule(tenant *dispatch.Tenant, job func()) {
	k.queue.push(&ticket{job: job}, dispatch.Data, tenant)
}

// ServeOthers implements [dispatch.Loop].
func (k *consumer) ServeOthers() {
	if !k.serving || k.entered {
		return
	}
	k.pause(true)
	k.readInbox()
	k.updateChanged()
	var tickets []*ticket
	for t := k.queue.pop(); t != nil; t = k.queue.pop() {
		tickets = append(tickets, t)
	}
	for _, t := range tickets {
		if t.job != nil {
			k.queue.push(t, dispatch.Data, t.share.tenant)
		} else {
			k.turn(t.conn)
		}
	}
}
