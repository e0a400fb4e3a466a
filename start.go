package respmux

import (
	"cmp"
	"context"
	"errors"

	"github.com/respmux/respmux/router"
)

// Start makes a server and runs it in the background. It returns once that accepts clients and
// has loaded its stored data, or with the reason why it cannot. Ctx bounds only the wait: stop the
// server with [Server.Close].
func Start(ctx context.Context, r *router.Router, options ...Option) (*Server, error) {
	s, err := New(r, options...)
	if err != nil {
		return nil, err
	}
	s.ran.Store(true)
	go s.runToEnd(context.WithoutCancel(ctx))
	err = s.Update(ctx, func(*router.Host) error { return nil })
	if err == nil && len(s.stop) == 0 {
		return s, nil
	}
	if cause := s.Close(); cause != nil && (err == nil || errors.Is(err, ErrStopped)) {
		return nil, cause
	}
	return nil, cmp.Or(err, ErrStopped)
}

// Close stops the server as the end of Run's context does, waits for that, and returns Run's
// error. It may be called more than once. A server that has not been run never will.
func (s *Server) Close() error {
	if !s.ran.Swap(true) {
		defer close(s.stopped)
		return s.executor.Stop()
	}
	s.requestStop(nil)
	<-s.stopped
	return s.err
}
