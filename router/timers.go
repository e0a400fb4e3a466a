package router

import (
	"container/heap"
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// After has fn run on the consumer, between commands, once d has passed, unless
// cancel is called first.
func (h *Host) After(d time.Duration, fn func()) (cancel func()) {
	h.timers.made++
	t := &timer{at: h.now.Add(d), order: h.timers.made, fn: fn}
	heap.Push(&h.timers, t)
	return func() {
		if t.index >= 0 {
			heap.Remove(&h.timers, t.index)
		}
	}
}

func (h *Host) repeat(p periodic) {
	run := func() {
		defer func() {
			h.now = h.monotonic()
			h.repeat(p)
		}()
		p.work(h)
	}
	h.After(p.every, func() { h.WhenReady(run) })
}

// runTimers runs the timers that are due, for a bounded time.
func (h *Host) runTimers(now dispatch.Time) {
	const slice = 200 * time.Microsecond
	for made := h.timers.made; h.timers.due() <= now && h.timers.all[0].order <= made; {
		t, _ := heap.Pop(&h.timers).(*timer)
		h.safely(t.fn)
		h.endUnit()
		if h.monotonic().Sub(now) > slice {
			return
		}
	}
}

type timer struct {
	at    dispatch.Time
	order uint64
	index int // in the heap, or -1
	fn    func()
}

// timers is a heap, the earliest first.
type timers struct {
	all  []*timer
	made uint64
}

func (q *timers) due() dispatch.Time {
	if len(q.all) == 0 {
		return dispatch.Never
	}
	return q.all[0].at
}

func (q *timers) Len() int { return len(q.all) }

func (q *timers) Less(i, j int) bool {
	a, b := q.all[i], q.all[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

func (q *timers) Swap(i, j int) {
	q.all[i], q.all[j] = q.all[j], q.all[i]
	q.all[i].index, q.all[j].index = i, j
}

func (q *timers) Push(x any) {
	t, _ := x.(*timer)
	t.index, q.all = len(q.all), append(q.all, t)
}

func (q *timers) Pop() any {
	last := len(q.all) - 1
	t := q.all[last]
	t.index, q.all[last], q.all = -1, nil, q.all[:last]
	return t
}
