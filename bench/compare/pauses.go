package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// pauses measures the longest PING while a large keyspace changes wholesale. Redis
// gets its gentlest way to do each thing. The [listings] come first.
func pauses(s settings) []experiment {
	keys, value := s.count(10_000_000), strings.Repeat("v", 64)
	var rows []report.Row
	for _, phase := range []string{"grow", "are evicted by half", "are cleared", "expire together"} {
		rows = append(rows, newRow(fmt.Sprintf("longest PING while %d keys %s", keys, phase), "ms"))
	}
	return append(listings(s), experiment{rows, besideRedis(), func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		probers, err := srv.Connect(1, "PING")
		if err != nil {
			return nil, err
		}
		w := &pauseWatch{prober: probers[0], probe: []string{"PING"}, want: "PONG"}
		start := time.Now()
		w.watch(func() error { return fill(srv, keys, value) })
		filling := time.Since(start)
		w.watch(func() error { return halveBudget(ctx, srv, keys) })
		w.watch(func() error {
			return errors.Join(srv.Expect("OK", "FLUSHALL", "ASYNC"), pause(ctx, filling/3), srv.Expect("0", "DBSIZE"))
		})

		expiry := time.Now().Add(2*filling + time.Second)
		at := strconv.FormatInt(expiry.UnixMilli(), 10)
		err = errors.Join(w.err, setBudget(srv, 0),
			srv.Pipeline(keys, func(i int) []string { return []string{"SET", load.Key(i), value, "PXAT", at} }, load.Is("OK")),
			checkFilled(srv, keys, value), pause(ctx, time.Until(expiry)))
		if err != nil {
			return nil, err
		}
		w.watch(func() error { return awaitKeys(ctx, srv, 0) })
		return w.longest, w.err
	}})
}

// A pauseWatch records the longest wait for a probe in each of a series of phases, up to the
// first that fails.
type pauseWatch struct {
	prober  *load.Client
	probe   []string
	want    string
	longest []report.Sample
	err     error
}

func (w *pauseWatch) watch(phase func() error) {
	if w.err != nil {
		return
	}
	var over atomic.Bool
	var longest float64
	probed := make(chan error)
	go func() {
		var err error
		for pings := []float64{0}; err == nil; pings, err = load.Probe(w.prober, 0, time.Millisecond, w.want, w.probe...) {
			longest = max(longest, slices.Max(pings))
			if over.Load() {
				break
			}
		}
		probed <- err
	}()
	err := phase()
	over.Store(true)
	w.err = errors.Join(err, <-probed)
	w.longest = append(w.longest, report.Sample{Value: longest})
}

func setBudget(srv *peer.Server, bytes int) error {
	if srv.Kind == peer.Redis {
		return srv.Expect("OK", "CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", strconv.Itoa(bytes))
	}
	return srv.Expect("OK", "GROUP", "SET", "default", "maxbytes", strconv.Itoa(bytes))
}

// halveBudget returns once most of the keys that no longer fit have gone.
func halveBudget(ctx context.Context, srv *peer.Server, keys int) error {
	info, err := srv.Info()
	if err != nil {
		return err
	}
	if err := setBudget(srv, info["used_memory"]/2); err != nil {
		return err
	}
	return awaitKeys(ctx, srv, keys*6/10)
}

// awaitKeys waits, for ten minutes at most, until there are no more than n keys.
func awaitKeys(ctx context.Context, srv *peer.Server, n int) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	for {
		if have, err := srv.Int("DBSIZE"); err != nil || have <= n {
			return err
		}
		if err := pause(ctx, 100*time.Millisecond); err != nil {
			return fmt.Errorf("waiting for the keys to fall to %d: %w", n, err)
		}
	}
}
