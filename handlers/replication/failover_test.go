package replication_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

const (
	readOnly  = "(error) READONLY You can't write against a read only replica."
	unblocked = "(error) UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)"
)

func hostAndPort(n *topology.Node) string { return strings.Replace(n.Addr, ":", " ", 1) }

// hold sends a command from a new client, and waits until the server has held it.
func hold(t *testing.T, n *topology.Node, line string) *topology.Node {
	t.Helper()
	client := topology.Connect(t, n.Addr)
	id := client.Do("client", "id").String()
	client.Send(testenv.Split(t, line)...)
	testenv.Await(t, line+" to be held", func() bool { return strings.Contains(n.Do("client", "list", "id", id).Text, "flags=b") })
	return client
}

func expectReply(t *testing.T, client *topology.Node, want string) {
	t.Helper()
	if got := client.Receive().String(); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// startLaggingPair returns a primary with a write that the proxy keeps from its replica.
func startLaggingPair(t *testing.T) (primary, replica *topology.Node, proxy *topology.Proxy) {
	t.Helper()
	primary, replica, proxy = startPair(t)
	primary.AwaitInfo("slave0", "online")
	proxy.StallAfter(0)
	primary.Run("set acknowledged 1")
	return primary, replica, proxy
}

// Each step is run on Redis too, as either end, which shows that it is what Redis does.
func TestFailoverSwapsRolesAndLosesNothing(t *testing.T) {
	respmux := func(t *testing.T) *topology.Node { return start(t) }
	redis := func(t *testing.T) *topology.Node {
		n, _ := startRedis(t, "--repl-diskless-sync", "no")
		return n
	}
	for name, ends := range map[string][2]func(*testing.T) *topology.Node{
		"respmux to respmux": {respmux, respmux}, "respmux to Redis": {respmux, redis}, "Redis to respmux": {redis, respmux},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			old, heir := ends[0](t), ends[1](t)
			old.Expect("failover", "(error) ERR FAILOVER requires connected replicas.")
			old.Expect("failover abort", "(error) ERR No failover in progress.")
			old.Expect("failover timeout 0", "(error) ERR FAILOVER timeout must be greater than 0")
			old.Expect("failover abort force", "(error) ERR syntax error")
			old.Expect("psync x 1 failover", "(error) ERR PSYNC FAILOVER can't be sent to a master.")
			proxy := topology.NewProxy(t, old.Addr)
			heir.Follow(proxy.Addr)
			heir.AwaitOffset(old)
			old.Run("set first 1")
			old.Expect("wait 1 0", "1")
			heir.Expect("failover", "(error) ERR FAILOVER is not valid when server is a replica.")
			heir.Expect("psync x 1 failover", "(error) ERR PSYNC FAILOVER replid must match my replid.")
			old.Expect("failover to 127.0.0.1 1", "(error) ERR FAILOVER target HOST and PORT is not a replica.")
			old.Expect("failover timeout 5 force", "(error) ERR FAILOVER with force option requires both a timeout and target HOST and IP.")

			proxy.StallAfter(0)
			old.Run("set acknowledged 1")
			blocked := hold(t, old, "blpop jobs 0")
			old.Expect("failover timeout 60000 to "+hostAndPort(heir), "OK")
			held := hold(t, old, "set late 1")
			old.AwaitInfo("master_failover_state", "waiting-for-sync")
			old.Expect("failover", "(error) ERR FAILOVER already in progress.")
			old.Expect("replicaof no one", "(error) ERR REPLICAOF not allowed while failing over.")
			topology.Connect(t, old.Addr).Expect("psync ? -1", "(error) NOMASTERLINK Can't SYNC while failing over")
			old.Run("client unpause")
			old.Expect("exists acknowledged late", "1")

			proxy.Mend()
			expectReply(t, held, readOnly)
			expectReply(t, blocked, unblocked)
			old.AwaitInfo("master_failover_state", "no-failover")
			heir.Run("set after 1")
			heir.Expect("exists acknowledged late", "1")
			heir.ExpectCopies(old)
			heir.ExpectSyncs(0, 1)
		})
	}
}

func TestFailoverChoosesAReplicaThatHasCaughtUp(t *testing.T) {
	old, lagging, proxy := startLaggingPair(t)
	heir := startReplica(t, old, old.Addr)
	old.Run("multi", "failover", "set last 1", "exec")
	heir.AwaitInfo("role", "master")
	heir.Expect("exists acknowledged last", "2")
	proxy.Mend()
	heir.ExpectCopies(old, lagging)
	heir.ExpectSyncs(0, 1)
}

func TestAFailoverThatEndsEarlyLeavesThePrimaryAsItWas(t *testing.T) {
	for name, end := range map[string]func(primary, replica *topology.Node, proxy *topology.Proxy){
		"aborted": func(primary, _ *topology.Node, _ *topology.Proxy) { primary.Run("failover abort") },
		"refused": func(_, replica *topology.Node, proxy *topology.Proxy) {
			replica.Run("acl setuser default -psync")
			proxy.Mend()
		},
		"timed out": func(primary, _ *topology.Node, _ *topology.Proxy) {
			primary.Run("multi", "failover abort", "failover timeout 1", "exec")
		},
	} {
		t.Run(name, func(t *testing.T) {
			primary, replica, proxy := startLaggingPair(t)
			primary.Run("failover")
			held := hold(t, primary, "set late 1")
			end(primary, replica, proxy)
			expectReply(t, held, "OK")
			primary.AwaitInfo("master_failover_state", "no-failover")
			proxy.Mend()
			primary.ExpectCopies(replica)
			if got := primary.Info()["sync_full"]; got != "1" {
				t.Errorf("served %s full copies, want only the first", got)
			}
		})
	}
}

func TestAFailoverToAServerThatIsGoneCanBeAborted(t *testing.T) {
	primary := start(t)
	replica := setup{Options: replication.Options{ReplicaOf: primary.Addr, Announce: testenv.FreeAddr(t)}}.start(t)
	replica.AwaitOffset(primary)
	primary.Run("set k 1", "failover")
	primary.AwaitInfo("master_failover_state", "failover-in-progress")
	primary.Expect("set k 2", readOnly)
	primary.Run("failover abort", "set k 3")
	primary.ExpectCopies(replica)
}

func TestAForcedFailoverDropsWhatTheReplicaLacks(t *testing.T) {
	old, heir, _ := startLaggingPair(t)
	old.Run(fmt.Sprintf("failover to %s force timeout 1", hostAndPort(heir)))
	heir.AwaitInfo("role", "master")
	heir.Run("set after 1")
	heir.ExpectCopies(old)
	old.Expect("exists acknowledged", "0")
}

func TestAProgramKeepsItsOwnRoutes(t *testing.T) {
	for _, name := range []string{"failover", "waitaof"} {
		own := router.PluginFunc(func(r *router.Router) {
			r.Handle(name+" [*words]", func(c *router.Context) error { return c.ReplyInt(7) })
		})
		for _, plugins := range [][]router.Plugin{{own, replication.Plugin(replication.Options{})}, {replication.Plugin(replication.Options{}), own}} {
			r := router.New()
			r.Install(append(handlers.Standard(), plugins...)...)
			s := routertest.New(t, r)
			s.Expect(name, "7")
			s.Expect(name+" 0 0 0", "7")
		}
	}
}
