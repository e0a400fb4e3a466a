package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// loads measures TLS, a cache at its budget, set intersection and a wide broadcast.
func loads(s settings) []experiment {
	return []experiment{
		withTLS(s, "TLS, 50 clients", 1),
		withTLS(s, "TLS, 50 clients, depth 16", 16),
		fullCache(s),
		intersect(s),
		broadcast(s.count(10_000)),
	}
}

func level() report.Target { return atLeast(1, peer.Respmux, peer.Redis) }

func withTLS(s settings, name string, depth int) experiment {
	e := setAndGet{name: name, clients: 50, depth: depth, keys: s.count(100_000), valueSize: 64, length: 2 * time.Second,
		peers: besideRedis(), targets: []report.Target{level()}}.experiment(s)
	measure := e.measure
	e.measure = func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		secure, err := srv.AnotherWithTLS(ctx)
		if err != nil {
			return nil, err
		}
		defer secure.Stop()
		return measure(ctx, secure)
	}
	return e
}

// timed gives the rate and the processor time of work that does n things.
func timed(srv *peer.Server, n int, work func() error) ([]report.Sample, error) {
	began := time.Now()
	cost, err := srv.Cost(work)
	return []report.Sample{{Value: float64(n) / time.Since(began).Seconds(), CPUMicros: float64(cost.CPU.Microseconds()) / float64(n)}}, err
}

// fullCache sends 70% GETs, and SETs of 100 to 1,000 bytes that expire in 0.1 to 10 s. The keys are
// Zipf-distributed, and would take many times the budget. Each server evicts by its usual policy for a cache.
func fullCache(s settings) experiment {
	const clients, depth = 16, 16
	batches, value := s.count(1500), strings.Repeat("v", 1000)
	rows := []report.Row{newRow("a full cache with expiry, depth 16", perSecond, level())}
	return experiment{rows, besideRedis(), func(_ context.Context, srv *peer.Server) ([]report.Sample, error) {
		conns, err := srv.Connect(clients, "CONFIG", "SET", "maxmemory", strconv.Itoa(2<<20+s.count(14<<20)))
		if err == nil && srv.Kind == peer.Redis {
			err = srv.Expect("OK", "CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
		}
		if err != nil {
			return nil, err
		}
		var seed uint64
		run := func() error {
			errs := make([]error, clients)
			var wg sync.WaitGroup
			for i, c := range conns {
				seed++
				dice := rand.New(rand.NewPCG(seed, 0))
				keys := rand.NewZipf(dice, 1.01, 10, 10_000_000)
				command := func(int) []string {
					key := load.Key(int(keys.Uint64()))
					if dice.IntN(10) < 7 {
						return []string{"GET", key}
					}
					return []string{"SET", key, value[dice.IntN(901):], "PX", strconv.Itoa(100 + dice.IntN(9901))}
				}
				wg.Go(func() {
					for n := 0; n < batches && errs[i] == nil; n++ {
						errs[i] = c.Pipeline(depth, command, func(string) error { return nil })
					}
				})
			}
			wg.Wait()
			return errors.Join(errs...)
		}
		if err := run(); err != nil { // to fill it
			return nil, err
		}
		samples, err := timed(srv, clients*depth*batches, run)
		info, infoErr := srv.Info()
		if err = errors.Join(err, infoErr); err == nil && min(info["evicted_keys"], info["expired_keys"], info["keyspace_hits"]) == 0 {
			err = errors.New("the load did not evict, expire and hit")
		}
		return samples, err
	}}
}

func intersect(s settings) experiment {
	pace := newPacer(s, time.Second)
	rows := []report.Row{newRow(fmt.Sprintf("SINTERCARD of two sets of %d, depth 16", floodMembers), perSecond, level())}
	command := []string{"SINTERCARD", "2", "a", "b"}
	return experiment{rows, besideRedis(), func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		filled := errors.Join(stock(srv, "SADD", "a", floodMembers), stock(srv, "SADD", "b", floodMembers))
		sample, err := pace.measure(ctx, srv, workload{
			Benchmark: load.Benchmark{Clients: 20, Depth: 16, Keys: 1, Args: command},
			verify:    func(int) error { return srv.Expect(strconv.Itoa(floodMembers), command...) },
		})
		return []report.Sample{sample}, errors.Join(filled, err)
	}}
}

// broadcast publishes one message at a time, and has every subscriber read it before the next.
func broadcast(subscribers int) experiment {
	const messages = 10
	rows := []report.Row{newRow(fmt.Sprintf("PUBLISH to %d subscribers", subscribers), "deliveries/s", level())}
	return experiment{rows, besideRedis(), func(_ context.Context, srv *peer.Server) ([]report.Sample, error) {
		conns, err := subscribe(srv, subscribers)
		if err != nil {
			return nil, err
		}
		return timed(srv, messages*subscribers, func() error {
			for range messages {
				if err := srv.Expect(strconv.Itoa(subscribers), "PUBLISH", "news", "x"); err != nil {
					return err
				}
				for _, c := range conns {
					if _, err := c.Receive(); err != nil {
						return err
					}
				}
			}
			return nil
		})
	}}
}

// subscribe connects n subscribers to the channel "news".
func subscribe(srv *peer.Server, n int) ([]*load.Client, error) {
	if srv.Kind == peer.Redis {
		if err := srv.Expect("OK", "CONFIG", "SET", "maxclients", strconv.Itoa(n+100)); err != nil {
			return nil, err
		}
	}
	return srv.Connect(n, "SUBSCRIBE", "news")
}
