package diagnostics

import (
	"bytes"
	"context"
	"runtime"
	"time"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

// A watchdog checks the consumer from its own goroutine, a few times in each period. It
// logs a job that has been running for a whole period.
type watchdog struct {
	millis  int64      // the period; zero turns it off
	periods chan int64 // holds the latest, until the goroutine takes it
}

func (w *watchdog) install(r *router.Router) {
	w.millis, w.periods = 1000, make(chan int64, 1)
	r.AddSetting(intSetting("watchdog-period", &w.millis, 0, w.announce))
}

func (w *watchdog) announce() {
	select {
	case <-w.periods:
	default:
	}
	w.periods <- w.millis
}

func (w *watchdog) start(h *router.Host) {
	w.announce()
	h.Go(func(ctx context.Context) { w.watch(ctx, h) })
}

// watch adds up its own pauses instead of reading a clock, so that the time for
// which the whole process was stopped is not blamed on a handler.
func (w *watchdog) watch(ctx context.Context, h *router.Host) {
	const shortestPause, longestPeriod = 10 * time.Millisecond, 24 * time.Hour
	var period, pause, held time.Duration
	var seen, logged uint64
	ticker := time.NewTicker(longestPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case millis := <-w.periods:
			period, seen = time.Duration(min(millis, longestPeriod.Milliseconds()))*time.Millisecond, 0
			pause = max(period/4, shortestPause)
			ticker.Stop()
			if period > 0 {
				ticker.Reset(pause)
			}
		case <-ticker.C:
			job, route := h.Activity()
			if job == 0 || job != seen {
				seen, held = job, 0
				continue
			}
			held += pause
			if held >= period && job != logged {
				logged = job
				logStall(h.Logger(), route, held, handlerStacks())
			}
		}
	}
}

func logStall(log *zap.Logger, route *router.Route, held time.Duration, stack []byte) {
	what, which := "a timer or posted function", zap.Skip()
	if route != nil {
		what, which = "a handler", zap.String("route", route.Pattern())
	}
	log.Warn(what+" is holding the consumer, and every client is waiting", which,
		zap.Duration("at_least", held), zap.ByteString("stack", stack))
}

// handlerStacks returns the stacks of the coroutines that are running handlers or
// hooks, of which each server in the process has at most one. The runtime gives another
// goroutine's stack only with those of all.
func handlerStacks() (found []byte) {
	all := make([]byte, 256<<10)
	n := runtime.Stack(all, true)
	for n == len(all) && n < 64<<20 {
		all = make([]byte, 4*n)
		n = runtime.Stack(all, true)
	}
	for stack := range bytes.SplitAfterSeq(all[:n], []byte("\n\n")) {
		header, _, _ := bytes.Cut(stack, []byte("\n"))
		if bytes.Contains(stack, []byte("/shield.(*worker).work")) && !bytes.Contains(header, []byte("[coroutine")) {
			found = append(found, stack...)
		}
	}
	return bytes.TrimSpace(found)
}
