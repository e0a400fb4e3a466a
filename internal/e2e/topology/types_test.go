package topology

import (
	"math/rand/v2"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// writeEveryType leaves a stream with pending entries, a HyperLogLog and a geo index.
func writeEveryType(n *Node) {
	n.Churn(rand.New(rand.NewPCG(3, 3)), 500)
	n.Run("select 0", "xadd log 1 f 1", "xadd log * f 2", "xadd log maxlen ~ 9 * f 3", "xgroup create log g 0",
		"xreadgroup group g c count 2 streams log >", "xack log g 1", "pfadd seen a b c", "pfadd seen d", "geoadd places 13.4 38.1 p")
}

func TestEveryTypeSurvivesAKill(t *testing.T) {
	t.Parallel()
	s := startServer(t, "", "--dir", t.TempDir())
	writeEveryType(s.Node)
	s.Run("hset session a 1 b 2", "hpexpireat session 3786912000000 fields 1 a")
	want := s.Contents()
	s.process.Kill()
	s.start()
	s.ExpectContents(want)
	s.Expect("hpexpiretime session fields 2 a b", "[3786912000000 -1]")
}

func TestMovingInFromAKilledRedis(t *testing.T) {
	t.Parallel()
	for _, preamble := range []string{"yes", "no"} {
		redis := testenv.StartRedis(t, "--appendonly", "yes", "--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes")
		old := Connect(t, redis.Addr)
		writeEveryType(old)
		old.Run("bgrewriteaof")
		old.AwaitInfo("aof_rewrite_in_progress", "0")
		old.Run("del log")
		writeEveryType(old)
		old.Run("xgroup setid log g $ entriesread 3") // which Redis 7.0 does not log for a read
		want := old.Contents()
		redis.Kill()
		startServer(t, "", "--dir", redis.Dir).ExpectContents(want)
	}
}

func TestAReplicaHidesExpiredFieldsAndInvalidatesItsClients(t *testing.T) {
	t.Parallel()
	primary, replica := startServer(t, ""), startServer(t, "")
	proxy := NewProxy(t, primary.Addr)
	replica.Follow(proxy.Addr)
	primary.Run("set k 1", "hset h brief 1 lasting 2")
	replica.AwaitOffset(primary.Node)

	reader := Connect(t, replica.Addr)
	reader.Run("hello 3", "client tracking on", "get k")
	primary.Run("set k 2")
	if got := reader.Receive().String(); got != `(push) ["invalidate" ["k"]]` {
		t.Errorf("the reader got %s", got)
	}

	primary.Run("hpexpire h 500 fields 1 brief")
	replica.AwaitOffset(primary.Node)
	proxy.StallAfter(0)
	testenv.Await(t, "the field to be hidden", func() bool { return replica.Do("hget", "h", "brief").IsNull() })
	replica.Expect("hgetall h", `["lasting" "2"]`)
}

func TestAnOlderRedisIsSentNoExpiryOfAField(t *testing.T) {
	t.Parallel()
	for version, isCut := range map[string]bool{"10": true, "12": false} {
		primary := startServer(t, "replica-redis-rdb-version = "+version)
		redis := Connect(t, testenv.StartRedis(t).Addr)
		redis.Follow(primary.Addr)
		primary.Run("hset h f v")
		redis.AwaitOffset(primary.Node)
		primary.Run("hexpire h 999 fields 1 f", "set after v")
		if isCut {
			redis.AwaitInfo("master_link_status", "down")
			redis.Expect("exists after", "0")
		} else {
			testenv.Await(t, "the next write to arrive", func() bool { return redis.Do("exists", "after").Int == 1 })
		}
	}
}
