package respmux

import (
	"bufio"
	"bytes"
	"context"
	"errors"

	"github.com/respmux/respmux/internal/private"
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
// [router.Error] too. Each call is a connection of its own, in RESP3, so SELECT
// and MULTI do not carry over. Ending ctx cancels a command that is waiting.
func (s *Server) Do(ctx context.Context, words ...string) (router.Reply, error) {
	if len(words) == 0 {
		return router.Reply{}, errors.New("no command to do")
	}
	raw := make([][]byte, len(words))
	for i, word := range words {
		raw[i] = []byte(word)
	}
	encoded, err := s.executor.Do(ctx, raw)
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
func (s *Server) Update(ctx context.Context, fn func(*router.Host) error) error {
	select {
	case <-s.ready:
	case <-s.stopped:
		return ErrStopped
	case <-ctx.Done():
		return ctx.Err()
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
