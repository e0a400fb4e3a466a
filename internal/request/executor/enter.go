package executor

import (
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
)

// Enter makes the caller the consumer, if that is idle, and reports whether it did. The caller may
// then use the engine for a moment, and must call [Executor.Leave]. Unlike Drive it resumes no
// coroutine, so the caller may be locked to its thread.
func (e *Executor) Enter() bool {
	if !e.acquire() {
		return false
	}
	e.consumer.entered = true
	e.engine.SetBorrowed(true)
	return true
}

// Leave sends what the caller has caused to be sent, and hands the rest to the consumer. If
// output is on hold it returns a channel, which says in time whether that was dropped.
func (e *Executor) Leave() (dropped <-chan bool) {
	k := &e.consumer
	if len(k.changed) > 0 {
		k.now = k.clock()
		k.updateChanged()
	}
	if k.holds.active() {
		outcome := make(chan bool, 1)
		k.AfterOutput(func(dropped bool) { outcome <- dropped })
		k.endRound()
		dropped = outcome
	}
	if due := k.engine.Due(); due < k.alarmAt {
		k.now = k.clock()
		k.setAlarm(due)
	}
	k.entered = false
	e.engine.SetBorrowed(false)
	if len(k.toClose) > 0 || !k.queue.isEmpty() || !e.release() {
		e.handoff <- struct{}{}
	}
	return dropped
}

// FastForward is for a clock that skip can move ahead. It moves that by d, stopping at each time
// when the engine is due, and then calls done. It reports false if the executor has stopped.
func (e *Executor) FastForward(d time.Duration, skip func(time.Duration), done func()) bool {
	k := &e.consumer
	return e.post(message{kind: msgPost, fn: func() {
		for {
			k.now = k.clock()
			step := min(max(k.engine.Due().Sub(k.now), 0), d)
			skip(step)
			k.now, d = k.clock(), d-step
			if d == 0 && k.engine.Due() > k.now {
				break
			}
			k.tick()
		}
		k.tick()                   // so that the engine knows the time
		k.alarmAt = dispatch.Never // it was set by the clock as that then was
		done()
	}})
}
