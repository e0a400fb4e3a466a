package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

const (
	quietGroup  = 9
	longestWait = 10 // ms
)

// neighbours measures the longest wait of a client in one group while others run long commands.
func neighbours(s settings) []experiment {
	n := s.count(2_000_000)
	all := longCommands(n)
	few := slices.DeleteFunc(slices.Clone(all), func(c longCommand) bool { return !c.few })
	return []experiment{
		longRun(s, "", all, 1, nil),
		longRun(s, ", in four groups", few, 4, nil),
		longRun(s, ", with a log", few, 1, withLog),
		longRun(s, ", with a replica", few, 1, withReplica),
		hugeKey(n),
		fanOut(s.count(10_000)),
	}
}

func waitRow(name string) report.Row {
	return newRow("wait beside "+name, "ms", between(0, longestWait))
}

// A setUp turns a fresh server into the one to measure, and returns what to stop afterwards.
type setUp func(context.Context, *peer.Server) (measured, extra *peer.Server, err error)

func withLog(ctx context.Context, plain *peer.Server) (measured, extra *peer.Server, err error) {
	dir, err := plain.NewDir()
	if err != nil {
		return nil, nil, err
	}
	srv, err := plain.Another(ctx, "--dir", dir, "--save", "", "--appendonly", "yes", "--appendfsync", "everysec")
	if err == nil {
		err = srv.Expect("OK", "CONFIG", "SET", "auto-aof-rewrite-percentage", "0")
	}
	return srv, srv, err
}

func withReplica(ctx context.Context, primary *peer.Server) (measured, extra *peer.Server, err error) {
	replica, err := startReplica(ctx, primary)
	return primary, replica, err
}

// longRun runs each command in some groups at once. In the plain setting it also times each alone.
func longRun(s settings, setting string, commands []longCommand, groups int, prepare setUp) experiment {
	commands = slices.DeleteFunc(slices.Clone(commands), func(c longCommand) bool { return s.skips(waitRow(c.name + setting)) })
	rows := []report.Row{waitRow("nothing" + setting)}
	for _, c := range commands {
		rows = append(rows, waitRow(c.name+setting))
		if setting == "" {
			rows = append(rows, newRow("time alone of "+c.name, "ms"))
		}
	}
	return experiment{rows, besideRedis(), func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		if prepare != nil {
			measured, extra, err := prepare(ctx, srv)
			if extra != nil {
				defer extra.Stop()
			}
			if err != nil {
				return nil, err
			}
			srv = measured
		}
		// Redis would otherwise answer the neighbour with BUSY, which is no wait to compare.
		if err := srv.Expect("OK", "CONFIG", "SET", "busy-reply-threshold", "600000"); err != nil {
			return nil, err
		}
		loud, err := dialLoud(srv, groups, longData(s.count(2_000_000), setting == ""))
		defer loud.close()
		if err != nil {
			return nil, err
		}
		w, err := watchNeighbour(srv)
		if err != nil {
			return nil, err
		}
		w.watchCalmly(ctx, func() error { return pause(ctx, time.Second) })
		for _, c := range commands {
			encoded := c.commands()
			w.watchCalmly(ctx, func() error { return loud.run(encoded, c.want) })
			w.err = errors.Join(w.err, loud.undo(c))
			if setting == "" && w.err == nil {
				w.err = pause(ctx, calm)
				start := time.Now()
				w.err = errors.Join(w.err, loud.run(encoded, c.want))
				w.longest = append(w.longest, report.Sample{Value: time.Since(start).Seconds() * 1000})
				w.err = errors.Join(w.err, loud.undo(c))
			}
		}
		return w.longest, w.err
	}}
}

// loudClients has one connection for each loud group.
type loudClients []*load.Bulk

func dialLoud(srv *peer.Server, groups int, data []byte) (loud loudClients, err error) {
	for db := range groups {
		b, err := load.DialBulk(srv.Addr, 1+db)
		if err != nil {
			return loud, err
		}
		loud = append(loud, b)
	}
	return loud, loud.run(data, ":")
}

func (loud loudClients) close() {
	for _, b := range loud {
		b.Close()
	}
}

func (loud loudClients) run(commands []byte, want string) error {
	errs := make([]error, len(loud))
	var all sync.WaitGroup
	for i, b := range loud {
		all.Go(func() { errs[i] = b.Run(commands, want) })
	}
	all.Wait()
	return errors.Join(errs...)
}

func (loud loudClients) undo(c longCommand) error {
	if c.undo == nil {
		return nil
	}
	return loud.run(load.Encode(nil, c.undo...), ":1")
}

// watchNeighbour probes with a write, which unlike PING takes its turn, and goes to a log.
func watchNeighbour(srv *peer.Server) (*pauseWatch, error) {
	probers, err := srv.Connect(1, "SELECT", strconv.Itoa(quietGroup))
	if err != nil {
		return nil, err
	}
	return &pauseWatch{prober: probers[0], probe: []string{"SET", "k", "v"}, want: "OK"}, nil
}

// calm is the time for a server to finish what the last phase left, such as freeing.
const calm = 500 * time.Millisecond

// watchCalmly is watch, once neither the server nor this process has other work.
func (w *pauseWatch) watchCalmly(ctx context.Context, phase func() error) {
	runtime.GC()
	w.err = errors.Join(w.err, pause(ctx, calm))
	w.watch(phase)
}

// hugeKey measures a snapshot and a replica's first copy of one large set.
func hugeKey(n int) experiment {
	rows := []report.Row{waitRow("BGSAVE of one set"), waitRow("a write to that set during BGSAVE"), waitRow("a replica's copy of one set")}
	return experiment{rows, besideRedis(), func(ctx context.Context, plain *peer.Server) ([]report.Sample, error) {
		srv, extra, err := withLog(ctx, plain)
		if extra != nil {
			defer extra.Stop()
		}
		if err != nil {
			return nil, err
		}
		loud, err := dialLoud(srv, 1, longData(n, false))
		defer loud.close()
		if err != nil {
			return nil, err
		}
		w, err := watchNeighbour(srv)
		if err != nil {
			return nil, err
		}
		save := load.Encode(nil, "BGSAVE")
		for _, commands := range [][]byte{save, load.Encode(slices.Clip(save), "SADD", "set", "new")} {
			w.watchCalmly(ctx, func() error {
				return errors.Join(loud.run(commands, "+Background"), pause(ctx, 100*time.Millisecond), awaitInfo(ctx, srv, "rdb_bgsave_in_progress:0"))
			})
		}
		w.watchCalmly(ctx, func() error {
			replica, err := startReplica(ctx, srv)
			if err == nil {
				replica.Stop()
			}
			return err
		})
		return w.longest, w.err
	}}
}

// fanOut measures messages to many subscribers, who leave them unread.
func fanOut(subscribers int) experiment {
	rows := []report.Row{waitRow(fmt.Sprintf("PUBLISH to %d subscribers", subscribers))}
	return experiment{rows, besideRedis(), func(ctx context.Context, srv *peer.Server) ([]report.Sample, error) {
		if _, err := subscribe(srv, subscribers); err != nil {
			return nil, err
		}
		w, err := watchNeighbour(srv)
		if err != nil {
			return nil, err
		}
		w.watchCalmly(ctx, func() error {
			for range 5 {
				if err := errors.Join(srv.Expect(strconv.Itoa(subscribers), "PUBLISH", "news", "x"), pause(ctx, 200*time.Millisecond)); err != nil {
					return err
				}
			}
			return nil
		})
		return w.longest, w.err
	}}
}
