package router

import (
	"context"
	"slices"
)

// A Batch does the slow work of several commands at once, so that a backend gets one write or one
// transaction for all of them:
//
//	writes := &router.Batch[*put]{Work: storeAll, Reply: func(c *router.Context, _ *put) error { return c.ReplyOK() }}
//	r.Handle("put :key<key> :value", func(c *router.Context) error {
//		return writes.Defer(c, &put{c.String("key"), c.String("value")})
//	}, router.Writes(), router.Overlaps())
//
// One call of Work runs at a time, with the items that have gathered meanwhile, in the order
// that their commands started. A Batch serves one server. To keep each client's commands apart,
// keep one in its [State].
type Batch[T any] struct {
	// Work runs on another goroutine, and leaves each command's result in its item. An error
	// fails all of the commands. Its ctx ends once nobody waits for any of them.
	Work func(ctx context.Context, items []T) error
	// Reply finishes one command, on the consumer, as the handler of [Context.Defer] does.
	Reply func(c *Context, item T) error

	next *batchRun[T] // that is gathering, or nil
	busy bool
}

// A batchRun is the commands of one call of Work.
type batchRun[T any] struct {
	items       []T
	suspensions []*Suspension
	waiting     int
	cancel      context.CancelFunc // nil until it has begun
	leave       func()
}

// Defer is [Context.Defer] with an item in place of the work. The item must not hold a slice
// that is borrowed from c or a cache. With [Overlaps], a whole pipeline joins one batch.
func (b *Batch[T]) Defer(c *Context, item T) error {
	run := b.next
	if run == nil {
		run = new(batchRun[T])
		run.leave = run.noteCancel
	}
	s, err := c.Suspend(run.leave)
	if err != nil {
		return err
	}
	c.noteDeferred()
	run.items, run.suspensions, run.waiting = append(run.items, item), append(run.suspensions, s), run.waiting+1
	b.next = run
	if h := c.host; !b.busy {
		b.busy = true
		h.BeforeReplies(func() { b.begin(h) })
	}
	return nil
}

func (run *batchRun[T]) noteCancel() {
	run.waiting--
	if run.waiting == 0 && run.cancel != nil {
		run.cancel()
	}
}

// dropCancelled leaves out the commands whose clients have gone, or whose handlers failed after all.
func (run *batchRun[T]) dropCancelled() {
	kept := run.items[:0]
	for i, s := range run.suspensions {
		if s.c != nil {
			kept = append(kept, run.items[i])
		}
	}
	run.items, run.suspensions = kept, slices.DeleteFunc(run.suspensions, func(s *Suspension) bool { return s.c == nil })
}

func (b *Batch[T]) begin(h *Host) {
	run := b.next
	b.next, b.busy = nil, run != nil && run.waiting > 0
	if !b.busy {
		return
	}
	run.dropCancelled()
	ctx, cancel := context.WithCancel(h.background.ctx)
	run.cancel = cancel
	h.work(func() error { return b.Work(ctx, run.items) }, func(err error) {
		cancel()
		for i, s := range run.suspensions {
			s.Resume(func(c *Context) error {
				if err != nil {
					return err
				}
				return b.Reply(c, run.items[i])
			})
		}
		b.begin(h)
	})
}
