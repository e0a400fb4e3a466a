package executor

import (
	"context"
	"errors"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// localNotifier wakes a caller of Do.
type localNotifier chan struct{}

func (n localNotifier) Notify() {
	select {
	case n <- struct{}{}:
	default:
	}
}

// Do runs one command through the queue, in a session of its own,
// and returns the encoded reply. Before Start it waits; after Stop it
// returns [ErrStopped]. When ctx ends the command is cancelled, unless it has
// already run. Do does not keep words.
func (e *Executor) Do(ctx context.Context, d dispatch.Dialect, words [][]byte) (reply []byte, err error) {
	if len(words) == 0 {
		return nil, errors.New("a command needs at least one word")
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	notifier := make(localNotifier, 1)
	c := e.NewConn(notifier, dispatch.Peer{Dialect: d, FD: -1}, e.local)
	defer c.Release()
	if !e.send(message{kind: msgOpen, conn: c}) {
		return nil, ErrStopped
	}
	b := e.batchOf(words)
	c.match(b)
	c.submit(b)
	e.post(message{kind: msgLast, conn: c})

	for c.State() == Open {
		select {
		case <-notifier:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	for out := c.Output(); len(out) > 0; out = c.Output() {
		reply = append(reply, out...)
		c.Sent(len(out))
	}
	if len(reply) > 0 {
		return reply, nil
	}
	if e.ending.Load() {
		return nil, ErrStopped
	}
	return nil, errors.New("the session was closed before the command replied")
}

func (e *Executor) batchOf(words [][]byte) *batch {
	size := 0
	for _, word := range words {
		size += len(word)
	}
	b := e.newBatch(size)
	for _, word := range words {
		from := len(b.data)
		b.data = append(b.data, word...)
		b.words = append(b.words, b.data[from:len(b.data):len(b.data)])
	}
	b.reqs = append(b.reqs, dispatch.Request{Words: b.words})
	return b
}
