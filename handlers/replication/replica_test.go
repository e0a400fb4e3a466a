package replication_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/examples/bloom"
	"github.com/respmux/respmux/groups"
	"github.com/respmux/respmux/handlers/pubsub"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

func TestAReplicaRefusesEveryWayToWrite(t *testing.T) {
	indirect := router.PluginFunc(func(r *router.Router) {
		r.Handle("indirect", func(c *router.Context) error {
			_, err := c.Call("set", "a", "1")
			return err
		})
	})
	primary := start(t)
	replica := startReplica(t, primary, primary.Addr, indirect)
	for _, line := range []string{
		"set a 1", "indirect", `eval "return redis.call('set', 'a', 1)" 0`, "lease get a", "group add g", "blpop l 0", "flushall",
	} {
		expectError(t, replica, line, "READONLY")
	}
	replica.Run("multi")
	expectError(t, replica, "set a 1", "READONLY")
	expectError(t, replica, "exec", "EXECABORT")
	expectError(t, replica, "wait 0 0", "replica instances")
	replica.Expect(`eval "return redis.call('dbsize')" 0`, "0")
}

func TestAReplicaHidesExpiredKeysAndLeavesThemToThePrimary(t *testing.T) {
	var ahead atomic.Int64
	clock := respmux.Clock(func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) })
	primary := start(t)
	replica := setup{Options: replication.Options{ReplicaOf: primary.Addr}, server: []respmux.Option{clock}}.start(t)
	primary.Run("set a x ex 1000", "set b x ex 1000", "wait 1 0")
	ahead.Store(int64(time.Hour))
	replica.Expect("get a", "(nil)")
	replica.Expect("dbsize", "2")

	primary.Run("append a y", "persist a", "wait 1 0")
	replica.Expect("get a", `"xy"`)
	replica.Run("replicaof no one")
	testenv.Await(t, "the new primary to delete the key", func() bool { return replica.Do("dbsize").Int == 1 })
}

func TestGroupsAndCustomTypesReplicate(t *testing.T) {
	primary := start(t, bloom.Plugin())
	primary.Run("group add early maxkeys 5 policy lru", "select early", "bf.add seen a")
	replica := startReplica(t, primary, primary.Addr, bloom.Plugin())
	last := startReplica(t, primary, replica.Addr, bloom.Plugin())
	replica.Run("select 7") // which makes a group that the primary lacks
	primary.Run("bf.add seen b", "group add late index 7 ttl 9000", "select late", "mset a 1 b 2", "bf.add seen c", "copy a a db 16",
		"group add brief", "select brief", "set a 1", "group drop brief", "group set early index 30 maxkeys 3", "select early",
		"set w 1", "set x 1", "set y 1", "set z 1", "select 9", "group drop db9", "select 0")
	replica.Run("select 0")
	primary.ExpectCopies(replica, last)
	primary.Expect("group list", `["default" "late" "early"]`)
	for _, n := range []*topology.Node{replica, last} {
		n.Expect("group list", `["default" "late" "early"]`)
		n.Run("select early")
		n.Expect("config get maxNum", "3")
	}
}

func TestAMissingTypeHaltsTheLink(t *testing.T) {
	primary := start(t, bloom.Plugin())
	replica := startReplica(t, primary, primary.Addr)
	primary.Run("set before 1", "multi", "set inside 1", "bf.add seen a", "exec", "set after 1")
	replica.AwaitInfo("master_link_error", `value type: "bloom"`)
	replica.Expect("keys *", `["before"]`)
	if info := replica.Info(); info["master_link_halted"] != "1" || info["slave_priority"] != "0" {
		t.Errorf("halted is %s, and the priority %s", info["master_link_halted"], info["slave_priority"])
	}

	replica.Follow(primary.Addr)
	replica.AwaitInfo("master_link_error", "snapshot: no installed plugin")
	replica.Expect("keys *", `["before"]`)
	primary.Run("del seen")
	replica.Follow(primary.Addr)
	primary.ExpectCopies(replica)
	primary.ExpectSyncs(3, 0)
}

func TestBudgetsThatDoNotFitHaltTheLinkBeforeDataGoes(t *testing.T) {
	primary, replica := start(t), start(t)
	primary.Run("group add large maxbytes 1gb")
	replica.Run("set old 1", "config set maxmemory 64mb")
	replica.Follow(primary.Addr)
	replica.AwaitInfo("master_link_error", "maxmemory here is 67108864")
	replica.Expect("keys *", `["old"]`)
}

func TestATransactionIsSeenWholeOrNotAtAll(t *testing.T) {
	primary, replica, proxy := startPair(t)
	proxy.StallAfter(15 + 23 + 27 + 5) // MULTI, SELECT, the first SET and a little
	primary.Run("multi", "set a 1", "set b 1", "exec")
	testenv.Await(t, "the stall", proxy.Stalled)
	proxy.Cut()
	replica.AwaitInfo("master_link_status", "down")
	replica.Expect("dbsize", "0")
	proxy.Mend()
	primary.ExpectCopies(replica)
}

func TestMessagesReachAReplicasSubscribers(t *testing.T) {
	primary, replica, _ := startPair(t)
	replica.Run("subscribe news")
	primary.Run("publish news one", `eval "return redis.call('publish', 'news', 'two')" 0`)
	for _, want := range []string{`["message" "news" "one"]`, `["message" "news" "two"]`} {
		if got := replica.Receive().String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAMessageFromGoReachesAReplicasSubscribers(t *testing.T) {
	server := setup{}.serve(t)
	primary := topology.Connect(t, server.RedisAddr)
	replica := startReplica(t, primary, primary.Addr)
	replica.Run("subscribe news")
	if err := server.Update(t.Context(), func(h *router.Host) error { return pubsub.Publish(h, "news", "one") }); err != nil {
		t.Fatal(err)
	}
	primary.Run("ping", "publish news two")
	if got, want := replica.Receive().String(), `["message" "news" "one"]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestDemotionReleasesBlockedClients(t *testing.T) {
	old, heir := start(t), start(t)
	old.Run("lease get leased")
	popper, waiter, leaser := testenv.Dial(t, old.Addr), testenv.Dial(t, old.Addr), testenv.Dial(t, old.Addr)
	popper.Send("blpop", "jobs", "0")
	waiter.Send("wait", "1", "0")
	leaser.Send("lease", "get", "leased")
	old.AwaitInfo("blocked_clients", "3")
	old.Follow(heir.Addr)
	for _, c := range []*testenv.Client{popper, waiter} {
		if reply := c.Receive(); reply.Err() == nil || reply.Text[:9] != "UNBLOCKED" {
			t.Errorf("a blocked client got %s", reply)
		}
	}
	for _, c := range []*testenv.Client{popper, waiter, leaser} {
		if reply, err := c.Read(); err == nil {
			t.Errorf("a blocked client got %s, and was not disconnected", reply)
		}
	}
	heir.Run("rpush jobs a")
	heir.ExpectCopies(old)
}

func TestALoaderOnAReplicaAnswersButStoresNothing(t *testing.T) {
	loader := []respmux.Option{respmux.Loader(groups.DefaultName, groups.Loader{
		Load: func(_ context.Context, key string) ([]byte, error) { return []byte("from " + key), nil },
	})}
	primary := setup{server: loader}.start(t)
	replica := setup{Options: replication.Options{ReplicaOf: primary.Addr}, server: loader}.start(t)
	replica.AwaitOffset(primary)
	replica.Expect("get a", `"from a"`)
	primary.Expect("get b", `"from b"`)
	primary.ExpectCopies(replica)
	replica.Expect("keys *", `["b"]`)
}

func TestStaleReadsCanBeRefused(t *testing.T) {
	_, replica, proxy := startPair(t)
	replica.Run("config set replica-serve-stale-data no", "get a")
	proxy.Cut()
	replica.AwaitInfo("master_link_status", "down")
	expectError(t, replica, "get a", "MASTERDOWN")
	expectError(t, replica, "psync ? -1", "NOMASTERLINK")
}
