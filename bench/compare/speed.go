package main

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// speed measures the processor time, and the rate, of SET and GET of small values on every peer.
func speed(s settings) []experiment {
	row := func(name string, clients, depth int, cpuRatio float64) experiment {
		cpu := atMost(cpuRatio, peer.Respmux, peer.Redis)
		cpu.CPU = true
		return setAndGet{
			name: name, clients: clients, depth: depth, keys: s.count(100_000), valueSize: 64,
			length: 650 * time.Millisecond,
			peers:  []peer.Kind{peer.Redis, peer.Respmux, peer.Floor, peer.Redcon, peer.Grouped, peer.Custom},
			targets: []report.Target{cpu, atLeast(1, peer.Respmux, peer.Redcon),
				atLeast(0.9, peer.Grouped, peer.Respmux), atLeast(0.9, peer.Custom, peer.Respmux)},
		}.experiment(s)
	}
	return []experiment{
		row("1 client", 1, 1, 1.1),
		row("50 clients", 50, 1, 1),
		row("50 clients, depth 16", 50, 16, 0.65),
		row("50 clients, depth 128", 50, 128, 0.35),
	}
}

// setAndGet describes a SET row and a GET row over keys that all exist.
type setAndGet struct {
	name                            string
	clients, depth, keys, valueSize int
	length                          time.Duration
	peers                           []peer.Kind
	targets                         []report.Target
}

func (sg setAndGet) experiment(s settings) experiment {
	value := strings.Repeat("v", sg.valueSize)
	verbs := []string{"SET", "GET"}
	var rows []report.Row
	var pacers []*pacer
	for _, verb := range verbs {
		rows = append(rows, newRow(verb+", "+sg.name, perSecond, sg.targets...))
		pacers = append(pacers, newPacer(s, sg.length))
	}
	return experiment{rows, sg.peers, func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		if err := fill(srv, sg.keys, value); err != nil {
			return nil, err
		}
		samples := make([]report.Sample, len(verbs))
		for i, verb := range verbs {
			if s.skips(rows[i]) {
				continue
			}
			w := workload{reads: verb == "GET" && srv.Kind != peer.Floor, Benchmark: load.Benchmark{Clients: sg.clients, Depth: sg.depth,
				Keys: sg.keys, Args: slices.Concat(spell(srv.Kind, verb), []string{load.RandomKey})}}
			if verb == "SET" {
				w.Value = value
			}
			var err error
			if samples[i], err = pacers[i].measure(ctx, srv, w); err != nil {
				return nil, err
			}
		}
		return samples, checkFilled(srv, sg.keys, value)
	}}
}

// spell returns the words that come before the key in a peer's SET or GET.
func spell(kind peer.Kind, verb string) []string {
	switch kind {
	case peer.Grouped:
		return []string{verb, "default"}
	case peer.Custom:
		return []string{map[string]string{"SET": "PUT", "GET": "FETCH"}[verb]}
	default:
		return []string{verb}
	}
}

// fill stores value under the first n keys of an empty server.
func fill(srv *peer.Server, n int, value string) error {
	if err := srv.Pipeline(n, func(i int) []string { return []string{"SET", load.Key(i), value} }, load.Is("OK")); err != nil {
		return err
	}
	return checkFilled(srv, n, value)
}

func checkFilled(srv *peer.Server, n int, value string) error {
	if srv.Kind == peer.Floor {
		return nil // it stores nothing
	}
	if err := srv.Expect(strconv.Itoa(n), "DBSIZE"); err != nil {
		return err
	}
	return srv.Expect(value, "GET", load.Key(n-1))
}
