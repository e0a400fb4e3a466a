package respmux

import (
	"context"
	"runtime"
	"sync/atomic"

	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/router"
)

// run has the consumer do some work. Once it has returned, the work is not running and never will.
func (s *Server) run(ctx context.Context, w *dispatch.Work) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if w.Long {
		return s.queue(ctx, w)
	}
	ran, held, err := s.runNow(w)
	if !ran {
		return s.queue(ctx, w)
	}
	if held == nil {
		return err
	}
	select {
	case dropped := <-held:
		if dropped {
			return dispatch.ErrNotStored
		}
		return err
	case <-s.stopped:
		if len(held) > 0 && !<-held {
			return err
		}
		return ErrStopped
	}
}

// runNow stands in for the consumer, if that is idle or soon is. Callers take turns at asking,
// or else they would find it busy with each other's work, and keep it so.
func (s *Server) runNow(w *dispatch.Work) (ran bool, held <-chan bool, err error) {
	const tries = 4
	s.entry.Lock()
	defer s.entry.Unlock()
	for try := 1; !s.executor.Enter(); try++ {
		if try == tries {
			return false, nil, nil
		}
		runtime.Gosched()
	}
	defer func() { held = s.executor.Leave() }()
	ran, err = private.Of[router.Router]().RunNow(s.host, w)
	return ran, nil, err
}

func (s *Server) queue(ctx context.Context, w *dispatch.Work) error {
	if err := s.awaitReady(ctx); err != nil {
		return err
	}
	var claimed atomic.Bool // by the consumer to run it, or by the caller to give up
	claim, done := func() bool { return !claimed.Swap(true) }, make(chan error, 1)
	private.Of[router.Router]().Queue(s.host, w, claim, func(err error) { done <- err })
	for ended := ctx.Done(); ; ended = nil {
		select {
		case err := <-done:
			return err
		case <-s.stopped:
			if len(done) > 0 {
				return <-done
			}
			return ErrStopped
		case <-ended:
			if claim() {
				return ctx.Err()
			}
		}
	}
}

func (s *Server) awaitReady(ctx context.Context) error {
	select {
	case <-s.ready:
		return nil
	case <-s.stopped:
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}
