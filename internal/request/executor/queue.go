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
	shares   shareHeap // the tenants that have a ticket waiting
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
	index   int // in the heap, while a ticket is waiting
}

// A ticket is a place in the queue, for a connection or for a parked command.
type ticket struct {
	conn    *Conn
	job     func()
	share   *share // whom the coming turn is charged to; nil if it is urgent
	next    *ticket
	arrival uint64 // its place in the order of joining the queue
}

func (q *queue) push(t *ticket, class dispatch.Class, tenant *dispatch.Tenant) {
	q.arrivals++
	t.arrival = q.arrivals
	if class == dispatch.Urgent {
		t.share = nil
		q.urgent.push(t)
		return
	}
	s, ok := tenant.Share.(*share)
	if !ok {
		s = &share{tenant: tenant}
		tenant.Share = s
	}
	t.share = s
	idle := s.waiting.first == nil
	s.waiting.push(t)
	if idle {
		s.clock = max(s.clock, q.present)
		heap.Push(&q.shares, s)
	}
}

// pop removes the ticket whose turn it is, or returns nil.
func (q *queue) pop() *ticket {
	if len(q.shares) == 0 {
		q.urgentLead = 0 // urgent turns have delayed nobody
		return q.urgent.pop()
	}
	if q.urgent.first != nil && q.urgentLead < urgentBurst {
		return q.urgent.pop()
	}
	s := q.shares[0]
	q.present = max(q.present, s.clock)
	t := s.waiting.pop()
	if s.waiting.first == nil {
		heap.Pop(&q.shares)
	} else {
		heap.Fix(&q.shares, 0)
	}
	return t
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

func (q *queue) isEmpty() bool { return len(q.shares) == 0 && q.urgent.first == nil }

func (q *queue) mayTick() bool { return q.tickDebt == 0 || q.isEmpty() }

func (q *queue) chargeTick(cost time.Duration) {
	q.tickDebt = min(tickRatio*max(cost, 1), maxTickDebt)
}

// reset forgets past use of time. It is called when the consumer has nothing to do.
func (q *queue) reset() { q.present, q.tickDebt = q.horizon, 0 }

// A fifo holds tickets in their order of arrival.
type fifo struct{ first, last *ticket }

func (l *fifo) push(t *ticket) {
	if l.first == nil {
		l.first = t
	} else {
		l.last.next = t
	}
	l.last = t
}

func (l *fifo) pop() *ticket {
	t := l.first
	if t == nil {
		return nil
	}
	l.first, t.next = t.next, nil
	if l.first == nil {
		l.last = nil
	}
	return t
}

type shareHeap []*share

func (h shareHeap) Len() int { return len(h) }

func (h shareHeap) Less(i, j int) bool {
	a, b := h[i], h[j]
	if a.clock != b.clock {
		return a.clock < b.clock
	}
	return a.waiting.first.arrival < b.waiting.first.arrival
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
