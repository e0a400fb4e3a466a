package router

import (
	"container/list"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/request/dispatch"
)

// Wait suspends the command until one of keys, in its group, has something for
// it. Whenever such a key has changed and exists, serve is called with it: it
// either finishes the command, as a handler does, or writes nothing and returns
// nil to keep waiting, having changed nothing. To finish, it may defer or wait
// anew. Key is valid during the call.
//
// The waiters on a key are served in the order they came, before any other
// command of their group; one that has disconnected is passed over. Each must pass the
// guards again first, as for [Suspension.Resume].
//
// After timeout, unless that is zero, the reply is a null array. Where the
// command cannot wait (see [Context.CanWait]) it times out at once. If the group
// is dropped, the reply is an UNBLOCKED error. Flag the route [Blocking].
func (c *Context) Wait(keys [][]byte, timeout time.Duration, serve func(c *Context, key []byte) error) error {
	return c.WaitAs("", keys, timeout, serve)
}

// WaitAs is Wait for commands of which thousands may wait on one key while it has nothing for most
// of them. It promises that when serve keeps one command waiting, it would keep waiting every
// command of the same route and class too. Those are then passed over until the key changes. The
// empty class promises nothing.
func (c *Context) WaitAs(class string, keys [][]byte, timeout time.Duration, serve func(c *Context, key []byte) error) error {
	if !c.CanWait() {
		return timeOut(c)
	}
	c.Group()
	size := len(class)
	for _, key := range keys {
		size += len(key) + waitOverhead
	}
	if err := c.conn.Reserve(size); err != nil {
		return err
	}
	s, err := c.Suspend(nil)
	if err != nil {
		c.conn.Charge(-size)
		return err
	}
	h, t := c.host, c.tenant
	w := &waiter{Suspension: s, host: h, conn: c.conn, size: size, serve: serve}
	w.class, w.forRemoval = waitClass{c.form.route, class}, c.form.route.Is(WaitsForRemoval)
	s.waiter = w
	if t.waiters == nil {
		t.waiters = map[string]*waitQueue{}
	}
	for _, key := range keys {
		h.meter.Spend(2)
		q := t.waiters[string(key)]
		if q == nil {
			q = &waitQueue{tenant: t, key: string(key)}
			t.waiters[q.key] = q
		} else if q.Back().Value == w {
			continue // the key was named twice
		}
		at := place{q, q.PushBack(w)}
		if w.forRemoval {
			q.forRemoval++
		}
		w.places = append(pace.Grow(h.meter, w.places, 1), at)
	}
	if timeout > 0 {
		w.stopTimer = h.After(timeout, func() { s.Resume(timeOut) })
	}
	h.waits.count++
	if w.forRemoval {
		h.waits.forRemoval++
	}
	if h.waits.count == 1 {
		h.waits.stopObserving = h.pool.ObserveInterleaved(h.noteChange)
	}
	return nil
}

// waitOverhead is the memory of waiting on one key, beyond its name.
const waitOverhead = 208

func timeOut(c *Context) error {
	c.Reply().NullArray()
	return nil
}

// Unblock ends the client's [Context.Wait] with err, or as if it had timed out
// if err is nil. It reports whether the client was waiting.
func (cn *Conn) Unblock(err error) bool {
	if cn.running == nil {
		return false
	}
	s := cn.running.suspension
	if s == nil || s.waiter == nil || s.resuming {
		return false
	}
	if err != nil {
		s.Resume(failWith(err))
	} else {
		s.Resume(timeOut)
	}
	return true
}

// waits is the host's record of waiters. It observes changes only while there
// are some, so that other servers' writes pay nothing for it.
type waits struct {
	count         int
	forRemoval    int // those that are flagged WaitsForRemoval
	ready         []*waitQueue
	backlogs      map[*tenant]*backlog // see wake.go
	stopObserving func()
}

// A waitQueue holds the waiters on one key.
type waitQueue struct {
	list.List
	tenant     *tenant
	key        string
	forRemoval int  // as in waits
	ready      bool // it is among the queues that are to be served
	changed    bool // its key has, since the latest pass began

	// A pass offers the key to each waiter in turn.
	next     *list.Element
	left     int                // counting passes over those that wait anew, and so go to the back
	declined map[waitClass]bool // since the key last changed
}

// A waitClass is shared by waiters that are alike: see [Context.WaitAs].
type waitClass struct {
	route *Route
	name  string
}

type waiter struct {
	*Suspension
	host       *Host
	conn       *Conn
	size       int // charged to it
	serve      func(*Context, []byte) error
	class      waitClass
	places     []place
	stopTimer  func()
	serving    bool
	forRemoval bool
	postponed  bool // by a guard
}

type place struct {
	queue   *waitQueue
	element *list.Element
}

func (w *waiter) leave() {
	const many = 256
	w.conn.Charge(-w.size)
	if len(w.places) <= many {
		w.host.withoutParking(w.leaveQueues)
	} else {
		w.host.StartYielding(0, w.leaveQueues) // until then it is passed over
	}
	if w.stopTimer != nil {
		w.stopTimer()
	}
	if w.forRemoval {
		w.host.waits.forRemoval--
	}
	w.host.waits.count--
	if w.host.waits.count == 0 {
		w.host.waits.stopObserving()
	}
}

func (w *waiter) leaveQueues() {
	for _, p := range w.places {
		if p.queue.next == p.element {
			p.queue.next = p.element.Next()
		}
		if w.forRemoval {
			p.queue.forRemoval--
		}
		p.queue.Remove(p.element)
		if p.queue.Len() == 0 {
			delete(p.queue.tenant.waiters, p.queue.key)
		}
		w.host.meter.Spend(2)
	}
}

func (h *Host) noteChange(change *cache.Change) {
	// Of the changes to all keys, only a swap can bring any.
	if change.Event == "swapdb" || change.Event == "flushdb" && h.waits.forRemoval > 0 {
		h.markAllReady(change.Cache)
	} else if t := h.tenantOfCache(change.Cache); t != nil && !change.All {
		if q := t.waiters[string(change.Key)]; q != nil {
			h.markReady(q)
		}
	}
}

func (h *Host) markAllReady(c *cache.Cache) {
	if t := h.tenantOfCache(c); t != nil {
		for _, q := range t.waiters {
			h.markReady(q)
			h.meter.Step()
		}
	}
}

func (h *Host) markReady(q *waitQueue) {
	q.changed, q.declined = true, nil
	if !q.ready {
		q.ready = true
		h.waits.ready = append(h.waits.ready, q)
	}
}

// serveQueue goes on with a pass over a queue, or begins one. It reports false if the deadline has cut it short.
func (h *Host) serveQueue(q *waitQueue, deadline dispatch.Time) (ended bool) {
	if q.next == nil || q.left == 0 {
		q.next, q.left, q.changed = q.Front(), q.Len(), false
	}
	key, looked, exists := []byte(q.key), false, false
	for q.next != nil && q.left > 0 {
		w, _ := q.next.Value.(*waiter)
		wanted := !q.declined[w.class] && w.isWaiting()
		if wanted && len(h.parking.parked)+len(h.parking.holders) > 0 && h.waitsForParked(q, w) {
			return true
		}
		if wanted && !looked {
			g := q.tenant.group
			h.WhenFree(g, func() { looked, exists = true, !g.Dropped() && g.Cache().Exists(key) })
			if !exists && q.forRemoval == 0 {
				break
			}
		}
		q.next, q.left = q.next.Next(), q.left-1
		wanted = wanted && (exists || w.forRemoval)
		if wanted {
			q.offer(w, key)
			looked = false
		}
		if (wanted || q.left%64 == 0) && q.next != nil && q.left > 0 && h.isLate(deadline) {
			return false
		}
	}
	q.next, q.ready = nil, false
	if q.changed {
		h.markReady(q)
	}
	return true
}

func (w *waiter) isWaiting() bool {
	return w.c != nil && !w.resuming && !w.postponed && !w.conn.closing && !w.conn.link.Gone()
}

// waitsForParked reports whether a queue's key cannot be offered to w now, and if so has the queue served later.
func (h *Host) waitsForParked(q *waitQueue, w *waiter) bool {
	if holder := h.parking.holders[q.tenant.group.Cache()]; holder != nil {
		holder.onEnd(func() { h.waits.ready = append(h.waits.ready, q) })
		return true
	}
	blocker, again := w.conn.parked, func() { h.markReady(q) }
	if blocker == nil && !w.c.isConfined() {
		blocker = h.crossingBlocker()
	}
	switch {
	case blocker != nil:
		blocker.onEnd(again)
	case w.c.mustFollowBeneath():
		h.afterUnit(again)
	default:
		return false
	}
	q.next, q.ready = nil, false // the group is not held, so a later change begins a new pass
	return true
}

// offer gives a waiter its turn in a pass, and notes its class if it goes on waiting.
func (q *waitQueue) offer(w *waiter, key []byte) {
	w.offer(key)
	if w.class.name != "" && !w.serving && w.isWaiting() {
		if q.declined == nil {
			q.declined = map[waitClass]bool{}
		}
		q.declined[w.class] = true
	}
}

// offer leaves the command suspended unless it is refused, or serve replies or fails.
func (w *waiter) offer(key []byte) {
	var refused error
	w.postponed, refused = w.c.readmit(w.retry)
	if w.postponed {
		return
	}
	w.serving = true
	w.c.executeAlone(func(c *Context) error {
		if refused != nil {
			return refused
		}
		c.Hold(c.tenant.group)
		return w.serve(c, key)
	}, func() { w.serving = false })
}

func (w *waiter) retry() {
	w.postponed = false
	for _, p := range w.places {
		w.host.markReady(p.queue)
	}
}

func (h *Host) failWaiters(t *tenant) {
	dropped := failWith(Errorf("UNBLOCKED", "the group '%s' was dropped", t.group.Name()))
	for _, q := range t.waiters {
		for e := q.Front(); e != nil; e = e.Next() {
			w, _ := e.Value.(*waiter)
			w.Resume(dropped)
		}
	}
}
