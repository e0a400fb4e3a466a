package respmux

import (
	"bufio"
	"bytes"
	"context"
	"errors"

	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/router"
)

// ErrStopped is the error of [Server.Do] and [Server.Update] once the server has
// stopped, or has failed to start.
var ErrStopped = executor.ErrStopped

// Do runs one command, in the group dialect, through the same queue as those of
// clients. It needs no listener, but waits for Run to have begun.
//
//	reply, err := srv.Do(ctx, "get", "users", "ann")
//
// A missing key is a reply whose IsNull is true. An error reply is returned as a
// [router.Error] too. Each call is a connection of its own, in RESP3, so SELECT does not
// carry over and MULTI is refused. Ending ctx cancels a command that is waiting.
//
// A short command of a route that has a group and [router.Yields] is much quicker: such calls share
// connections, and one that is flagged [router.Fast] runs on the caller's goroutine if the server is
// idle. For the usual operations, [Server.Cache] is quicker still.
func (s *Server) Do(ctx context.Context, words ...string) (router.Reply, error) {
	if len(words) == 0 {
		return router.Reply{}, errors.New("no command to do")
	}
	call, _ := s.calls.Get().(localCall)
	err := dispatch.ErrDeclined
	if work := call.Match(words); work != nil {
		err = s.run(ctx, work)
	}
	if errors.Is(err, dispatch.ErrDeclined) {
		s.calls.Put(call)
		return s.doAlone(ctx, dispatch.GroupDialect, words)
	}
	var reply router.Reply
	if err == nil {
		reply, err = call.Reply(ctx, s.stopped, ErrStopped)
	}
	if err != nil {
		return router.Reply{}, err
	}
	s.calls.Put(call)
	return reply, reply.Err()
}

// A localCall is the router's means of running a command without a connection of its own.
type localCall interface {
	Match(words []string) *dispatch.Work
	Reply(ctx context.Context, stopped <-chan struct{}, errStopped error) (router.Reply, error)
}

func (s *Server) doAlone(ctx context.Context, d dispatch.Dialect, words []string) (router.Reply, error) {
	raw := make([][]byte, len(words))
	for i, word := range words {
		raw[i] = []byte(word)
	}
	encoded, err := s.executor.Do(ctx, d, raw)
	if err != nil {
		return router.Reply{}, err
	}
	reply, err := router.ReadReply(bufio.NewReaderSize(bytes.NewReader(encoded), min(len(encoded), 32<<10)))
	if err != nil {
		return router.Reply{}, err
	}
	return reply, reply.Err()
}

// Update runs fn on the consumer, as one atomic unit, and returns its error. It
// is how Go code outside a handler reaches groups and caches. It waits for Run
// to have begun, for stored data to have been loaded, and for a pause of writes
// to end. On a replica, fn can only read. If ctx ends while fn is queued, fn may
// still run.
//
// Slices from a cache are valid only until fn returns, and reading one after the server has
// stopped ends the process. Copy them, or use [Server.Cache], whose results are the caller's.
func (s *Server) Update(ctx context.Context, fn func(*router.Host) error) error {
	if err := s.awaitReady(ctx); err != nil {
		return err
	}
	done := make(chan error, 1)
	private.Of[router.Router]().Update(ctx, s.host, fn, func(err error) { done <- err })
	select {
	case err := <-done:
		return err
	case <-s.stopped:
		if len(done) > 0 {
			return <-done
		}
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}
