package topology

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

var (
	seedFlag   = flag.Uint64("seed", 1, "seed of the fault test's first run; each run has the next")
	runsFlag   = flag.Uint64("runs", 1, "number of runs of the fault test, each on new servers")
	faultsFlag = flag.Int("faults", 54, "number of faults in a run")
)

const (
	usualLimit   = "12mb"
	budgetGroup  = "5" // the index of a group with a budget of its own
	unitsPerStep = 50  // for each writer
)

// TestFaultsLoseNoAcknowledgedUnit has several clients write to a primary with a replica,
// while a seeded schedule fills, pauses, stops and swaps the two. Each acknowledged unit
// must be there whole, each refused one absent, and each unanswered one either.
//
// The seed fixes the schedule and the units, but not how they interleave:
//
//	go test ./internal/e2e/topology -run Faults -seed 7 -runs 20 -faults 200
func TestFaultsLoseNoAcknowledgedUnit(t *testing.T) {
	t.Parallel()
	for seed := *seedFlag; seed < *seedFlag+*runsFlag; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			newTrial(t, seed).run()
		})
	}
}

// A member is one of the two servers.
type member struct {
	*server
	proxy *Proxy   // through which the other follows it
	flags []string // that do not depend on its role
	fsync string
}

// A trial is one run.
type trial struct {
	t       *testing.T
	random  *rand.Rand
	writers []*writer
	sent    atomic.Int64 // units, in this step

	// The schedule holds route while there is no primary to connect to.
	route            sync.RWMutex
	primary, replica *member

	fullFor int // how many more steps the primary stays full
	ballast int // keys tried so far
	history []string
	tally   map[string]int
}

func newTrial(t *testing.T, seed uint64) *trial {
	tr := &trial{t: t, random: rand.New(rand.NewPCG(seed, 0)), tally: map[string]int{}}
	tr.primary, tr.replica = newMember(t), newMember(t)
	tr.primary.Run("group add budgeted index " + budgetGroup + " maxbytes 3mb policy noeviction")
	tr.replica.Follow(tr.primary.proxy.Addr)
	for i, group := range []string{"0", "1", "1", budgetGroup} {
		random := rand.New(rand.NewPCG(seed, uint64(i+1)))
		tr.writers = append(tr.writers, &writer{name: fmt.Sprint("w", i), group: group, random: random})
	}
	return tr
}

func newMember(t *testing.T) *member {
	const settings = `maxmemory = "` + usualLimit + `"
		maxmemory-policy = "noeviction"
		busy-reply-threshold = 60000
		repl-backlog-size = "1mb"
		auto-aof-rewrite-min-size = "4mb"`
	dir := t.TempDir()
	m := &member{server: startServer(t, settings, "--dir", dir), fsync: "everysec"}
	m.proxy = NewProxy(t, m.Addr)
	_, port, _ := net.SplitHostPort(m.proxy.Addr)
	m.Run("config set replica-announce-port " + port) // so that FAILOVER uses the proxy too
	m.flags = []string{"--dir", dir, "--replica-announce-port", port}
	return m
}

type fault struct {
	name   string
	inject func()
}

func (tr *trial) run() {
	defer func() {
		if tr.t.Failed() {
			tr.t.Log("the schedule:\n" + strings.Join(tr.history, "\n"))
		}
	}()
	var deck []fault // so that every fault comes up before any comes again
	for left := *faultsFlag; left > 0; {
		if len(deck) == 0 {
			deck = tr.faults()
			tr.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		count := min(1+tr.random.IntN(2), len(deck), left)
		tr.step(deck[:count])
		deck, left = deck[count:], left-count
	}

	tr.free()
	tr.step(nil)
	tr.checkReplica()
	tr.restart(tr.replica, tr.replica.process.Kill)
	tr.restart(tr.primary, tr.primary.process.Kill)
	tr.check()
	tr.checkReplica()
	tr.count()
	tr.t.Log(tr.tally)
	if tr.tally[string(acknowledged)] == 0 {
		tr.t.Error("no unit was acknowledged")
	}
}

func (tr *trial) faults() []fault {
	return append(tr.faultsForAPause(),
		fault{"fill", tr.fill},
		fault{"lower maxmemory", tr.lowerLimit},
		fault{"pause", tr.pause},
		fault{"pause", tr.pause},
		fault{"switch over by hand", tr.switchOver},
		fault{"kill the primary", func() { tr.restart(tr.primary, tr.primary.process.Kill) }},
		fault{"change appendfsync", func() { tr.changeFsync(tr.primary) }},
		fault{"change the replica's appendfsync", func() { tr.changeFsync(tr.replica) }},
		fault{"stall and cut the link", tr.stall},
		fault{"mend the link", func() { tr.primary.proxy.Mend() }},
	)
}

// faultsForAPause are those that do not wait for a write.
func (tr *trial) faultsForAPause() []fault {
	return []fault{
		{"kill the primary", func() { tr.restart(tr.primary, tr.primary.process.Kill) }},
		{"kill the replica", func() { tr.restart(tr.replica, tr.replica.process.Kill) }},
		{"terminate the primary", func() { tr.restart(tr.primary, tr.primary.stop) }},
		{"terminate the replica", func() { tr.restart(tr.replica, tr.replica.stop) }},
		{"snapshot the primary", func() { tr.primary.awaitOK("bgsave schedule") }},
		{"snapshot the replica", func() { tr.replica.awaitOK("bgrewriteaof") }},
		{"cut the link", func() { tr.primary.proxy.Cut() }},
		{"fail over", tr.failOver},
	}
}

// step injects faults while the writers write, and then checks the primary.
func (tr *trial) step(faults []fault) {
	tr.sent.Store(0)
	var writing sync.WaitGroup
	for _, w := range tr.writers {
		writing.Add(1)
		go func() {
			defer writing.Done()
			tr.write(w)
		}()
	}
	tr.awaitUnits(tr.random.IntN(unitsPerStep))
	for _, f := range faults {
		tr.inject(f)
	}
	writing.Wait()
	tr.check()
	if tr.random.IntN(10) == 0 {
		tr.checkReplica()
	}

	tr.fullFor--
	if tr.fullFor == 0 {
		tr.free()
	}
	if len(tr.writers[0].units) > 5000 { // or a long run would be full for good
		tr.count()
		tr.primary.Run("flushall")
	}
}

func (tr *trial) inject(f fault) {
	tr.history = append(tr.history, f.name)
	f.inject()
}

// awaitUnits waits until the writers have sent n more units, or all of this step's.
func (tr *trial) awaitUnits(n int) {
	target := min(tr.sent.Load()+int64(n), int64(unitsPerStep*len(tr.writers)))
	testenv.Await(tr.t, "the writers", func() bool { return tr.sent.Load() >= target })
}

func (tr *trial) write(w *writer) {
	for left := unitsPerStep; left > 0; {
		count := min(1+w.random.IntN(3), left)
		if w.conn == nil {
			w.conn = tr.connect(w.group)
		}
		if w.conn != nil && !w.send(count) {
			w.conn.Close()
			w.conn = nil
		}
		left -= count
		tr.sent.Add(int64(count))
	}
}

// connect returns a connection to a group of the primary, or nil.
func (tr *trial) connect(group string) *testenv.Client {
	tr.route.RLock()
	conn, err := net.Dial("tcp", tr.primary.Addr)
	tr.route.RUnlock()
	if err != nil {
		return nil
	}
	c := testenv.NewClient(tr.t, conn)
	if c.Write([]string{"select", group}) == nil {
		if reply, err := c.Read(); err == nil && reply.Err() == nil {
			return c
		}
	}
	c.Close()
	return nil
}

func (tr *trial) check() {
	for _, w := range tr.writers {
		if err := w.check(tr.primary.Node); err != nil {
			tr.t.Fatalf("writer %s, in group %s: %v", w.name, w.group, err)
		}
	}
}

func (tr *trial) checkReplica() {
	tr.history = append(tr.history, "(compare the replica)")
	tr.primary.proxy.Mend()
	tr.primary.ExpectCopies(tr.replica.Node)
}

// count moves the writers' units into the tally.
func (tr *trial) count() {
	for _, w := range tr.writers {
		for _, u := range w.units {
			code, _ := u.refusal()
			tr.tally[strings.TrimSpace(string(u.outcome)+" "+code)]++
		}
		w.units = nil
	}
}

func (m *member) stop() {
	m.terminate()
	m.awaitExit()
}

// restart stops a server, and starts it in the same role. Writers may connect while it loads.
func (tr *trial) restart(m *member, stop func()) {
	m.args = append([]string{"--appendfsync", m.fsync}, m.flags...)
	if m == tr.replica {
		m.args = append(m.args, "--replicaof", tr.primary.proxy.Addr)
	}
	func() {
		tr.route.Lock()
		defer tr.route.Unlock()
		stop()
		m.launch()
	}()
	node := Connect(tr.t, m.Addr)
	tr.route.Lock() // writers read its address
	m.Node = node
	tr.route.Unlock()
	m.AwaitInfo("loading", "0")
}

func (tr *trial) changeFsync(m *member) {
	m.fsync = []string{"always", "everysec", "no"}[tr.random.IntN(3)]
	m.awaitOK("config set appendfsync " + m.fsync)
}

// fill adds ballast until the groups that share maxmemory, and the one with a budget,
// have no room for a small value.
func (tr *trial) fill() {
	tr.fullFor = 2
	for _, group := range []string{budgetGroup, "1"} {
		tr.primary.Run("select " + group)
		for size := 256 << 10; size >= 16; size /= 4 {
			for full := false; !full; {
				tr.ballast++
				reply := tr.primary.Do("setrange", fmt.Sprint("ballast:", tr.ballast), fmt.Sprint(size), "x")
				full = reply.Err() != nil
				if full && !strings.HasPrefix(reply.Text, "OOM") {
					tr.t.Fatalf("the ballast was refused with %s", reply)
				}
			}
		}
	}
}

// lowerLimit leaves the groups that share maxmemory from almost nothing to about what they hold.
func (tr *trial) lowerLimit() {
	tr.fullFor = 2
	tr.primary.Run(fmt.Sprintf("config set maxmemory %dkb", 3100+tr.random.IntN(1500)))
}

func (tr *trial) free() {
	tr.history = append(tr.history, "(free memory)")
	for _, group := range []string{budgetGroup, "1"} {
		tr.primary.Run("select " + group)
		for _, key := range tr.primary.Do("keys", "ballast:*").Elems {
			tr.primary.Expect("del "+key.Text, "1")
		}
	}
	tr.primary.Run("config set maxmemory " + usualLimit)
	tr.replica.awaitOK("config set maxmemory " + usualLimit)
}

// stall has the link fail at any byte of the stream.
func (tr *trial) stall() {
	tr.primary.proxy.StallAfter(tr.random.IntN(5000))
	tr.awaitUnits(unitsPerStep)
	tr.primary.proxy.Cut()
	tr.primary.proxy.Mend()
}

// pause injects another fault during a write pause, and checks that the data stood still.
func (tr *trial) pause() {
	paused, process := tr.primary, tr.primary.process
	paused.Run("client pause 1000000 write")
	before := paused.Contents()
	faults := tr.faultsForAPause()
	tr.inject(faults[tr.random.IntN(len(faults))])
	if paused == tr.primary && paused.process == process && !maps.Equal(before, paused.Contents()) {
		tr.t.Fatal("the data changed during a pause")
	}
	paused.awaitOK("client unpause")
}

func (tr *trial) swap() {
	tr.route.Lock()
	defer tr.route.Unlock()
	tr.primary, tr.replica = tr.replica, tr.primary
}

func (tr *trial) failOver() {
	tr.primary.proxy.Mend()
	tr.replica.proxy.Mend()
	// Either end may for a moment still show a link that has broken.
	testenv.Await(tr.t, "the link", func() bool {
		return tr.replica.Info()["master_link_status"] == "up" && strings.Contains(tr.primary.Info()["slave0"], "online") &&
			tr.primary.Do("failover").Err() == nil
	})
	tr.primary.AwaitInfo("master_failover_state", "no-failover")
	if old, heir := tr.primary.Info()["role"], tr.replica.Info()["role"]; old != "slave" || heir != "master" {
		tr.t.Fatalf("after FAILOVER the primary is a %s, and the replica a %s", old, heir)
	}
	tr.swap()
}

// switchOver swaps the roles as an orchestrator does without FAILOVER.
func (tr *trial) switchOver() {
	tr.primary.Run("client pause 1000000 write")
	tr.primary.proxy.Mend()
	tr.replica.proxy.Mend()
	tr.replica.AwaitOffset(tr.primary.Node)
	tr.replica.Run("replicaof no one")
	tr.swap()
	tr.replica.Follow(tr.primary.proxy.Addr)
	tr.replica.awaitOK("client unpause")
}
