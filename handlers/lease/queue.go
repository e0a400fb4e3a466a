package lease

import (
	"container/list"

	"github.com/respmux/respmux/router"
)

// A queue holds the commands that wait for one key. It passes whole from a lease
// to the next, so that a holder who gives up costs the same however many wait.
type queue struct {
	list.List               // of *router.Suspension
	called    *list.Element // the one that has been resumed, and has yet to run
}

func (p *plugin) join(c *router.Context, q *queue) error {
	var place *list.Element
	s, err := c.Suspend(func() {
		q.Remove(place)
		if q.called == place {
			p.resumeFirst(q)
		}
	})
	if err == nil {
		place = q.PushBack(s)
	}
	return err
}

// resumeFirst has the first waiter ask again, and then the next, until one of them
// is handed a lease for the rest to wait on.
func (p *plugin) resumeFirst(q *queue) {
	q.called = q.Front()
	if q.called == nil {
		return
	}
	s, _ := q.called.Value.(*router.Suspension)
	s.Resume(func(c *router.Context) error {
		q.Remove(q.called)
		var next *lease
		defer func() { // get does not return if the group has been dropped
			if next != nil && next.waiters.Len() == 0 {
				next.waiters, q.called = q, nil
			} else {
				p.resumeFirst(q)
			}
		}()
		err := p.get(c)
		next = p.find(c)
		return err
	})
}
