package router

import (
	"cmp"
	"container/list"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/pace"
	"github.com/respmux/respmux/internal/private"
)

// Wait suspends the command until one of keys, in its group, has something for
// it. Whenever such a key has changed and exists, serve is called with it: it
// either finishes the command, as a handler does, or writes nothing and returns
// nil to keep waiting, having changed nothing. To finish, it may defer or wait
// anew. Key is valid during the call.
//
// The waiters on a key are served in the order they came, before any other
// client's command; one that has disconnected is passed over. Each must pass the
// guards again first, as for [Suspension.Resume].
//
// After timeout, unless that is zero, the reply is a null array. Where the
// command cannot wait (see [Context.CanWait]) it times out at once. If the group
// is dropped, the reply is an UNBLOCKED error. Flag the route [Blocking].
func (c *Context) Wait(keys [][]byte, timeout time.Duration, serve func(c *Context, key []byte) error) error {
	if !c.CanWait() {
		return timeOut(c)
	}
	c.Group()
	size := 0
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
		w.places = append(pace.Grow(h.meter, w.places, 1), at)
	}
	if timeout > 0 {
		w.stopTimer = h.After(timeout, func() { s.Resume(timeOut) })
	}
	h.waits.count++
	if c.form.route.Is(WaitsForRemoval) {
		w.forRemoval, h.waits.forRemoval = true, h.waits.forRemoval+1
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
	stopObserving func()
}

// A waitQueue holds the waiters on one key.
type waitQueue struct {
	list.List
	tenant *tenant
	key    string
	ready  bool
}

type waiter struct {
	*Suspension
	host       *Host
	conn       *Conn
	size       int // charged to it
	serve      func(*Context, []byte) error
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
		}
	}
}

func (h *Host) markReady(q *waitQueue) {
	if !q.ready {
		q.ready = true
		h.waits.ready = append(h.waits.ready, q)
	}
}

func (h *Host) serveWaiters() {
	ready := h.waits.ready
	h.waits.ready = nil
	for _, q := range ready {
		q.ready = false
		key := []byte(q.key)
		// Counting passes over those that wait anew, and so go to the back.
		for e, n := q.Front(), q.Len(); e != nil && n > 0; n-- {
			w, _ := e.Value.(*waiter)
			free, exists := true, true
			if w.c != nil {
				free, exists = h.isReady(q, w, key)
			}
			if !free || !exists && h.waits.forRemoval == 0 {
				break
			}
			e = e.Next()
			if !exists && !w.forRemoval {
				continue
			}
			if cn := w.conn; w.c != nil && !w.resuming && !w.postponed && !cn.closing && !cn.link.Gone() {
				w.offer(key)
			}
		}
		if !private.Of[cache.Pool]().HoldsNothing(h.pool) {
			h.commit()
		}
	}
}

// isReady reports whether a queue's key can be offered to w now, and if so whether it exists.
func (h *Host) isReady(q *waitQueue, w *waiter, key []byte) (free, exists bool) {
	g := q.tenant.group
	blocker := cmp.Or(h.parking.holders[g.Cache()], w.c.conn.parked)
	if blocker == nil && len(h.parking.parked) > 0 && !w.c.isConfined() {
		blocker = h.crossingBlocker()
	}
	if blocker != nil {
		blocker.onEnd(func() { h.markReady(q) })
		return false, false
	}
	h.WhenFree(g, func() { exists = !g.Dropped() && g.Cache().Exists(key) })
	return true, exists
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
