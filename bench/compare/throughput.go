package main

import (
	"context"
	"fmt"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

const perSecond = "req/s"

// A workload is a run of redis-benchmark, and the proof that it did its work.
type workload struct {
	load.Benchmark
	reads   bool              // each request must find its key
	prepare func(n int) error // optional; comes before n requests
	verify  func(n int) error // optional; comes after them
}

// A pacer makes one row's runs last about the same time on every peer and machine.
type pacer struct {
	length   time.Duration
	threads  int
	requests map[peer.Kind]int
}

func newPacer(s settings, length time.Duration) *pacer {
	length = s.duration(length)
	if s.threads > 0 {
		// With threads, redis-benchmark notices the end only every 250 ms.
		length = max(length, 5*time.Second)
	}
	return &pacer{length, s.threads, map[peer.Kind]int{}}
}

// measure runs w. The first time on a peer, pilot runs find how many requests fill
// the time.
func (p *pacer) measure(ctx context.Context, srv *peer.Server, w workload) (report.Sample, error) {
	w.Threads = p.threads
	burst := w.Clients * w.Depth
	enough := max(p.length.Seconds()/8, 0.01)
	if srv.UsesTLS {
		enough = p.length.Seconds() / 2 // or the handshakes would be most of it
	}
	for w.Requests = burst * max(1, 64/burst); p.requests[srv.Kind] == 0; w.Requests *= 4 {
		pilot, err := w.run(ctx, srv)
		if err != nil {
			return report.Sample{}, err
		}
		if took := float64(w.Requests) / pilot.Value; took >= enough {
			p.requests[srv.Kind] = burst * max(4, int(pilot.Value*p.length.Seconds())/burst)
		}
	}
	w.Requests = p.requests[srv.Kind]
	return w.run(ctx, srv)
}

func (w workload) run(ctx context.Context, srv *peer.Server) (report.Sample, error) {
	if w.prepare != nil {
		if err := w.prepare(w.Requests); err != nil {
			return report.Sample{}, err
		}
	}
	before, err := srv.Info()
	if err != nil {
		return report.Sample{}, err
	}
	w.TLS = srv.UsesTLS
	var timing load.Timing
	cost, err := srv.Cost(func() (err error) {
		timing, err = w.Run(ctx, srv.LoadAddr)
		return err
	})
	if err != nil {
		return report.Sample{}, err
	}
	after, err := srv.Info()
	if err == nil {
		err = w.checkCounters(before, after)
	}
	if err == nil && w.verify != nil {
		err = w.verify(w.Requests)
	}
	return report.Sample{Value: timing.PerSecond, P99Millis: timing.P99Millis,
		CPUMicros: float64(cost.CPU.Microseconds()) / float64(w.Requests)}, err
}

// checkCounters compares INFO from before and after the run. Error replies need no
// counter, since redis-benchmark fails at the first.
func (w workload) checkCounters(before, after map[string]int) error {
	counters := []string{"total_commands_processed"}
	if w.reads {
		counters = append(counters, "keyspace_hits")
	}
	for _, name := range counters {
		if rise := after[name] - before[name]; rise < w.Requests {
			return fmt.Errorf("%s rose by %d in %d requests", name, rise, w.Requests)
		}
	}
	return nil
}

// expectRange fails unless the command replies with a number from low to high.
func expectRange(srv *peer.Server, low, high int, command ...string) error {
	n, err := srv.Int(command...)
	if err == nil && (n < low || n > high) {
		err = fmt.Errorf("%q replied %d, want %d to %d", command, n, low, high)
	}
	return err
}
