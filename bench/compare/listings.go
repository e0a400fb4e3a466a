package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// listings measures the commands that go through every group or every client: how long each
// takes, and the longest PING meanwhile.
func listings(s settings) []experiment {
	n := s.count(10_000)
	withGroups := func(srv *peer.Server) error {
		return errors.Join(addGroups(srv, n), srv.Expect("OK", "SET", "k", "v"))
	}
	withClients := func(srv *peer.Server) error {
		_, err := crowd(srv, n)
		return err
	}
	groups, clients := fmt.Sprintf(", %d groups", n), fmt.Sprintf(", %d clients", n)
	return []experiment{
		listing("INFO", groups, "$", alone(), withGroups, between(0, 25)),
		listing("GROUP LIST", groups, "*", alone(), withGroups),
		listing("INFO", clients, "$", besideRedis(), withClients),
		listing("CLIENT LIST", clients, "$", besideRedis(), withClients),
		listing("COMMAND DOCS", "", "*", besideRedis(), func(*peer.Server) error { return nil }),
	}
}

// listing takes the median time of a command whose reply begins with want.
func listing(command, setting, want string, peers []peer.Kind, setUp func(*peer.Server) error, targets ...report.Target) experiment {
	const runs = 15
	rows := []report.Row{newRow(command+setting, "ms", targets...), newRow("longest PING during "+command+setting, "ms", between(0, 10))}
	return experiment{rows, peers, func(_ context.Context, srv *peer.Server) ([]report.Sample, error) {
		if err := setUp(srv); err != nil {
			return nil, err
		}
		probers, err := srv.Connect(1, "PING")
		if err != nil {
			return nil, err
		}
		lister, err := load.DialBulk(srv.Addr, 0)
		if err != nil {
			return nil, err
		}
		defer lister.Close()
		var times []float64
		w := &pauseWatch{prober: probers[0], probe: []string{"PING"}, want: "PONG"}
		w.watch(func() error {
			for range runs {
				start := time.Now()
				if err := lister.Run(load.Encode(nil, strings.Fields(command)...), want); err != nil {
					return err
				}
				times = append(times, time.Since(start).Seconds()*1000)
			}
			return nil
		})
		if w.err != nil {
			return nil, w.err
		}
		slices.Sort(times)
		return []report.Sample{{Value: times[runs/2]}, w.longest[0]}, nil
	}}
}
