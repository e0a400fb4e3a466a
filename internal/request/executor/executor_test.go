package executor_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/respmux/respmux/internal/request/dispatch"
	"github.com/respmux/respmux/internal/request/executor"
	"github.com/respmux/respmux/internal/request/executor/enginetest"
)

func TestDoWaitsForStartAndFailsAfterStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.engine.StopErr = errors.New("disk full")
		var early string
		var blocked error
		go func() { early, _ = r.do(t.Context(), "ECHO early") }()
		go func() { _, blocked = r.do(t.Context(), "BLOCK") }()
		synctest.Wait()
		r.start()
		synctest.Wait()
		if early != "$5\r\nearly\r\n" || r.engine.Waiting.Load() != 1 {
			t.Errorf("got %q, with %d waiting", early, r.engine.Waiting.Load())
		}
		if err := r.Stop(); !errors.Is(err, r.engine.StopErr) || r.engine.Sessions.Load() != 0 {
			t.Errorf("Stop returned %v, with %d sessions open", err, r.engine.Sessions.Load())
		}
		synctest.Wait()
		_, late := r.do(t.Context(), "PING")
		if !errors.Is(blocked, executor.ErrStopped) || !errors.Is(late, executor.ErrStopped) {
			t.Errorf("got %v and %v, want ErrStopped", blocked, late)
		}
	})
}

func TestEngineThatNeverStartedIsNotStopped(t *testing.T) {
	for _, startErr := range []error{nil, errors.New("bad snapshot")} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			var waiting error
			go func() { _, waiting = r.do(t.Context(), "PING") }()
			synctest.Wait()
			r.engine.StartErr = startErr
			if startErr != nil && !errors.Is(r.Start(), startErr) {
				t.Error("Start hid the engine's error")
			}
			err := r.Stop()
			synctest.Wait()
			if err != nil || r.engine.Stopped.Load() || !errors.Is(waiting, executor.ErrStopped) {
				t.Errorf("Stop: %v; engine stopped: %v; Do: %v", err, r.engine.Stopped.Load(), waiting)
			}
		})
	}
}

func TestContextCancelsASuspendedCommand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t).start()
		for _, line := range []string{"BLOCK", "LOAD"} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			_, err := r.do(ctx, line)
			cancel()
			synctest.Wait()
			if !errors.Is(err, context.DeadlineExceeded) || r.engine.Sessions.Load() != 0 {
				t.Errorf("%s: got %v, with %d sessions open", line, err, r.engine.Sessions.Load())
			}
		}
	})
}

func TestIdleConsumerWakesOnlyWhenTheEngineIsDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, engine := time.Now(), enginetest.New()
		readings := 0
		engine.Clock = func() dispatch.Time {
			readings++
			return dispatch.Time(time.Since(start))
		}
		ticks := make(chan time.Duration)
		engine.DueAt = dispatch.Time(time.Hour)
		engine.OnTick = func() {
			engine.DueAt = dispatch.Time(time.Hour).Add(time.Since(start))
			ticks <- time.Since(start)
		}
		e := executor.New(engine, executor.Options{Clock: engine.Clock})
		if err := e.Start(); err != nil {
			t.Fatal(err)
		}
		synctest.Wait()
		engine.Loop.Post(func() { engine.DueAt = dispatch.Time(time.Minute) })
		first, second := <-ticks, <-ticks
		if err := e.Stop(); err != nil || first != time.Minute || second != time.Hour+time.Minute || readings > 20 {
			t.Errorf("ticks at %v and %v, %d readings of the clock, Stop: %v", first, second, readings, err)
		}
	})
}

func TestOneGoroutineRunsEverything(t *testing.T) {
	r := newRig(t)
	goroutines := map[string]bool{}
	note := func() {
		var id string
		stack := make([]byte, 64)
		_, _ = fmt.Sscanf(string(stack[:runtime.Stack(stack, false)]), "goroutine %s", &id)
		goroutines[id] = true
	}
	r.engine.Commands["NOTE"] = func(s *enginetest.Session, _ [][]byte) {
		note()
		s.Write("+OK\r\n")
	}
	r.start()
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			c := r.connect("NOTE", 1)
			for range 100 {
				c.send("NOTE\n")
				r.engine.Loop.Post(note)
			}
		})
		callers.Go(func() {
			runtime.LockOSThread() // a caller of Do may be
			defer runtime.UnlockOSThread()
			if reply, err := r.do(t.Context(), "NOTE"); reply != "+OK\r\n" {
				t.Errorf("got %q, %v", reply, err)
			}
		})
	}
	callers.Wait()
	r.traceOf(8 * 102)
	if len(goroutines) != 1 || goroutines[""] {
		t.Errorf("handlers ran on %v", goroutines)
	}
}

func TestHoldsReleaseOutputInOrder(t *testing.T) {
	r := newRig(t).start()
	var first, second func()
	r.atOnce(func() { first = r.engine.Loop.Hold() })
	c := r.connect("W a 1", 1)
	r.traceOf(1)
	r.atOnce(func() { second = r.engine.Loop.Hold() })
	c.send("W b 1\nQUIT\n")
	r.traceOf(3)
	for _, step := range []struct {
		release func()
		output  string
		state   executor.State
	}{
		{func() {}, "", executor.Open},
		{first, "+a\r\n", executor.Open},
		{second, "+b\r\n+OK\r\n", executor.Closed},
	} {
		r.atOnce(step.release)
		if got := c.take(); got != step.output || c.State() != step.state {
			t.Errorf("got %q in state %d, want %q in state %d", got, c.State(), step.output, step.state)
		}
	}
}

func TestStopDropsOutputThatIsStillHeld(t *testing.T) {
	r := newRig(t).start()
	r.atOnce(func() { r.engine.Loop.Hold() })
	c := r.connect("PING", 1)
	r.traceOf(1)
	if err := r.Stop(); err != nil || c.State() != executor.Killed || c.take() != "" {
		t.Errorf("Stop: %v; state %d", err, c.State())
	}
}

func TestServeOthersGivesOneTurnEachAndNothingElse(t *testing.T) {
	r := newRig(t)
	r.engine.Commands["LONG"] = func(s *enginetest.Session, _ [][]byte) {
		s.Write("*1\r\n")
		r.engine.Loop.Post(func() { r.spend("p", 0) })
		r.connect("W n 100", 1)
		r.engine.Loop.ServeOthers()
		r.spend(fmt.Sprintf("(%d open, %q)", r.engine.Sessions.Load(), *s.Link.Output()), 100)
		s.Write("+x\r\n")
	}
	long := r.connect("LONG\nW z 1", 1)
	r.connect("W a 100", 2)
	r.connect("QUIT", 1)
	if got, want := r.start().traceOf(6), `an(4 open, "*1\r\n")paz`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	long.expect("*1\r\n+x\r\n+z\r\n")
}

func TestSuspendedConnectionKeepsItsOrderWhileOthersRun(t *testing.T) {
	r := newRig(t)
	waiter := r.connect("W a 1\nBLOCK\nW c 1", 1)
	r.connect("PUSH news\nW b 1\nWAKE", 1)
	if got := r.start().traceOf(6); got != "abc" {
		t.Errorf("got %s, want abc", got)
	}
	waiter.expect("+a\r\n$4\r\nnews\r\n+WOKEN\r\n+c\r\n")
}

func TestPendingInputCountsTheArraysOfWords(t *testing.T) {
	const commands = 1000
	if in, _ := newRig(t).connect("a b c", commands).Pending(); in < commands*3*24 {
		t.Errorf("%d bytes are pending, less than the words' slice headers", in)
	}
}

func TestDriveRunsOneSliceAndSparesRepliesASlowTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		work := r.engine.Commands["W"]
		r.engine.Commands["W"] = func(s *enginetest.Session, words [][]byte) {
			before := r.now.Load()
			work(s, words)
			time.Sleep(time.Duration(r.now.Load() - before)) // so that the bubble's clock follows the rig's
		}
		r.start()
		quick, slow := r.connect("", 0), r.connect("", 0)
		for _, step := range []struct {
			quick, slow string
			want        time.Duration
		}{
			{"W a 1\n", "W b 2\n", 3},
			{strings.Repeat("W a 100\n", 50), "", 1000},
			{"", "W b 5000\n", 5000},
			{"W a 1\n", "W b 5000\n", 1},
		} {
			time.Sleep(time.Second) // for the rest of the last step
			quick.Feed([]byte(step.quick))
			slow.Feed([]byte(step.slow))
			start := time.Now()
			r.Drive()
			if got := time.Since(start); got != step.want*time.Microsecond {
				t.Errorf("%.10q and %q held the caller for %v, want %d µs", step.quick, step.slow, got, step.want)
			}
		}
		time.Sleep(time.Second)
		r.traceOf(55)
	})
}
