package main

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

// A wakeUp is blocked clients, and the command that wakes them all. In its lines, # stands for a client's number.
type wakeUp struct {
	name                 string
	before, waits, wakes string
	reply                string // as [load.Client.Receive] gives it; for an error, a part of that
	ownCommands          bool   // Redis lacks them
}

// waking measures the cost of many blocked clients, to their own group and to a neighbour.
func waking(s settings) []experiment {
	n := s.count(5_000)
	all := []experiment{addBesideConsumers(n), largeEntry(max(n/5, 1))}
	for _, c := range []wakeUp{
		{name: "BLPOP", waits: "BLPOP k 0", wakes: "RPUSH k" + strings.Repeat(" v", n), reply: "2"},
		{name: "XREAD", waits: "XREAD BLOCK 0 STREAMS k $", wakes: "XADD k * f v", reply: "1"},
		{name: "XREADGROUP", before: "XGROUP CREATE k g# $ MKSTREAM", waits: "XREADGROUP GROUP g# c BLOCK 0 STREAMS k >", wakes: "XADD k * f v", reply: "1"},
		{name: "BLPOP by SWAPDB", before: "EVAL redis.call('select',2)redis.call('rpush','k#','v') 0", waits: "BLPOP k# 0", wakes: "SWAPDB 1 2", reply: "2"},
		{name: "BLPOP by timeouts", waits: "BLPOP k TIMEOUT", wakes: "PING"},
		{name: "BLPOP by GROUP DROP", waits: "BLPOP k 0", wakes: "GROUP DROP db1", reply: "UNBLOCKED", ownCommands: true},
		{name: "LEASE GET", waits: "LEASE GET k", wakes: "SET k v", reply: "2", ownCommands: true},
	} {
		peers := besideRedis()
		if c.ownCommands {
			peers = alone()
		}
		row := newRow(fmt.Sprintf("wait beside waking %d %s", n, c.name), "ms", between(0, 10))
		all = append(all, experiment{[]report.Row{row}, peers, func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
			return c.measure(ctx, srv, n)
		}})
	}
	return all
}

func numbered(line string, i int) []string {
	return strings.Fields(strings.ReplaceAll(line, "#", strconv.Itoa(i)))
}

// blockAll has n clients in group 1 send a command, and returns once all are blocked.
func blockAll(ctx context.Context, srv *peer.Server, n int, command func(i int) []string) ([]*load.Client, error) {
	clients, err := srv.Connect(n, "SELECT", "1")
	for i := 0; i < n && err == nil; i++ {
		err = clients[i].Send(command(i)...)
	}
	if err != nil {
		return nil, err
	}
	return clients, awaitInfo(ctx, srv, fmt.Sprintf("blocked_clients:%d\r", n))
}

func (c wakeUp) measure(ctx context.Context, srv *peer.Server, n int) ([]report.Sample, error) {
	waker, err := srv.Connect(1, "SELECT", "1")
	if err == nil && c.before != "" {
		err = waker[0].Pipeline(n, func(i int) []string { return numbered(c.before, i) }, func(string) error { return nil })
	}
	if err == nil && strings.HasPrefix(c.waits, "LEASE") {
		_, err = waker[0].Do("LEASE", "GET", "k", "PX", "600000")
	}
	if err != nil {
		return nil, err
	}
	var due time.Time // for those that time out
	clients, err := blockAll(ctx, srv, n, func(i int) []string {
		if i == 0 {
			due = time.Now().Add(4 * time.Second)
		}
		return numbered(strings.Replace(c.waits, "TIMEOUT", fmt.Sprintf("%.3f", time.Until(due).Seconds()), 1), i)
	})
	if err != nil {
		return nil, err
	}
	w, err := watchNeighbour(srv)
	if err != nil {
		return nil, err
	}
	rest := 500 * time.Millisecond // the replies are read afterwards, which leaves the processors to the server
	if strings.Contains(c.waits, "TIMEOUT") {
		w.err = pause(ctx, time.Until(due)-2*calm)
		rest += 2 * calm
	}
	w.watchCalmly(ctx, func() error {
		_, err := waker[0].Do(strings.Fields(c.wakes)...)
		return errors.Join(err, pause(ctx, rest))
	})
	for _, client := range clients {
		if reply, err := client.Receive(); err == nil && reply != c.reply || err != nil && (c.reply == "" || !strings.Contains(err.Error(), c.reply)) {
			return nil, errors.Join(fmt.Errorf("a blocked client got %q", reply), err)
		}
	}
	return w.longest, w.err
}

// addBesideConsumers times an XADD whose entry goes to one of many consumers, with the command that follows it.
func addBesideConsumers(n int) experiment {
	row := newRow(fmt.Sprintf("XADD beside %d blocked XREADGROUP", n), "ms", between(0, 10))
	return single(row, besideRedis(), func(ctx context.Context, srv *peer.Server) (float64, error) {
		adder, err := srv.Connect(1, "SELECT", "1")
		if err == nil {
			err = adder[0].Expect("OK", "XGROUP", "CREATE", "k", "g", "$", "MKSTREAM")
		}
		if err == nil {
			_, err = blockAll(ctx, srv, n, func(i int) []string { return numbered("XREADGROUP GROUP g c# BLOCK 0 STREAMS k >", i) })
		}
		var times []float64
		for i := 1; i <= min(n, 101) && err == nil; i++ {
			start, id := time.Now(), fmt.Sprint(i, "-0")
			err = errors.Join(adder[0].Expect(id, "XADD", "k", id, "f", "v"), adder[0].Expect("1", "XACK", "k", "g", id))
			times = append(times, time.Since(start).Seconds()*1000)
		}
		if err != nil {
			return 0, err
		}
		slices.Sort(times)
		return times[len(times)/2], nil
	})
}

// largeEntry measures what a server comes to hold for readers that leave one large entry unread.
func largeEntry(n int) experiment {
	const quota = 32 << 20
	row := newRow(fmt.Sprintf("growth as an entry of 6 MB goes to %d XREAD, within a quota of 32 MB", n), "MB", between(0, 3*quota>>20))
	return single(row, alone(), func(ctx context.Context, srv *peer.Server) (float64, error) {
		adder, err := srv.Connect(1, "SELECT", "1")
		if err == nil {
			err = srv.Expect("OK", "GROUP", "SET", "db1", "MAXCLIENTBYTES", strconv.Itoa(quota))
		}
		if err == nil {
			_, err = blockAll(ctx, srv, n, func(int) []string { return strings.Fields("XREAD BLOCK 0 STREAMS k $") })
		}
		if err != nil {
			return 0, err
		}
		before, err := srv.Usage()
		if err == nil {
			err = adder[0].Send("XADD", "k", "*", "f", strings.Repeat("v", 6<<20)) // more than a socket takes
		}
		if err == nil {
			err = awaitInfo(ctx, srv, "blocked_clients:0\r")
		}
		after, usageErr := srv.Usage()
		return float64(after.Peak-before.Resident) / (1 << 20), errors.Join(err, usageErr)
	})
}
