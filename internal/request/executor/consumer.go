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

	queue     queue
	conns     map[*Conn]struct{} // those with a session, or output on hold
	spareMail []message
	posts     []func()
	touched   []*Conn // changed by the engine outside their own turn
	leaving   []*Conn // waiting for Session.Close
	flushed   int     // bytes pushed to them, which no budget counts yet
	holds     holds

	slate     *chunk // see lendSlate
	slateSize int

	alarm   *time.Timer
	alarmAt dispatch.Time
}

// run is the whole life of the consumer.
func (k *consumer) run(start func() error) (stopErr error) {
	if start() == nil {
		k.serve()
		k.pause(true) // the rest may be slow, and is no work for a reactor
		k.closeAll()  // what sessions post as they close still runs
		k.exec.refuseMail()
		k.closeAll()
		stopErr = k.engine.Stop()
	}
	k.exec.refuseMail()
	k.dismissAll()
	if k.alarm != nil {
		k.alarm.Stop()
	}
	return stopErr
}

func (k *consumer) serve() {
	k.serving = true
	k.beginSlice()
	for {
		k.readMail()
		k.chores()
		if k.stopping {
			k.serving = false
			return
		}
		due := k.engine.Due()
		if due <= k.now && k.queue.mayTick() {
			k.tick()
		} else if c := k.queue.pop(); c != nil {
			if c.link.slow && k.now > k.sliceStart {
				k.pause(true) // so that replies in hand do not wait for this turn
			}
			k.turn(c)
		} else if !k.endRound() {
			k.queue.rest()
			k.setAlarm(due)
			k.pause(false)
			continue
		}
		if k.now.Sub(k.sliceStart) >= sliceLength {
			k.pause(true)
		}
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
	k.settleTouched()
}

func (k *consumer) readMail() {
	if !k.exec.hasMail.Load() {
		return
	}
	mail := k.exec.swapMail(k.spareMail)
	k.spareMail = nil
	for i := range mail {
		switch m := &mail[i]; m.kind {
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
	clear(mail)
	k.spareMail = mail[:0]
	k.settleTouched()
}

// chores makes the engine calls that must not happen inside a command. It leaves
// no session waiting to be closed.
func (k *consumer) chores() {
	if len(k.posts) == 0 && len(k.leaving) == 0 {
		return
	}
	k.closeSessions()
	for i := 0; i < len(k.posts); i++ { //nolint:intrange // ServeOthers may add to the list
		k.posts[i]()
		k.settleTouched()
		k.closeSessions()
	}
	clear(k.posts)
	k.posts = k.posts[:0]
	k.now = k.clock()
}

func (k *consumer) closeSessions() {
	for i := 0; i < len(k.leaving); i++ { //nolint:intrange // one Close may cause another
		k.closeSession(k.leaving[i])
		k.settleTouched()
	}
	clear(k.leaving)
	k.leaving = k.leaving[:0]
}

func (k *consumer) closeAll() {
	k.readMail()
	k.chores()
	for c := range k.conns {
		c.link.Close()
	}
	k.settleTouched()
	k.chores()
	k.endRound()
	k.chores()
}

// dismissAll ends the connections that the engine will never hear of again:
// those whose output it still holds, and those that it never opened.
func (k *consumer) dismissAll() {
	for c := range k.conns {
		c.finish(Killed)
	}
	for _, m := range k.exec.swapMail(nil) {
		if m.kind == msgOpen {
			m.conn.finish(Killed)
		}
	}
}

// Post implements [dispatch.Loop].
func (k *consumer) Post(fn func()) { k.exec.post(message{kind: msgPost, fn: fn}) }

// ServeOthers implements [dispatch.Loop].
func (k *consumer) ServeOthers() {
	if !k.serving {
		return
	}
	k.pause(true)
	k.readMail()
	k.settleTouched()
	var waiting []*Conn
	for c := k.queue.pop(); c != nil; c = k.queue.pop() {
		waiting = append(waiting, c)
	}
	for _, c := range waiting {
		k.turn(c)
	}
}
