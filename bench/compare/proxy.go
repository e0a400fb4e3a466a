package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// proxy measures examples/proxy beside twemproxy, each in front of a Redis of its own.
func proxy(s settings) []experiment {
	row := newRow("INCR through a proxy, depth 100", perSecond, atLeast(0.5, peer.Proxy, peer.Twemproxy))
	requests := s.count(1_000_000) / 5000 * 5000
	return []experiment{{[]report.Row{row}, []peer.Kind{peer.Twemproxy, peer.Proxy}, func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		timing, err := load.Benchmark{Clients: 50, Depth: 100, Requests: requests, Keys: 1, Args: []string{"INCR", "n"}}.Run(ctx, srv.LoadAddr)
		return []report.Sample{{Value: timing.PerSecond}}, errors.Join(err, srv.Expect(strconv.Itoa(requests), "GET", "n"))
	}}}
}
