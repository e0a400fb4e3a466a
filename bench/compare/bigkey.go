package main

// These experiments are of one very large key.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

func fillHash(srv *peer.Server, key string, fields int) error {
	padding := strings.Repeat("v", 900)
	return srv.Pipeline(fields, func(i int) []string { return []string{"HSET", key, load.Key(i), padding} }, load.Is("1"))
}

// peaks collects the most memory that servers have had resident.
type peaks struct {
	samples []report.Sample
	err     error
}

// add takes a server's peak, after the work whose error it is given.
func (p *peaks) add(srv *peer.Server, workErr error) {
	usage, err := srv.Usage()
	p.samples, p.err = append(p.samples, report.Sample{Value: float64(usage.Peak) / megabyte}), errors.Join(p.err, workErr, err)
}

func peakRows(fields int, paths ...string) (rows []report.Row) {
	for _, path := range paths {
		rows = append(rows, newRow(fmt.Sprintf("hash of %d fields, peak memory %s", fields, path), "MB", atMost(1.25, peer.Respmux, peer.Redis)))
	}
	return rows
}

// largeKeyMemory takes one server down each path in turn. A peak never falls, so DUMP, for which Redis
// holds a copy, is last. Redis's figures leave out the process that it forks for a full copy.
func largeKeyMemory(fields int) experiment {
	rows := peakRows(fields, "once filled", "after SAVE", "of a full copy's primary", "of its replica", "after DUMP", "of a start")
	return experiment{rows, besideRedis(), func(ctx context.Context, plain *peer.Server) ([]report.Sample, error) {
		var p peaks
		isWhole := func(srv *peer.Server) error { return srv.Expect(strconv.Itoa(fields), "HLEN", "k") }
		err := withDir(ctx, plain, "no", func(srv *peer.Server, args []string) error {
			p.add(srv, fillHash(srv, "k", fields))
			p.add(srv, srv.Expect("OK", "SAVE"))
			replica, err := startReplica(ctx, srv)
			if err != nil {
				return err
			}
			p.add(srv, nil)
			p.add(replica, isWhole(replica))
			replica.Stop()
			_, err = srv.Do("DUMP", "k")
			p.add(srv, err)
			srv.Stop()
			again, err := srv.Another(ctx, args...)
			if err != nil {
				return err
			}
			defer again.Stop()
			p.add(again, isWhole(again))
			return nil
		})
		return p.samples, errors.Join(err, p.err)
	}}
}

func largeKeyMove(fields int) experiment {
	rows := peakRows(fields, "of a slot move's source", "of its target")
	return experiment{rows, besideRedis(), func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		c, err := srv.NewCluster(ctx)
		if err != nil {
			return nil, err
		}
		defer c.Stop()
		key := "a" // respmux gives away its last slots, and Redis its first
		if srv.Kind == peer.Redis {
			key = "b"
		}
		if _, err := splitShard(ctx, c, func(from *peer.Server) error { return fillHash(from, key, fields) }); err != nil {
			return nil, err
		}
		var p peaks
		p.add(c.Nodes[0], nil)
		p.add(c.Nodes[1], c.Nodes[1].Expect(strconv.Itoa(fields), "HLEN", key))
		return p.samples, p.err
	}}
}

// streamLoading gives each peer what that peer has written.
func streamLoading(entries int) experiment {
	var rows []report.Row
	for _, path := range []string{"start", "RESTORE", "full copy"} {
		rows = append(rows, newRow(fmt.Sprintf("stream of %d entries, %s", entries, path), "s", atMost(2, peer.Respmux, peer.Redis)))
	}
	return experiment{rows, besideRedis(), func(ctx context.Context, plain *peer.Server) (samples []report.Sample, err error) {
		// timed takes the time of work, which returns the server that it has given the stream.
		timed := func(work func() (*peer.Server, error)) (*peer.Server, error) {
			began := time.Now()
			srv, err := work()
			if err != nil {
				return nil, err
			}
			samples = append(samples, report.Sample{Value: time.Since(began).Seconds()})
			return srv, srv.Expect(strconv.Itoa(entries), "XLEN", "s")
		}
		err = withDir(ctx, plain, "no", func(first *peer.Server, args []string) error {
			add := func(i int) []string { return []string{"XADD", "s", "*", "event", "click", "user", strconv.Itoa(i)} }
			err := first.Pipeline(entries, add, func(string) error { return nil })
			payload, dumpErr := first.Do("DUMP", "s")
			if err := errors.Join(err, dumpErr, first.Expect("OK", "SAVE")); err != nil {
				return err
			}
			first.Stop()
			args = slices.Concat(args, []string{"--proto-max-bulk-len", "200mb", "--client-query-buffer-limit", "256mb"})
			srv, err := timed(func() (*peer.Server, error) { return plain.Another(ctx, args...) })
			if err != nil {
				return err
			}
			defer srv.Stop()
			if _, err := timed(func() (*peer.Server, error) { return srv, srv.Expect("OK", "RESTORE", "s", "0", payload, "REPLACE") }); err != nil {
				return err
			}
			replica, err := timed(func() (*peer.Server, error) { return startReplica(ctx, srv) })
			if err == nil {
				replica.Stop()
			}
			return err
		})
		return samples, err
	}}
}
