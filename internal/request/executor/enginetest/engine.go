// Package enginetest is a small [dispatch.Engine] for the tests of the executor
// and package sockets.
package enginetest

import (
	"strconv"
	"sync/atomic"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// A Command runs on the consumer. Words excludes the command's name.
type Command func(s *Session, words [][]byte)

// An Engine runs a table of commands. Set its fields before it starts.
//
// A name that starts with "!" is urgent. The part of a name after "@" is the
// tenant, and is ignored in finding the command.
type Engine struct {
	Commands map[string]Command
	Weights  map[string]int
	// Clock is read after each command.
	Clock    func() dispatch.Time
	StartErr error
	StopErr  error
	OnTick   func()

	Loop     dispatch.Loop // for the consumer, from Start on
	DueAt    dispatch.Time // for the consumer
	Sessions atomic.Int64  // how many are open
	Waiting  atomic.Int64  // how many are suspended
	Ran      atomic.Int64  // how many commands have begun
	Stopped  atomic.Bool

	values  map[string][]byte
	tenants map[string]*dispatch.Tenant
	waiters []*Session
}

// New returns an engine with these commands: PING, ECHO word, SET key value, GET
// key, QUIT, BLOCK (which may wait for ever), LOAD (which is seen through), WAKE
// (which ends both with +WOKEN) and PUSH word (sent to all that wait).
func New() *Engine {
	e := &Engine{
		Clock:   dispatch.Now,
		DueAt:   dispatch.Never,
		values:  map[string][]byte{},
		tenants: map[string]*dispatch.Tenant{},
	}
	e.Commands = map[string]Command{
		"PING":  func(s *Session, _ [][]byte) { s.Write("+PONG\r\n") },
		"ECHO":  func(s *Session, w [][]byte) { s.Bulk(w[0]) },
		"GET":   func(s *Session, w [][]byte) { s.Bulk(e.values[string(w[0])]) },
		"BLOCK": func(s *Session, _ [][]byte) { s.suspend(true) },
		"LOAD":  func(s *Session, _ [][]byte) { s.suspend(false) },
		"SET": func(s *Session, w [][]byte) {
			e.values[string(w[0])] = append(e.values[string(w[0])][:0], w[1]...)
			s.Write("+OK\r\n")
		},
		"SPARE": func(s *Session, _ [][]byte) {
			s.Link.Spare(true)
			s.Write("+OK\r\n")
		},
		"QUIT": func(s *Session, _ [][]byte) {
			s.Write("+OK\r\n")
			s.closing = true
			s.Link.Close()
		},
		"WAKE": func(s *Session, _ [][]byte) {
			e.eachWaiter(func(w *Session) {
				w.Write("+WOKEN\r\n")
				w.endWait()
				w.Link.Resume()
			})
			e.waiters = nil
			s.Write("+OK\r\n")
		},
		"PUSH": func(s *Session, words [][]byte) {
			e.eachWaiter(func(w *Session) {
				w.Bulk(words[0])
				w.Link.Flush()
			})
			s.Write("+OK\r\n")
		},
	}
	return e
}

func (e *Engine) eachWaiter(fn func(*Session)) {
	for _, s := range e.waiters {
		if s.waiting {
			fn(s)
		}
	}
}

// Match implements [dispatch.Engine]. Route is the length of the name without
// its tenant.
func (e *Engine) Match(_ dispatch.Dialect, req *dispatch.Request) {
	name := req.Words[0]
	for int(req.Route) < len(name) && name[req.Route] != '@' {
		req.Route++
	}
	if len(name) > 0 && name[0] == '!' {
		req.Class = dispatch.Urgent
	}
}

// Start implements [dispatch.Engine].
func (e *Engine) Start(loop dispatch.Loop) error {
	e.Loop = loop
	return e.StartErr
}

// Open implements [dispatch.Engine].
func (e *Engine) Open(link dispatch.Link) dispatch.Session {
	e.Sessions.Add(1)
	return &Session{Link: link, engine: e}
}

// Due implements [dispatch.Engine].
func (e *Engine) Due() dispatch.Time { return e.DueAt }

// Tick implements [dispatch.Engine].
func (e *Engine) Tick(dispatch.Time) { e.OnTick() }

// Stop implements [dispatch.Engine].
func (e *Engine) Stop() error {
	e.Stopped.Store(true)
	return e.StopErr
}

// A Session is the engine's side of a connection.
type Session struct {
	Turn                      dispatch.Turn // its latest
	Link                      dispatch.Link
	engine                    *Engine
	waiting, abandon, closing bool
}

// Write appends encoded output.
func (s *Session) Write(text string) {
	out := s.Link.Output()
	*out = append(*out, text...)
}

// Bulk appends a bulk string.
func (s *Session) Bulk(b []byte) {
	out := s.Link.Output()
	*out = strconv.AppendInt(append(*out, '$'), int64(len(b)), 10)
	*out = append(append(append(*out, "\r\n"...), b...), "\r\n"...)
}

func (s *Session) suspend(abandon bool) {
	s.waiting, s.abandon = true, abandon
	s.engine.waiters = append(s.engine.waiters, s)
	s.engine.Waiting.Add(1)
}

func (s *Session) endWait() {
	if s.waiting {
		s.waiting = false
		s.engine.Waiting.Add(-1)
	}
}

// Tenant implements [dispatch.Session].
func (s *Session) Tenant(req *dispatch.Request) *dispatch.Tenant {
	e, name := s.engine, req.Words[0][min(int(req.Route)+1, len(req.Words[0])):]
	t := e.tenants[string(name)]
	if t == nil {
		t = &dispatch.Tenant{Weight: max(e.Weights[string(name)], 1)}
		e.tenants[string(name)] = t
	}
	return t
}

// OnlyReplies tells the executor that it may skip a GET.
func (*Session) OnlyReplies(req *dispatch.Request) bool { return string(req.Words[0]) == "GET" }

// Run implements [dispatch.Session].
func (s *Session) Run(reqs []dispatch.Request, t dispatch.Turn) (res dispatch.Result) {
	e, tenant := s.engine, s.Tenant(&reqs[0])
	s.Turn = t
	for {
		req := &reqs[res.Done]
		e.Ran.Add(1)
		if command := e.Commands[string(req.Words[0][req.Class:req.Route])]; command != nil {
			command(s, req.Words[1:])
		} else {
			s.Write("-ERR unknown command\r\n")
		}
		res.Now = e.Clock()
		if s.waiting {
			res.Suspended, res.Abandon = true, s.abandon
			return res
		}
		res.Done++
		if res.Done == len(reqs) || s.closing || res.Now >= t.Deadline || len(*s.Link.Output()) >= t.MaxOutput {
			return res
		}
		if next := &reqs[res.Done]; next.Class != req.Class || s.Tenant(next) != tenant {
			return res
		}
	}
}

// Close implements [dispatch.Session].
func (s *Session) Close() {
	s.endWait()
	s.engine.Sessions.Add(-1)
}

// FinishParked implements [dispatch.Engine]. This engine parks nothing.
func (*Engine) FinishParked() {}

// SetBorrowed implements [dispatch.Engine], which here has no coroutine.
func (*Engine) SetBorrowed(bool) {}
