package executor

import (
	"container/heap"
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// How the queue divides a busy consumer.
const (
	urgentBurst = time.Millisecond // urgent turns go first for up to this long in a row
	urgentRatio = 2                // and after that get this much time for each 1 that data turns get
	tickRatio   = 3                // requests get this much time for each 1 that Tick gets
	maxTickDebt = 10 * time.Millisecond
)

// queue orders the connections that have a request to run. Urgent ones wait in
// one list, and the rest in a list for each tenant.
//
// Tenants are served by start-time fair queueing: each has a virtual clock that
// advances by the time it uses divided by its weight, and the earliest goes
// next. One that was idle rejoins at the current virtual time, so it neither waits for
// all the others nor has credit saved up.
type queue struct {
	urgent   fifo
	shares   shareHeap // the tenants that have a connection waiting
	present  float64   // the virtual time of the latest turn's start
	horizon  float64   // the latest of all virtual clocks
	arrivals uint64

	urgentLead time.Duration // urgent time that data has not yet matched
	tickDebt   time.Duration // time owed to requests before the next Tick
}

// A share is the queue's record of a tenant.
type share struct {
	tenant  *dispatch.Tenant
	waiting fifo
	clock   float64
	index   int // in the heap, while a connection is waiting
}

func (q *queue) push(c *Conn, class dispatch.Class, tenant *dispatch.Tenant) {
	q.arrivals++
	c.link.arrival = q.arrivals
	if class == dispatch.Urgent {
		c.link.share = nil
		q.urgent.push(c)
		return
	}
	s, ok := tenant.Share.(*share)
	if !ok {
		s = &share{tenant: tenant}
		tenant.Share = s
	}
	c.link.share = s
	idle := s.waiting.first == nil
	s.waiting.push(c)
	if idle {
		s.clock = max(s.clock, q.present)
		heap.Push(&q.shares, s)
	}
}

// pop removes the connection whose turn it is, or returns nil.
func (q *queue) pop() *Conn {
	if len(q.shares) == 0 {
		q.urgentLead = 0 // urgent turns have delayed nobody
		return q.urgent.pop()
	}
	if q.urgent.first != nil && q.urgentLead < urgentBurst {
		return q.urgent.pop()
	}
	s := q.shares[0]
	q.present = max(q.present, s.clock)
	c := s.waiting.pop()
	if s.waiting.first == nil {
		heap.Pop(&q.shares)
	} else {
		heap.Fix(&q.shares, 0)
	}
	return c
}

// charge accounts for a turn of a tenant, or an urgent one if s is nil.
func (q *queue) charge(s *share, cost time.Duration) {
	cost = max(cost, 1) // a coarse clock must not make turns free
	q.tickDebt = max(q.tickDebt-cost, 0)
	if s == nil {
		q.urgentLead = min(q.urgentLead+cost, 2*urgentBurst)
		return
	}
	q.urgentLead = max(q.urgentLead-urgentRatio*cost, 0)
	s.clock += float64(cost) / float64(max(s.tenant.Weight, 1))
	q.horizon = max(q.horizon, s.clock)
	if s.waiting.first != nil {
		heap.Fix(&q.shares, s.index)
	}
}

func (q *queue) mayTick() bool {
	return q.tickDebt == 0 || len(q.shares) == 0 && q.urgent.first == nil
}

func (q *queue) chargeTick(cost time.Duration) {
	q.tickDebt = min(tickRatio*max(cost, 1), maxTickDebt)
}

// reset forgets past use of time. It is called when the consumer has nothing to do.
func (q *queue) reset() { q.present, q.tickDebt = q.horizon, 0 }

// A fifo holds connections in their order of arrival.
type fifo struct{ first, last *Conn }

func (l *fifo) push(c *Conn) {
	if l.first == nil {
		l.first = c
	} else {
		l.last.link.nextInQueue = c
	}
	l.last = c
}

func (l *fifo) pop() *Conn {
	c := l.first
	if c == nil {
		return nil
	}
	l.first, c.link.nextInQueue = c.link.nextInQueue, nil
	if l.first == nil {
		l.last = nil
	}
	return c
}

type shareHeap []*share

func (h shareHeap) Len() int { return len(h) }

func (h shareHeap) Less(i, j int) bool {
	a, b := h[i], h[j]
	if a.clock != b.clock {
		return a.clock < b.clock
	}
	return a.waiting.first.link.arrival < b.waiting.first.link.arrival
}

func (h shareHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *shareHeap) Push(x any) {
	s := x.(*share)
	s.index = len(*h)
	*h = append(*h, s)
}

func (h *shareHeap) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return s
}
