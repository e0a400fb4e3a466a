package router

import (
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// ErrShutdownAborted is the outcome of a shutdown that [Host.AbortShutdown] ended.
var ErrShutdownAborted = errors.New("the shutdown was aborted")

// A Drainer is a plugin with work to finish before the server may stop, while its
// clients are still connected. The server calls Drain on every Drainer, in the order
// installed and in one unit of work, each time that it is asked to stop. One that
// has to wait calls [Shutdown.Delay]:
//
//	func (p *plugin) Drain(h *router.Host, s *router.Shutdown) {
//		done := s.Delay(nil)
//		h.Go(func(ctx context.Context) {
//			err := p.flush(ctx)
//			h.Post(func() { done(err) })
//		})
//	}
type Drainer interface {
	Drain(h *Host, s *Shutdown)
}

// ShutdownOptions are the words of the command SHUTDOWN.
type ShutdownOptions struct {
	// Save asks for a snapshot even if none is needed, and NoSave for none at all.
	Save, NoSave bool
	// Now leaves no time to wait for other servers.
	Now bool
	// Force stops the server even if a [Drainer] fails. The end of Run's context and
	// [Host.Shutdown] imply it.
	Force bool
}

// A Shutdown is one request to stop the server. Use it on the consumer.
type Shutdown struct {
	ShutdownOptions
	// Interrupted reports that the open unit of work, such as a busy script, will be
	// cut short. None of its changes may be stored or passed on.
	Interrupted bool

	host     *Host
	deadline dispatch.Time
	pending  int // delays that are not done
	onCancel []func()
	waiters  []func(error)
	resume   func() // ends the pause, if there is one
	final    bool   // the server will stop, whatever happens
}

// Timeout returns how much longer a plugin may wait for other servers: what is left
// of shutdown-timeout, or zero under Now.
func (s *Shutdown) Timeout() time.Duration {
	if s.Now {
		return 0
	}
	return max(s.deadline.Sub(s.host.now), 0)
}

// Delay is for [Drainer.Drain]. It keeps the server from stopping until done is called
// on the consumer, and has writes paused from the end of this unit of work. An error
// calls the shutdown off, unless Force is set. The server sets no limit of its own
// on the delay.
//
// OnCancel, which may be nil, is called if the shutdown is called off or another
// request takes its place, whether or not done has been called.
func (s *Shutdown) Delay(onCancel func()) (done func(error)) {
	s.pending++
	if onCancel != nil {
		s.onCancel = append(s.onCancel, onCancel)
	}
	called := false
	return func(err error) {
		if !called {
			called = true
			s.host.afterUnit(func() { s.endDelay(err) })
		}
	}
}

// BeginShutdown does what the command SHUTDOWN does. It calls done, on the consumer,
// with nil once the server is sure to stop, or with the reason why it carries on.
// A request that is under way takes the new options, and keeps its deadline. It first waits for
// the scripts that may write, while other groups are served, unless NoSave ends them. A busy
// script is a reason to carry on, unless Force or NoSave is set.
func (h *Host) BeginShutdown(options ShutdownOptions, done func(error)) {
	busy := h.findParked(func(t *task) bool { return t.busy != nil })
	if busy != nil && !options.NoSave && !options.Force {
		done(busy.busy)
		return
	}
	h.shutDownAfterScripts(options, done)
}

// BeginShutdown is [Host.BeginShutdown] for a request that nobody will repeat, such as a
// signal. It waits for a busy script too.
func (internalAPI) BeginShutdown(h *Host, options ShutdownOptions, done func(error)) {
	h.shutDownAfterScripts(options, done)
}

func (h *Host) shutDownAfterScripts(options ShutdownOptions, done func(error)) {
	l := &h.lifecycle
	if options.NoSave || h.busy != nil || h.findParked(isScriptedWriter) == nil {
		h.shutDown(options, done)
		return
	}
	h.Logger().Info("waiting for scripts to end before shutting down; SHUTDOWN NOSAVE ends them")
	l.afterScripts = append(l.afterScripts, earlyShutdown{options, done})
	h.whenNone(isScriptedWriter, func() {
		if last := len(l.afterScripts) - 1; last >= 0 { // as ever, the latest options count
			h.shutDown(l.afterScripts[last].options, func(error) {})
		}
	})
}

// An earlyShutdown is a request to stop that waits for scripts to end.
type earlyShutdown struct {
	options ShutdownOptions
	done    func(error)
}

func (h *Host) shutDown(options ShutdownOptions, done func(error)) {
	interrupted := h.finishBeforeShutdown(options.NoSave || h.busy != nil)
	s := &Shutdown{ShutdownOptions: options, Interrupted: h.busy != nil || interrupted, host: h, deadline: h.now.Add(h.config.ShutdownTimeout)}
	if earlier := h.lifecycle.shutdown; earlier != nil {
		earlier.cancelDelays()
		s.deadline, s.waiters, s.resume, s.final = earlier.deadline, earlier.waiters, earlier.resume, earlier.final
		s.Interrupted = s.Interrupted || earlier.Interrupted
	}
	if s.final || s.Interrupted {
		s.final, s.Force = true, true
	}
	s.waiters = append(append(s.waiters, done), h.takeEarlyRequests()...)
	h.lifecycle.shutdown = s
	h.parking.interrupting = interrupted
	for _, p := range h.plugins[:h.lifecycle.started] {
		if drainer, ok := p.Plugin.(Drainer); ok {
			s.drain(drainer)
		}
	}
	if interrupter, ok := FindPlugin[Interrupter](h); ok && interrupted {
		interrupter.Interrupt()
	}
	h.parking.interrupting = false
	if s.pending > 0 && s.resume == nil {
		s.resume = h.PauseWrites()
	}
	s.Delay(nil)(nil)
}

// takeEarlyRequests returns the done of each request that waits for scripts, and forgets those.
func (h *Host) takeEarlyRequests() (waiters []func(error)) {
	for _, request := range h.lifecycle.afterScripts {
		waiters = append(waiters, request.done)
	}
	h.lifecycle.afterScripts = nil
	return waiters
}

// finishBeforeShutdown runs the parked commands that may write to their ends. With cutShort it
// leaves the scripts, and those that wait for them, and reports whether there are any.
func (h *Host) finishBeforeShutdown(cutShort bool) (left bool) {
	isLeft := func(t *task) bool { return cutShort && followsScript(t) }
	h.finishAll(func(t *task) bool { return mayWrite(t) && !isLeft(t) })
	return h.findParked(isLeft) != nil
}

// drain gives up the delays of a plugin that panics, since it may never end them.
func (s *Shutdown) drain(drainer Drainer) {
	before := s.pending
	err := s.host.callPlugin(func(h *Host) error {
		drainer.Drain(h, s)
		return nil
	})
	if err != nil {
		s.pending = before
	}
}

// AbortShutdown calls off a shutdown that is being delayed, and reports whether there
// was one. It cannot undo the end of Run's context, or [Host.Shutdown].
func (h *Host) AbortShutdown() bool {
	s := h.lifecycle.shutdown
	if s == nil && len(h.lifecycle.afterScripts) > 0 {
		s = &Shutdown{host: h}
	}
	if s == nil || s.final {
		return false
	}
	h.Logger().Warn("the shutdown was aborted")
	s.waiters = append(s.waiters, h.takeEarlyRequests()...)
	s.callOff(ErrShutdownAborted)
	return true
}

// Drain is for a server that has to stop. It calls done once the plugins agree.
func (internalAPI) Drain(h *Host, done func()) {
	h.whenNone(func(t *task) bool { return t.writing || isScriptedWriter(t) }, func() { h.drain(done) })
}

func (h *Host) drain(done func()) {
	s := h.lifecycle.shutdown
	switch {
	case s == nil:
		h.shutDown(ShutdownOptions{Force: true}, func(error) { done() })
		h.lifecycle.shutdown.final = true
	case s.pending > 0:
		s.final, s.Force = true, true
		s.waiters = append(s.waiters, func(error) { done() })
	default:
		done()
	}
}

func (s *Shutdown) endDelay(err error) {
	h := s.host
	if h.lifecycle.shutdown != s || s.pending == 0 {
		return
	}
	if err != nil && !s.Force {
		h.Logger().Error("not shutting down", zap.Error(err))
		s.callOff(err)
		return
	}
	if err != nil {
		h.Logger().Error("shutting down in spite of an error", zap.Error(err))
	}
	s.pending--
	if s.pending > 0 {
		return
	}
	s.final, h.lifecycle.stopping = true, true
	for _, cn := range h.conns {
		if cn.isPostponed() {
			cn.dropIfStopping()
		}
	}
	s.tellWaiters(nil)
	h.Shutdown(nil)
}

func (s *Shutdown) callOff(cause error) {
	s.host.lifecycle.shutdown = nil
	s.cancelDelays()
	if s.resume != nil {
		s.resume()
	}
	s.tellWaiters(cause)
}

func (s *Shutdown) cancelDelays() {
	for _, cancel := range s.onCancel {
		s.host.safely(cancel)
	}
}

func (s *Shutdown) tellWaiters(outcome error) {
	waiters := s.waiters
	s.waiters = nil
	for _, done := range waiters {
		s.host.safely(func() { done(outcome) })
	}
}

// isPostponed reports whether the client's command has been kept from starting, or
// from going on after it was resumed.
func (cn *Conn) isPostponed() bool {
	c := cn.running
	return c != nil && c.suspension != nil && (!c.admitted || c.suspension.resuming)
}

// dropIfStopping disconnects a client that would wait for a pause which the server
// will not outlive. A caller in this process learns of the stop itself.
func (cn *Conn) dropIfStopping() {
	if cn.host.lifecycle.stopping && cn.host.Paused() && !cn.InProcess() {
		cn.Close()
	}
}
