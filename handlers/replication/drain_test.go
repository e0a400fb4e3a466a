package replication_test

import (
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

// A stoppingPair is a primary with some megabytes that a proxy keeps from its replica.
type stoppingPair struct {
	server           *testenv.Server
	primary, replica *topology.Node
	proxy            *topology.Proxy
}

func startStoppingPair(t *testing.T, timeout time.Duration, plugins ...router.Plugin) stoppingPair {
	server := setup{plugins: plugins, server: []respmux.Option{respmux.ShutdownGrace(timeout)}}.serve(t)
	p := stoppingPair{server: server, primary: topology.Connect(t, server.RedisAddr), proxy: topology.NewProxy(t, server.RedisAddr)}
	p.replica = startReplica(t, p.primary, p.proxy.Addr)
	p.proxy.StallAfter(0)
	fill(p.primary, 15)
	return p
}

func (p stoppingPair) awaitDrain(t *testing.T) {
	t.Helper()
	testenv.Await(t, "the shutdown to wait", func() bool { return p.primary.Info()["shutdown_in_milliseconds"] != "" })
}

func expectHangup(t *testing.T, client *topology.Node) {
	t.Helper()
	if reply, err := client.Read(); err == nil {
		t.Errorf("got %s, want to be disconnected", reply)
	}
}

func TestAShutdownWaitsForALaggingReplica(t *testing.T) {
	for _, way := range []string{"SHUTDOWN", "Server.Shutdown", "the context"} {
		t.Run(way, func(t *testing.T) {
			p := startStoppingPair(t, time.Hour)
			stopped := make(chan error, 1)
			switch way {
			case "SHUTDOWN":
				hold(t, p.primary, "shutdown").Close()
				stopped <- nil
			case "Server.Shutdown":
				go func() { stopped <- p.server.Shutdown(t.Context()) }()
			default:
				go func() { stopped <- p.server.Stop() }()
			}
			p.awaitDrain(t)
			held := hold(t, p.primary, "set late 1")
			p.primary.Expect("dbsize", "15")
			p.proxy.Mend()
			expectHangup(t, held)
			must(t, <-stopped)
			must(t, p.server.Stop())
			p.replica.Expect("dbsize", "15")
		})
	}
}

func TestAShutdownGivesUpOnAReplica(t *testing.T) {
	t.Run("at the timeout", func(t *testing.T) {
		must(t, startStoppingPair(t, 10*time.Millisecond).server.Stop())
	})
	t.Run("under NOW", func(t *testing.T) {
		p := startStoppingPair(t, time.Hour)
		patient := hold(t, p.primary, "shutdown")
		p.primary.Send("shutdown", "now")
		expectHangup(t, p.primary)
		expectHangup(t, patient)
		must(t, p.server.Stop())
	})
	t.Run("that has gone", func(t *testing.T) {
		p := startStoppingPair(t, time.Hour)
		patient := hold(t, p.primary, "shutdown")
		p.proxy.Cut()
		expectHangup(t, patient)
	})
	t.Run("whose full copy holds up the last snapshot", func(t *testing.T) {
		store := persist.Plugin(persist.Options{Dir: t.TempDir(), NoLog: true})
		p := startStoppingPair(t, time.Hour, store)
		stalled := topology.NewProxy(t, p.primary.Addr)
		stalled.StallAfter(1000)
		start(t).Follow(stalled.Addr)
		p.primary.AwaitInfo("slave1", "send_bulk")
		p.primary.Send("shutdown", "now")
		expectHangup(t, p.primary)
	})
}

func TestAnAbortedShutdownResumes(t *testing.T) {
	dir := t.TempDir()
	p := startStoppingPair(t, time.Hour, persist.Plugin(persist.Options{Dir: dir, NoLog: true}))
	p.primary.Expect("shutdown abort", "(error) ERR No shutdown in progress.")
	stopper := hold(t, p.primary, "shutdown nosave")
	held := hold(t, p.primary, "set late 1")
	p.primary.Expect("shutdown abort now", "(error) ERR syntax error")
	p.primary.Expect("shutdown abort", "OK")
	expectReply(t, stopper, "(error) ERR Errors trying to SHUTDOWN. Check logs.")
	expectReply(t, held, "OK")
	p.proxy.Mend()
	p.primary.ExpectCopies(p.replica)

	must(t, p.server.Stop())
	(&stored{t: t, storage: persist.Options{Dir: dir}}).start().Expect("dbsize", "16")
}

func TestAReplicaWaitsForItsOwnReplicas(t *testing.T) {
	t.Parallel()
	p, top := startStoppingPair(t, time.Hour), start(t)
	top.Run("set k 1")
	p.primary.Follow(top.Addr)
	p.proxy.Mend()
	p.replica.AwaitOffset(top)
	p.proxy.StallAfter(0)
	fill(top, 15)
	p.primary.AwaitOffset(top)
	stopper := hold(t, p.primary, "shutdown")
	p.proxy.Mend()
	expectHangup(t, stopper)
	p.replica.Expect("dbsize", "16")
}

func TestAReplicaGetsNoneOfAScriptThatAShutdownCutsShort(t *testing.T) {
	p := startStoppingPair(t, time.Hour)
	p.primary.Run("config set busy-reply-threshold 1")
	topology.Connect(t, p.primary.Addr).Send("eval", "redis.call('set', 'half', 1) while true do end", "0")
	testenv.Await(t, "BUSY", func() bool { return p.primary.Do("get", "k").Err() != nil })
	observer := topology.Connect(t, p.primary.Addr)
	p.primary.Send("shutdown", "nosave")
	testenv.Await(t, "the script to end", func() bool { return observer.Do("get", "k").Err() == nil })
	p.proxy.Mend()
	must(t, p.server.Stop())
	p.replica.AwaitInfo("master_link_status", "down")
	p.replica.Expect("dbsize", "15")
}
