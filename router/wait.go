package router

import (
	"container/list"
	"time"

	"github.com/respmux/respmux/cache"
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
	s, err := c.Suspend(nil)
	if err != nil {
		return err
	}
	h, t := c.host, c.tenant
	w := &waiter{Suspension: s, host: h, serve: serve}
	s.waiter = w
	if t.waiters == nil {
		t.waiters = map[string]*waitQueue{}
	}
	for _, key := range keys {
		q := t.waiters[string(key)]
		if q == nil {
			q = &waitQueue{tenant: t, key: string(key)}
			t.waiters[q.key] = q
		} else if q.Back().Value == w {
			continue // the key was named twice
		}
		w.places = append(w.places, place{q, q.PushBack(w)})
	}
	if timeout > 0 {
		w.stopTimer = h.After(timeout, func() { s.Resume(timeOut) })
	}
	h.waits.count++
	if h.waits.count == 1 {
		h.waits.stopObserving = h.pool.Observe(h.noteChange)
	}
	return nil
}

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
	host      *Host
	serve     func(*Context, []byte) error
	places    []place
	stopTimer func()
	serving   bool
	postponed bool // by a guard
}

type place struct {
	queue   *waitQueue
	element *list.Element
}

func (w *waiter) leave() {
	for _, p := range w.places {
		p.queue.Remove(p.element)
		if p.queue.Len() == 0 {
			delete(p.queue.tenant.waiters, p.queue.key)
		}
	}
	if w.stopTimer != nil {
		w.stopTimer()
	}
	w.host.waits.count--
	if w.host.waits.count == 0 {
		w.host.waits.stopObserving()
	}
}

func (h *Host) noteChange(change *cache.Change) {
	if change.All {
		h.markAllReady(change.Cache)
	} else if t := h.tenantOfCache(change.Cache); t != nil {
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
		g, key := q.tenant.group, []byte(q.key)
		// Counting passes over those that wait anew, and so go to the back.
		for e, n := q.Front(), q.Len(); e != nil && n > 0 && !g.Dropped() && g.Cache().Exists(key); n-- {
			w, _ := e.Value.(*waiter)
			e = e.Next()
			if cn := w.c.conn; !w.resuming && !w.postponed && !cn.closing && !cn.link.Gone() {
				w.offer(key)
			}
		}
	}
}

// offer leaves the command suspended unless it is refused, or serve replies or fails.
func (w *waiter) offer(key []byte) {
	h := w.host
	var refused error
	w.postponed, refused = w.c.readmit(w.retry)
	if w.postponed {
		return
	}
	w.serving = true
	w.c.executeSafely(func(c *Context) error {
		if refused != nil {
			return refused
		}
		return w.serve(c, key)
	})
	w.serving = false
	h.commit()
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
