package replication_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

func TestNothingIsRecordedUntilAReplicaAttaches(t *testing.T) {
	primary := start(t)
	primary.Churn(seeded(), 500)
	if info := primary.Info(); info["master_repl_offset"] != "0" || info["repl_backlog_active"] != "0" {
		t.Errorf("a stream was recorded, up to %s", info["master_repl_offset"])
	}
	replica := startReplica(t, primary, primary.Addr)
	primary.Churn(seeded(), 3000)
	primary.ExpectCopies(replica)
	primary.ExpectSyncs(1, 0)
}

func TestTheBacklogIsFreedWhenNoReplicaReturns(t *testing.T) {
	t.Parallel()
	primary, replica, proxy := startPair(t)
	primary.Run("config set repl-backlog-ttl 1")
	proxy.Cut()
	primary.AwaitInfo("repl_backlog_active", "0")
	primary.Run("set unrecorded 1")
	proxy.Mend()
	primary.ExpectCopies(replica)
	primary.ExpectSyncs(2, 0)
}

func TestOnlyABreakLongerThanTheBacklogNeedsAFullCopy(t *testing.T) {
	primary, replica, proxy := startPair(t)
	primary.Run("config set repl-backlog-size 1mb", "select 2", "set a 1")
	replica.AwaitOffset(primary)
	proxy.StallAfter(9) // inside a command
	primary.Run("set b 2")
	testenv.Await(t, "the stall", proxy.Stalled)
	proxy.Cut()
	primary.Churn(seeded(), 1000)
	proxy.Mend()
	primary.ExpectCopies(replica)
	primary.ExpectSyncs(1, 1)

	proxy.Cut()
	for range 4 {
		primary.Do("set", "long", strings.Repeat("x", 512<<10))
	}
	proxy.Mend()
	primary.ExpectCopies(replica)
	primary.ExpectSyncs(2, 1)
}

func TestPromotionNeedsNoFullCopy(t *testing.T) {
	old := start(t)
	old.Run("config set repl-ping-replica-period 3600") // a late ping would fork the stream
	heir, sibling := startReplica(t, old, old.Addr), startReplica(t, old, old.Addr)
	old.Churn(seeded(), 500)
	old.ExpectCopies(heir, sibling)

	heir.Run("replicaof no one")
	heir.Churn(seeded(), 500)
	sibling.Follow(heir.Addr)
	old.Follow(heir.Addr)
	heir.ExpectCopies(sibling, old)
	heir.ExpectSyncs(0, 2)
}

func TestWritesThatMissedThePromotionAreDiscarded(t *testing.T) {
	old, heir, _ := startPair(t)
	heir.Run("replicaof no one", "set kept "+strings.Repeat("x", 200))
	old.Run("multi", "set lost 1", "replicaof "+strings.Replace(heir.Addr, ":", " ", 1), "exec")
	heir.ExpectCopies(old)
	heir.ExpectSyncs(1, 0)
}

func TestAChainPassesOnTheSameStream(t *testing.T) {
	primary, middle, _ := startPair(t)
	primary.Run("select 3", "set a 1")
	middle.AwaitOffset(primary)
	last := startReplica(t, primary, middle.Addr)
	primary.Run("set b 2") // with no SELECT before it
	primary.Churn(seeded(), 1000)
	primary.ExpectCopies(middle, last)

	middle.Run("replicaof no one", "set c 3")
	middle.ExpectCopies(last)
	middle.ExpectSyncs(1, 1)
}

func TestACopyThatFailsHalfwayLeavesTheOldData(t *testing.T) {
	t.Parallel()
	primary, replica := start(t), setup{Options: replication.Options{Dir: t.TempDir()}}.start(t)
	fill(primary, 11)
	replica.Run("set old 1")
	proxy := topology.NewProxy(t, primary.Addr)
	proxy.StallAfter(9 << 20) // more than is spooled in memory
	replica.Follow(proxy.Addr)
	testenv.Await(t, "the stall", proxy.Stalled)
	primary.Churn(seeded(), 500) // the primary is not held up
	replica.Expect("keys *", `["old"]`)

	proxy.Cut()
	replica.AwaitInfo("master_sync_in_progress", "0")
	replica.Expect("keys *", `["old"]`)
	proxy.Mend()
	primary.ExpectCopies(replica)
}

func TestWritesDuringACopyFollowIt(t *testing.T) {
	primary, replica := start(t), start(t)
	fill(primary, 12)
	primary.Churn(seeded(), 1000)
	proxy := topology.NewProxy(t, primary.Addr)
	proxy.StallAfter(1000)
	replica.Follow(proxy.Addr)
	testenv.Await(t, "the stall", proxy.Stalled)
	primary.Churn(seeded(), 2000)
	second := start(t)
	second.Follow(primary.Addr)
	proxy.Mend()
	primary.ExpectCopies(replica, second)
	primary.ExpectSyncs(2, 0)
}

func TestASlowReplicaIsCutOff(t *testing.T) {
	primary, replica, proxy := startPair(t)
	primary.Run("config set repl-backlog-size 64kb replica-output-limit 1mb")
	proxy.StallAfter(0)
	value := strings.Repeat("x", 256<<10)
	testenv.Await(t, "the cut", func() bool {
		primary.Do("set", "k", value)
		return primary.Info()["connected_slaves"] == "0"
	})
	proxy.Cut()
	proxy.Mend()
	primary.ExpectCopies(replica)
}

func TestSilenceEndsALink(t *testing.T) {
	t.Parallel()
	primary, replica, proxy := startPair(t)
	replica.Run("config set repl-timeout 1")
	primary.Run("set a 1", "wait 1 0") // the next read is the first with the new timeout
	proxy.StallAfter(0)
	replica.AwaitInfo("master_link_error", "timeout")
	replica.Run("replicaof no one")
	proxy.Cut()
	primary.AwaitInfo("connected_slaves", "0")

	primary.Run("config set repl-timeout 1 repl-ping-replica-period 1")
	info := primary.Info()
	var offset int
	_, _ = fmt.Sscan(info["master_repl_offset"], &offset)
	mute := testenv.Dial(t, primary.Addr)
	mute.Expect(fmt.Sprint("psync ", info["master_replid"], " ", offset+1), "CONTINUE")
	primary.AwaitInfo("connected_slaves", "0")
}

func TestAnIdleStreamCarriesPings(t *testing.T) {
	t.Parallel()
	primary, replica, _ := startPair(t)
	primary.Run("config set repl-ping-replica-period 1")
	testenv.Await(t, "a ping", func() bool { return replica.Info()["slave_repl_offset"] != "0" })
	if offset := replica.Do("role").Elems[4].Int; offset%int64(len("*1\r\n$4\r\nPING\r\n")) != 0 {
		t.Errorf("the stream has %d bytes, which are not all pings", offset)
	}
}

func TestEitherEndCanKillTheLink(t *testing.T) {
	primary, replica, _ := startPair(t)
	primary.Expect("client kill type replica", "1")
	primary.Run("set a 1")
	primary.ExpectCopies(replica)
	replica.Expect("client kill type master", "1")
	primary.AwaitInfo("sync_partial_ok", "2")
	primary.Run("set b 2")
	primary.ExpectCopies(replica)
	primary.ExpectSyncs(1, 2)
}

func TestWaitCountsOnlyReplicasThatHaveTheWrite(t *testing.T) {
	primary, replica, proxy := startPair(t)
	primary.Run("set a 1")
	primary.Expect("wait 1 0", "1")
	replica.Expect("get a", `"1"`)
	primary.Expect("wait 2 1", "1")

	proxy.StallAfter(0)
	primary.Run("set a 2")
	primary.Expect("wait 1 20", "0")
	primary.Send("wait", "1", "0")
	proxy.Mend()
	if got := primary.Receive().String(); got != "1" {
		t.Errorf("WAIT replied %s", got)
	}
	replica.Expect("get a", `"2"`)
}

func TestWritesNeedEnoughReplicas(t *testing.T) {
	primary, _, proxy := startPair(t)
	primary.Run("config set min-replicas-to-write 1")
	primary.AwaitInfo("min_slaves_good_slaves", "1")
	primary.Run("set a 1")
	proxy.Cut()
	primary.AwaitInfo("min_slaves_good_slaves", "0")
	expectError(t, primary, "set a 2", "NOREPLICAS")
	primary.Expect("get a", `"1"`)
}

func TestRoleNamesBothEnds(t *testing.T) {
	primary := start(t)
	primary.Run("config set repl-ping-replica-period 3600")
	replica := setup{Options: replication.Options{ReplicaOf: primary.Addr, Announce: "cache-2:7000"}}.start(t)
	replica.AwaitOffset(primary)
	primary.Run("set a 1", "wait 1 0")
	// SELECT, SET and GETACK take 23, 27 and 37 bytes.
	primary.AwaitInfo("slave0", "ip=cache-2,port=7000,state=online,offset=87,")
	primary.Expect("role", `["master" 87 [["cache-2" "7000" "87"]]]`)
	_, port, _ := strings.Cut(primary.Addr, ":")
	replica.Expect("role", `["slave" "127.0.0.1" `+port+` "connected" 87]`)
	replica.Expect("replicaof 127.0.0.1 "+port, "OK Already connected to specified master")
}
