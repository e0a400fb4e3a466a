package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// persist measures what it costs to keep the data on disk.
func persist(s settings) []experiment {
	keys, value := s.count(5_000_000), strings.Repeat("v", 64)
	return []experiment{
		loadTime(keys, value), snapshotUnderWrites(keys, value),
		largeKeyMemory(s.count(400_000)), largeKeyMove(s.count(400_000)), streamLoading(s.count(5_000_000)),
		loggedSet(s, value, "1 client", 1, 1), loggedSet(s, value, "50 clients", 50, 1), loggedSet(s, value, "50 clients, depth 16", 50, 16),
	}
}

// withDir runs work on a server that has a data directory, and takes no snapshot unasked.
func withDir(ctx context.Context, plain *peer.Server, appendOnly string, work func(srv *peer.Server, args []string) error) error {
	dir, err := plain.NewDir()
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	args := []string{"--dir", dir, "--save", "", "--appendonly", appendOnly, "--appendfsync", "everysec"}
	srv, err := plain.Another(ctx, args...)
	if err != nil {
		return err
	}
	defer srv.Stop()
	return work(srv, args)
}

func loadTime(keys int, value string) experiment {
	row := newRow(fmt.Sprintf("start from a snapshot of %d keys", keys), "s", atMost(1, peer.Respmux, peer.Redis))
	return single(row, besideRedis(), func(ctx context.Context, plain *peer.Server) (took float64, err error) {
		err = withDir(ctx, plain, "no", func(srv *peer.Server, args []string) error {
			if err := errors.Join(fill(srv, keys, value), srv.Expect("OK", "SAVE")); err != nil {
				return err
			}
			srv.Stop()
			start := time.Now()
			again, err := srv.Another(ctx, args...) // both refuse PING until they have loaded
			if err != nil {
				return err
			}
			defer again.Stop()
			took = time.Since(start).Seconds()
			return checkFilled(again, keys, value)
		})
		return took, err
	})
}

// snapshotUnderWrites probes with the same load before the snapshot too, since the
// load and the machine make stalls of their own.
func snapshotUnderWrites(keys int, value string) experiment {
	name := fmt.Sprintf("snapshot of %d keys under SETs, ", keys)
	rows := []report.Row{
		newRow(name+"memory added", "%", between(0, 10)),
		newRow(name+"longest PING", "ms", between(0, 2)),
		newRow(name+"longest PING before it", "ms"),
	}
	return experiment{rows, besideRedis(), func(ctx context.Context, plain *peer.Server) (samples []report.Sample, err error) {
		err = withDir(ctx, plain, "no", func(srv *peer.Server, _ []string) error {
			if err := fill(srv, keys, value); err != nil {
				return err
			}
			loadCtx, stopLoad := context.WithCancel(ctx)
			ended := make(chan struct{})
			go func() {
				defer close(ended)
				sets := load.Benchmark{Clients: 50, Depth: 16, Keys: keys, Requests: 1 << 30, Args: []string{"SET", load.RandomKey}, Value: value}
				_, _ = sets.Run(loadCtx, srv.Addr) // it is meant to be stopped
			}()
			defer func() { stopLoad(); <-ended }()

			calm, err := load.Probe(srv.Client, 2*time.Second, time.Millisecond, "PONG", "PING")
			if err != nil {
				return err
			}
			added, longest, err := watchSnapshot(srv)
			select {
			case <-ended:
				return errors.New("the load ended before the snapshot")
			default:
			}
			samples = []report.Sample{{Value: added}, {Value: longest}, {Value: slices.Max(calm)}}
			return err
		})
		return samples, err
	}}
}

// watchSnapshot takes a snapshot. The memory that it adds includes what Redis reports
// of the pages that its child process had to keep.
func watchSnapshot(srv *peer.Server) (addedPercent, longestMillis float64, err error) {
	before, err := srv.Usage()
	if err != nil {
		return 0, 0, err
	}
	start := time.Now()
	if err := srv.Expect("Background saving started", "BGSAVE"); err != nil {
		return 0, 0, err
	}
	longestMillis = time.Since(start).Seconds() * 1000 // which has Redis's fork
	for peak := before.Resident; ; {
		pings, probeErr := load.Probe(srv.Client, 50*time.Millisecond, time.Millisecond, "PONG", "PING")
		usage, usageErr := srv.Usage()
		info, infoErr := srv.Info()
		if err := errors.Join(probeErr, usageErr, infoErr); err != nil {
			return 0, 0, err
		}
		peak, longestMillis = max(peak, usage.Resident), max(longestMillis, slices.Max(pings))
		if info["rdb_bgsave_in_progress"] == 0 {
			if text, _ := srv.Do("INFO", "persistence"); !strings.Contains(text, "rdb_last_bgsave_status:ok") {
				err = errors.New("the snapshot failed")
			}
			return 100 * float64(peak-before.Resident+info["rdb_last_cow_size"]) / float64(before.Resident), longestMillis, err
		}
	}
}

func loggedSet(s settings, value, name string, clients, depth int) experiment {
	sets := setAndGet{
		name: name + ", everysec", clients: clients, depth: depth,
		keys: s.count(100_000), valueSize: len(value),
		length: 3 * time.Second, peers: besideRedis(), targets: []report.Target{atLeast(1, peer.Respmux, peer.Redis)},
	}.experiment(s)
	return experiment{sets.rows, sets.peers, func(ctx context.Context, plain *peer.Server) (samples []report.Sample, err error) {
		err = withDir(ctx, plain, "yes", func(srv *peer.Server, _ []string) error {
			if samples, err = sets.measure(ctx, srv); err != nil {
				return err
			}
			info, err := srv.Info()
			if err == nil && info["aof_current_size"] == 0 {
				err = errors.New("nothing was logged")
			}
			return err
		})
		return samples, err
	}}
}
