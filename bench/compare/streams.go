package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// streams measures adding to one stream and reading all of it as a group, and its memory.
// It begins with the waking of blocked clients.
func streams(s settings) []experiment {
	entries, requests := s.count(1_000_000), s.count(400_000)/800*800
	rows := []report.Row{newRow("XADD", perSecond), newRow("XREADGROUP of one entry", perSecond)}
	rates := experiment{rows, besideRedis(), func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		run := func(command string, verify func(n int) error) (report.Sample, error) {
			return workload{
				Benchmark: load.Benchmark{Clients: 50, Depth: 16, Requests: requests, Keys: requests, Args: strings.Fields(command)},
				verify:    verify,
			}.run(ctx, srv)
		}
		created := srv.Expect("OK", "XGROUP", "CREATE", "s", "g", "0", "MKSTREAM")
		adding, added := run("XADD s * event click user "+load.RandomKey, func(n int) error { return srv.Expect(strconv.Itoa(n), "XLEN", "s") })
		reading, read := run("XREADGROUP GROUP g c COUNT 1 STREAMS s >", func(n int) error {
			return srv.Expect(strconv.Itoa(n), "XGROUP", "DELCONSUMER", "s", "g", "c")
		})
		return []report.Sample{adding, reading}, errors.Join(created, added, read)
	}}
	size := newRow(fmt.Sprintf("stream of %d", entries), "B/entry", atMost(1, peer.Respmux, peer.Redis))
	return append(waking(s), rates, single(size, besideRedis(), growth(s, entries, func(srv *peer.Server) error {
		err := srv.Pipeline(entries, func(i int) []string {
			return []string{"XADD", "s", "1700000000000-*", "event", "click", "user", load.Key(i)}
		}, func(reply string) error {
			ms, _, _ := strings.Cut(reply, "-")
			return load.Is("1700000000000")(ms)
		})
		return errors.Join(err, srv.Expect(strconv.Itoa(entries), "XLEN", "s"))
	})))
}
