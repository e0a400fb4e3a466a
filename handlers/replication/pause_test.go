package replication_test

import (
	"testing"
	"time"

	"github.com/respmux/respmux/handlers/pubsub"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

// The steps are run on Redis too, which shows that they are what Redis does.
func TestAWritePauseHoldsWhatRedisHolds(t *testing.T) {
	for name, begin := range map[string]func(*testing.T) *topology.Node{
		"respmux": func(t *testing.T) *topology.Node { return start(t) },
		"Redis":   func(t *testing.T) *topology.Node { n, _ := startRedis(t); return n },
	} {
		t.Run(name, func(t *testing.T) {
			n := begin(t)
			queued := topology.Connect(t, n.Addr)
			queued.Run("multi", "set order 2")
			n.Run("set k 1", "client pause 60000 write")
			n.Run("get k", "ping", "wait 0 0", "watch k", "multi", "get k", "exec", "config set timeout 0", `script load "return 1"`,
				`eval_ro "return 1" 0`, `eval "#!lua flags=no-writes\nreturn 1" 0`, "sort_ro none", "touch k", "dbsize")
			var writers, others []*topology.Node
			for _, line := range []string{"set order 1", "del none", "getex k", "blpop jobs 0", "flushall", "sort none", "swapdb 0 1"} {
				writers = append(writers, hold(t, n, line))
			}
			for _, line := range []string{"publish news 1", "spublish news 1", `eval "return 0" 0`} {
				others = append(others, hold(t, n, line))
			}
			queued.Send("exec")

			// This is how Sentinel demotes a primary.
			n.Run("multi", "slaveof "+hostAndPort(&topology.Node{Addr: testenv.FreeAddr(t)}))
			n.Expect("exec", "[OK]")
			n.Run("client unpause")
			for _, client := range writers {
				expectReply(t, client, readOnly)
			}
			for _, client := range others {
				expectReply(t, client, "0")
			}
			expectReply(t, queued, "(error) EXECABORT Transaction discarded because of: READONLY You can't write against a read only replica.")
			n.Expect("keys *", `["k"]`)
		})
	}
}

func TestAPausedPrimarysOffsetStandsStill(t *testing.T) {
	t.Parallel()
	ticks := make(chan struct{})
	announce := router.PluginFunc(func(r *router.Router) {
		r.Handle("announce", func(c *router.Context) error {
			must(t, pubsub.Publish(c.Host(), "news", "held"))
			c.Host().After(1100*time.Millisecond, func() { close(ticks) }) // so a ping has been due
			return c.ReplyOK()
		})
	})
	primary := start(t, announce)
	replica := startReplica(t, primary, primary.Addr)
	subscriber := topology.Connect(t, replica.Addr)
	subscriber.Run("subscribe news")
	primary.Run("multi", "set k 1", "set brief 1 px 1", "config set repl-ping-replica-period 1", "client pause 60000 write", "exec")
	offset := primary.Info()["master_repl_offset"]
	primary.Expect("wait 1 0", "1")
	primary.Run("announce", "select 7", "select 0", "config set maxmemory-policy allkeys-lru", "config set maxmemory 1", "config set maxmemory 0")
	<-ticks
	primary.Expect("get brief", "(nil)")
	if got := primary.Info()["master_repl_offset"]; got != offset {
		t.Errorf("the offset moved from %s to %s", offset, got)
	}
	primary.Run("client unpause")
	expectReply(t, subscriber, `["message" "news" "held"]`)
	replica.AwaitOffset(primary)
	replica.Expect("config get maxmemory-policy", `["maxmemory-policy" "allkeys-lru"]`)
}

func TestAPausedReplicaAppliesNothing(t *testing.T) {
	primary, replica, _ := startPair(t)
	replica.Run("client pause 60000 write")
	offset := replica.Info()["slave_repl_offset"]
	primary.Run("set k 1")
	primary.Expect("wait 1 50", "0")
	replica.Expect("get k", "(nil)")
	if got := replica.Info()["slave_repl_offset"]; got != offset {
		t.Errorf("the offset moved from %s to %s", offset, got)
	}
	replica.Run("client unpause")
	primary.ExpectCopies(replica)

	other := start(t)
	other.Run("set other 1")
	replica.Run("client pause 60000 write")
	replica.Follow(other.Addr)
	other.AwaitInfo("slave0", "online")
	other.Expect("wait 1 50", "0")
	replica.Expect("keys *", `["k"]`)
	replica.Run("client unpause")
	other.ExpectCopies(replica)
}

func TestTheHeldWriteOfAClientThatLeftIsDropped(t *testing.T) {
	n := start(t)
	n.Run("client pause 60000 write")
	hold(t, n, "incr n").Close()
	n.AwaitInfo("connected_clients", "1")
	n.Run("client unpause")
	n.Expect("get n", "(nil)")
}
