package sharded

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

const timeout = 2 * time.Second

// newFaultRig returns one shard of two nodes, and its writers. FAULT_SEED changes the order and the moments of the faults.
func newFaultRig(t *testing.T) (*rig, *ledger, *rand.Rand) {
	seed, _ := strconv.ParseUint(os.Getenv("FAULT_SEED"), 10, 64)
	r := newRig(t)
	r.proxied, r.flags = true, []string{"--cluster-node-timeout", fmt.Sprint(timeout.Milliseconds())}
	r.add(2)
	r.run("create --replicas 1")
	l := newLedger(t, r.tag(0, 999), r.tag(16000, 16383))
	l.writeTo(r.nodes)
	l.awaitHealed(t)
	return r, l, rand.New(rand.NewPCG(seed, 20))
}

func freeze(p *testenv.Process) (thaw func()) {
	_ = p.Signal(syscall.SIGSTOP) // the test fails later if it has gone
	return func() { _ = p.Signal(syscall.SIGCONT) }
}

func (n *node) crash() (restart func()) {
	n.Kill()
	return n.start
}

func cut(proxies ...*topology.Proxy) (mend func()) {
	for _, p := range proxies {
		p.Cut()
	}
	return func() {
		for _, p := range proxies {
			p.Mend()
		}
	}
}

func TestFaultsOfAPrimaryAndOfEtcd(t *testing.T) {
	t.Parallel()
	r, l, random := newFaultRig(t)
	replaced := func(old *node, undo func()) {
		l.await(t, "another primary", func(w write) bool { return w.node != old.Addr })
		undo()
	}
	outlasted := func(undo func()) {
		late := time.Now().Add(timeout * 3 / 2)
		l.await(t, "a write after the lease has run out", func(w write) bool { return w.sent.After(late) })
		undo()
	}
	faults := []func(primary *node){
		func(p *node) { replaced(p, p.crash()) },
		func(p *node) { replaced(p, cut(p.toEtcd)) },
		func(p *node) { replaced(p, cut(p.toEtcd, p.inbound)) },
		func(p *node) {
			thaw := freeze(p.Process)
			replaced(p, func() {
				p.Send("stamp", l.keys[0], "late")
				thaw()
			})
			if reply, err := p.Read(); err == nil && reply.Err() == nil {
				t.Errorf("a primary that had been replaced took a write: %v", reply)
			}
			p.Node = topology.Connect(t, p.Addr)
		},
		func(p *node) { // it is back at once, and empty
			p.Kill()
			files, _ := filepath.Glob(filepath.Join(p.dir, "*"))
			for _, file := range slices.DeleteFunc(files, func(file string) bool { return strings.HasSuffix(file, "cluster-node.json") }) {
				_ = os.RemoveAll(file)
			}
			p.start()
		},
		func(*node) {
			r.etcd.Kill()
			outlasted(func() { r.etcd.Restart(t) })
		},
		func(*node) { outlasted(freeze(r.etcd.Process)) },
	}
	for _, i := range random.Perm(len(faults)) {
		t.Log("fault", i)
		time.Sleep(time.Duration(random.Int64N(int64(timeout / 6)))) // any moment between two renewals
		faults[i](r.owner(l.keys[0]))
		r.awaitWhole()
		l.awaitHealed(t)
	}
	l.check(r)
}

// awaitWhole waits until etcd has every shard's nodes as members, and ready.
func (r *rig) awaitWhole() {
	r.t.Helper()
	testenv.Await(r.t, "every node to be ready", func() bool {
		p := r.tool("status")
		return p.Wait(r.t) == nil && !strings.Contains(p.Output(), " down ") && !strings.Contains(p.Output(), "not ready")
	})
}

func TestFaultsDuringAMove(t *testing.T) {
	t.Parallel()
	r, l, random := newFaultRig(t)
	r.writeEveryType(10)
	const ballast = 400 // keys of 1 KB
	for i := range ballast {
		r.owner("").Run(fmt.Sprint("set ballast", i, " ", strings.Repeat(fmt.Sprint(random.Uint64()), 50)))
	}
	want := r.contents()
	l.awaitHealed(t)
	expired := func(n *node, undo func()) {
		testenv.Await(t, "the lease to run out", func() bool {
			_, line, _ := strings.Cut(r.run("status"), n.announced)
			return strings.Fields(line + " - -")[1] == "down"
		})
		undo()
	}
	faults := []func(source, target *node){
		func(source, _ *node) { source.crash()() },
		func(_, target *node) { target.crash()() },
		func(source, _ *node) { expired(source, freeze(source.Process)) },
		func(_, target *node) { expired(target, freeze(target.Process)) },
		func(source, target *node) { cut(source.inbound, target.inbound, source.toEtcd, target.toEtcd)() },
		func(*node, *node) {
			r.etcd.Kill()
			r.etcd.Restart(t)
		},
	}
	for round, i := range random.Perm(len(faults)) {
		t.Log("fault", i)
		source, line, targets := r.owner(l.keys[1]), "rebalance", []*node{r.owner(l.keys[0])}
		if round%2 == 0 {
			l.writeTo(r.add(2 - len(r.withRole("spare"))))
			targets = r.withRole("spare")
		} else {
			line = "remove " + source.id
		}
		// The move stops where the new owner's replica is sent no more.
		allowance := 2000 + random.IntN(ballast*1000/4)
		for _, n := range targets {
			n.inbound.StallAfter(allowance)
		}
		tool, stalled := r.tool(line), -1
		testenv.Await(t, "the move to stall", func() bool {
			stalled = slices.IndexFunc(targets, func(n *node) bool { return n.inbound.Stalled() })
			return stalled >= 0
		})
		tool.Kill()
		faults[i](source, targets[stalled])
		for _, n := range targets {
			n.inbound.Mend()
		}
		r.run(line)
		r.awaitWhole()
		l.awaitHealed(t)
		if isSplit := r.owner(l.keys[0]) != r.owner(l.keys[1]); isSplit != (round%2 == 0) {
			t.Fatalf("after %s:\n%s", line, r.run("status"))
		}
		for _, n := range r.withRole("spare") {
			if !strings.Contains(r.run("status"), n.id[:8]) {
				n.Kill() // it has been removed
			}
		}
	}
	l.check(r)
	for _, key := range l.keys {
		delete(want, "0/"+key)
		r.owner(key).Run("del " + key)
	}
	r.expectContents(want)
}

func TestASpareReplacesALostReplica(t *testing.T) {
	t.Parallel()
	r, l, _ := newFaultRig(t)
	lost := r.withRole("replica")[0]
	spare := r.add(1)[0]
	lost.Kill()
	spare.AwaitInfo("master_link_status", "up")
	l.awaitHealed(t)
	l.check(r)
}
