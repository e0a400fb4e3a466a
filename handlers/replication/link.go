package replication

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/router"
)

// A linkState is a word of ROLE's reply.
type linkState string

const (
	connecting linkState = "connecting"
	syncing    linkState = "sync"
	connected  linkState = "connected"
	halted     linkState = "none"
)

// A link follows one primary, over one connection after another. Its goroutine
// does the input and output, and reaches all else through [link.call].
type link struct {
	*plugin
	primary address
	ctx     context.Context
	cancel  context.CancelFunc
	heardAt atomic.Int64 // in Unix nanoseconds

	state  linkState
	wasUp  bool
	err    error // why it is not connected
	lostAt time.Time
	conn   *router.TrustedConn // nil unless connected
	group  *groups.Group       // the selected one, or nil if it has to be looked up
}

func newLink(p *plugin, primary address) *link {
	l := &link{plugin: p, primary: primary, state: connecting}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	return l
}

// A haltError stops replication, because a retry would fail in the same way or skip data.
type haltError struct{ error }

// A refusedError is an error reply of the primary's.
type refusedError struct{ error }

func (l *link) run(context.Context) {
	const shortest, longest = 50 * time.Millisecond, time.Second
	for pause := shortest; ; pause = min(2*pause, longest) {
		began := time.Now()
		cause := l.attempt()
		if l.call(func() error { return l.down(cause) }) != nil {
			return
		}
		if time.Since(began) > longest {
			pause = shortest
		}
		select {
		case <-time.After(pause):
		case <-l.ctx.Done():
			return
		}
	}
}

// call runs fn on the consumer, unless the link has been closed by then.
func (l *link) call(fn func() error) error { return l.callBy(l.host.Post, fn) }

// change is call for a function that changes the data, and so waits out a pause.
func (l *link) change(fn func() error) error {
	return l.callBy(func(run func()) { l.host.Post(func() { l.host.WhenReady(run) }) }, fn)
}

// changeInUnits is change for work that may yield. Step is called until it has no more to do,
// each time as a unit of its own.
func (l *link) changeInUnits(step func() (more bool, err error)) error {
	result, h := make(chan error, 1), l.host
	var next func()
	next = func() {
		h.StartYielding(router.Write|router.CrossesGroups, func() {
			if h.Paused() || h.Loading() {
				h.WhenReady(next)
				return
			}
			var more bool
			l.try(func() (err error) {
				more, err = step()
				return err
			}, func(err error) {
				if more && err == nil {
					next()
				} else {
					result <- err
				}
			})
		})
	}
	h.Post(next)
	return l.await(result)
}

func (l *link) callBy(post func(run func()), fn func() error) error {
	result := make(chan error, 1)
	post(func() { l.try(fn, func(err error) { result <- err }) })
	return l.await(result)
}

// try calls fn and then done, however fn ends, unless the link has been closed.
func (l *link) try(fn func() error, done func(error)) {
	if l.ctx.Err() != nil {
		return
	}
	var err error = haltError{errors.New("applying the primary's data called runtime.Goexit")}
	defer func() {
		if v := recover(); v != nil { // in a plugin's type, policy or observer
			err = haltError{fmt.Errorf("applying the primary's data panicked: %v", v)}
		}
		done(err)
	}()
	err = fn()
}

func (l *link) await(result <-chan error) error {
	select {
	case err := <-result:
		return err
	case <-l.ctx.Done():
		return l.ctx.Err()
	}
}

// up notes that the stream flows. Hangup is called if CLIENT KILL ends it.
func (l *link) up(remoteAddr string, hangup func()) {
	l.conn = l.host.OpenTrusted(remoteAddr, hangup)
	l.conn.Conn().SetKind(router.PrimaryConn)
	l.state, l.wasUp, l.err, l.group = connected, true, nil, nil
	l.host.Logger().Info("connected to the primary", zap.Stringer("primary", l.primary), zap.Int64("offset", l.history.end))
}

// down notes why a connection ended, and returns that if the link has halted.
func (l *link) down(cause error) error {
	if l.failover != nil && errors.As(cause, new(refusedError)) {
		l.abortFailover(cause)
		return cause
	}
	if l.state == connected {
		l.lostAt = time.Now()
	}
	l.closeConn()
	repeated := l.err != nil && l.err.Error() == cause.Error()
	l.state, l.err = connecting, cause
	l.abandonLoad()

	log := l.host.Logger().With(zap.Stringer("primary", l.primary), zap.Error(cause))
	if !errors.As(cause, new(haltError)) {
		if !repeated {
			log.Warn("no link to the primary; trying again")
		}
		return nil
	}
	log.Error("replication has halted; mend the cause, then send REPLICAOF again")
	l.state = halted
	l.cutAll("replication has halted")
	l.history.forget()
	return cause
}

// abandonLoad empties a server that holds part of a snapshot, which would pass for
// all of it. What it has stored stays as it was before the snapshot.
func (l *link) abandonLoad() {
	if l.endLoad == nil {
		return
	}
	defer l.finishLoad()
	if l.endReplace == nil {
		return // it has all of the snapshot, and was only storing it
	}
	pool := l.host.Groups().Pool()
	mode := pool.Mode()
	pool.SetMode(cache.Replay)
	for _, g := range l.host.Groups().All() {
		g.Cache().Clear()
	}
	pool.SetMode(mode)
}

func (l *link) finishLoad() {
	l.endLoad()
	l.endLoad = nil
}

func (l *link) close() {
	l.cancel()
	l.closeConn()
}

func (l *link) closeConn() {
	if l.conn != nil {
		l.conn.Conn().Close()
		l.conn = nil
	}
}
