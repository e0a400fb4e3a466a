package router

// This file parks a unit of work, and resumes it.
//
// A task runs on a coroutine. At a safe point after its turn is up, it takes all the state of
// the open unit out of the host, and switches back to the consumer. The executor later gives
// it turns in its group's share. Nothing runs in parallel, and a unit that is never parked
// pays for none of this.

import (
	"runtime"
	"slices"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/internal/private"
	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/shield"
)

// taskTurn is how long a unit runs before it is parked.
const taskTurn = 200 * time.Microsecond

// A task is work that can be parked: a connection's turn, a command that has been resumed, or
// a function given to [Host.StartYielding].
type task struct {
	host      *Host
	tenant    *tenant // is charged for its time
	conn      *Conn   // may be nil
	coroutine shield.Coroutine
	job       job
	state     taskState

	// These are about its open unit.
	mayPark  bool
	deadline dispatch.Time
	mayWrite bool
	busy     error // what its groups' clients are told; see Context.ServeOthers

	// These are set once it has been parked.
	parkedAt      dispatch.Time // first
	scheduled     bool
	held          []*cache.Cache
	writing       bool
	runsScript    bool
	delaysReplica bool // see Context.DelaysReplica
	waitingFor    *task
	waiters       []func()
	waitingConns  []*Conn
	corked        []*Conn
}

// A job is what a task runs.
type job interface {
	shield.Job
	// recover ends the job after a call of runtime.Goexit has cut it short.
	recover()
}

type taskState uint8

const (
	taskRunning   taskState = iota
	taskParked              // it can be resumed
	taskFinishing           // it is being run to its end, for a unit that cannot be parked
	taskBeneath             // it is a unit that cannot be parked, and is finishing another
	taskEnded
)

func (t *task) isRunning() bool { return t.state != taskParked }

// parking is the host's record of tasks.
type parking struct {
	task     *task // the running one, or nil
	confined bool  // the open unit will use no more than one group
	pushedTo []*Conn

	parked       []*task
	holders      map[*cache.Cache]*task
	crossing     *task // the parked task that holds a group and may want another
	background   tenant
	barrier      barrier
	hooks        []*parkHook
	offloads     chan struct{} // bounds the work on other goroutines, to leave the consumer a processor
	closed       bool          // the server is stopping
	interrupting bool          // a shutdown is about to cut the parked scripts short
}

// start runs a job until it ends or is parked.
func (t *task) start(j job) {
	h, outer, confined := t.host, t.host.parking.task, t.host.parking.confined
	t.job, t.state, t.mayPark, h.parking.task = j, taskRunning, false, t
	t.afterSwitch(h.faults.shield.Start(&t.coroutine, j))
	h.parking.task, h.parking.confined = outer, confined
}

// resume is start for a parked task.
func (t *task) resume(state taskState) {
	h, outer := t.host, t.host.parking.task
	h.parking.parked = slices.DeleteFunc(h.parking.parked, func(other *task) bool { return other == t })
	t.state, t.deadline, h.parking.task = state, h.monotonic().Add(taskTurn), t
	t.afterSwitch(h.faults.shield.Resume(&t.coroutine))
	h.parking.task, h.parking.confined = outer, false
}

func (t *task) afterSwitch(outcome shield.Outcome) {
	if outcome == shield.Parked {
		return
	}
	if outcome == shield.Exited {
		t.mayPark = false
		t.job.recover()
	}
	t.state = taskEnded
	if t.wasParked() {
		t.release()
	}
}

func (t *task) wasParked() bool { return t.corked != nil }

// schedule asks for a turn for a task that is parked, or about to be.
func (t *task) schedule() {
	if !t.scheduled && t.state != taskEnded {
		t.scheduled = true
		t.host.loop.Schedule(&t.tenant.Tenant, t.takeTurn)
	}
}

func (t *task) takeTurn() {
	h := t.host
	t.scheduled = false
	if t.state != taskParked {
		return
	}
	h.beginJob(nil)
	t.resume(taskRunning)
	h.setTime(h.monotonic())
	h.wake()
	h.endJob()
}

// allowParking is called as a unit begins that has agreed to it.
func (t *task) allowParking(confined bool, now dispatch.Time) {
	t.mayPark, t.deadline, t.host.parking.confined = true, now+dispatch.Time(taskTurn), confined
}

// A scheduler is the host as its caches see it.
type scheduler struct{ *Host }

// CanPark reports whether the open unit may be parked here.
func (s scheduler) CanPark() bool {
	t := s.parking.task
	return t != nil && t.mayPark && t.state == taskRunning && s.busy == nil && !s.parking.closed &&
		(!s.pushes.writing || s.pushes.to != nil) && !private.Of[cache.Pool]().IsWhole(s.pool)
}

// Checkpoint implements [pace.Scheduler].
func (s scheduler) Checkpoint() {
	if t := s.parking.task; s.CanPark() && (s.meter.Always || s.monotonic() >= t.deadline) {
		t.schedule()
		t.park()
	}
}

// Offload implements [pace.Scheduler].
func (s scheduler) Offload(allocates int, work func()) {
	if announce, allocate := s.config.AnnounceAllocation, work; announce != nil && allocates > 0 {
		work = func() {
			defer announce(allocates)()
			allocate()
		}
	}
	if !s.CanPark() || s.meter.Always {
		work()
		s.Checkpoint()
		return
	}
	if s.parking.offloads == nil {
		s.parking.offloads = make(chan struct{}, max(runtime.GOMAXPROCS(0)-1, 1))
	}
	s.parking.task.parkDuring(func() {
		s.parking.offloads <- struct{}{}
		defer func() { <-s.parking.offloads }()
		work()
	})
}

// parkDuring parks the task while another goroutine runs work.
func (t *task) parkDuring(work func()) {
	done := make(chan any, 1)
	go func() {
		defer func() {
			done <- recover()
			t.host.loop.Post(t.schedule)
		}()
		work()
	}()
	t.park()
	if v := <-done; v != nil {
		panic(v)
	}
}

// park returns when the task has been resumed.
func (t *task) park() {
	h, start := t.host, t.host.monotonic()
	if !t.wasParked() {
		t.parkedAt, t.corked = start, []*Conn{}
		if t.conn != nil {
			t.conn.parked = t
			t.cork(t.conn)
		}
	}
	if t.conn != nil {
		t.conn.pin()
		t.conn.Charge(0) // for its reply so far
	}
	t.runsScript = false
	for c := h.current; c != nil; c = c.parent {
		t.runsScript = t.runsScript || c.form.route.Is(Runner)
	}
	h.interruptPush(t)
	pushedTo := slices.Clone(h.parking.pushedTo)
	restore := h.setAside(t)
	if t.writing {
		// Nobody may learn of a change that is not in the log, and may never be.
		for _, cn := range pushedTo {
			t.cork(cn)
		}
	}
	t.state, h.parking.parked = taskParked, append(h.parking.parked, t)

	t.coroutine.Park()

	restore()
	away := h.monotonic().Sub(start)
	for c := h.current; c != nil; c = c.parent {
		c.took -= away
	}
	if h.current != nil {
		h.noteRoute(h.current.form.route)
	}
}

// cork keeps a connection's output, and its next commands, back until the task ends.
func (t *task) cork(cn *Conn) {
	if cn.corkedBy != t {
		cn.corkedBy, t.corked = t, append(t.corked, cn)
		cn.link.Cork()
	}
}

// setAside takes the open unit out of the host, and has t hold the groups that it has used.
func (h *Host) setAside(t *task) (restore func()) {
	p := &h.parking
	var restores []func()
	for _, hook := range p.hooks {
		h.recovering(func() { restores = append(restores, (*hook)()) })
	}
	unit := private.Of[cache.Pool]().Park(h.pool)
	t.held, t.writing = unit.Caches(), unit.Writing()
	for _, c := range t.held {
		p.holders[c] = t
	}
	if !p.confined && len(t.held) > 0 && t.state != taskBeneath {
		p.crossing = t
	}
	current, busy, open, ready, confined := h.current, h.busy, h.units.openUnit, h.waits.ready, p.confined
	overdrafts, refusals, pushes := h.overdrafts.inUnit, h.readOnly.refusals, h.pushes.openPush
	h.current, h.busy, h.units.openUnit, h.waits.ready, p.confined = nil, nil, openUnit{}, nil, false
	h.overdrafts.inUnit, h.readOnly.refusals, h.pushes.openPush = nil, 0, openPush{}
	h.forgetPushes()

	return func() {
		unit.Resume()
		for _, c := range t.held {
			delete(p.holders, c)
		}
		if p.crossing == t {
			p.crossing = nil
		}
		// What a finished unit has woken runs after this one.
		open.queued, open.resumed = append(open.queued, h.units.queued...), append(open.resumed, h.units.resumed...)
		h.current, h.busy, h.units.openUnit, h.waits.ready, p.confined = current, busy, open, append(ready, h.waits.ready...), confined
		h.overdrafts.inUnit, h.readOnly.refusals, h.pushes.openPush = overdrafts, refusals, pushes
		for _, fn := range restores {
			if fn != nil {
				h.recovering(fn)
			}
		}
	}
}

// release ends a task that has been parked: all that waited for it goes on.
func (t *task) release() {
	h := t.host
	t.tenant.stats.LongCommands++
	took := h.monotonic().Sub(t.parkedAt)
	t.tenant.stats.Held += took
	t.noteHold(took)
	if t.conn != nil {
		t.conn.parked = nil
		t.conn.unpin()
	}
	h.passBarrier(t)
	t.wakeWaiters()
	for _, cn := range t.corked {
		if cn.corkedBy == t {
			cn.corkedBy = nil
		}
		cn.link.Uncork()
	}
}

func (t *task) wakeWaiters() {
	t.retryConns()
	for _, fn := range t.waiters {
		fn()
	}
	t.waiters = nil
}

func (t *task) retryConns() {
	for _, cn := range t.waitingConns {
		cn.link.Retry()
	}
	t.waitingConns = nil
}

// onEnd has fn called as the task ends. It must only note or schedule something.
func (t *task) onEnd(fn func()) { t.waiters = append(t.waiters, fn) }

// commit ends the task's unit, and then makes the evictions that it has left for later.
func (t *task) commit() {
	h := t.host
	h.callCommits()
	for private.Of[cache.Pool]().Owes(h.pool) {
		t.mayPark, h.parking.confined = true, true
		if g := t.tenant.group; g != nil {
			private.Of[cache.Pool]().Enter(g.Cache()) // so that the group cannot run up more meanwhile
		}
		scheduler{h}.Checkpoint()
		private.Of[cache.Pool]().Repay(h.pool)
		h.callCommits()
	}
}

// unit returns the job of running fn as one unit.
func (t *task) unit(fn func()) job { return unitJob{t, fn} }

type unitJob struct {
	task *task
	run  func()
}

func (u unitJob) Run() {
	u.run()
	u.task.commit()
}

func (u unitJob) recover() {
	h := u.task.host
	if cn := u.task.conn; cn != nil && cn.writing {
		cn.running.abort()
	} else {
		h.logFault(&fault{what: "a hook called runtime.Goexit"}, "")
	}
	h.commit()
}
