package persist_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/internal/e2e/topology"
)

// serveCopy starts a server on what a kill at this moment would leave of a directory.
func serveCopy(t *testing.T, from string) (n *topology.Node, dir string) {
	dir = t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(from)); err != nil {
		t.Fatal(err)
	}
	r := standard.Router()
	r.Install(persist.Plugin(persist.Options{Dir: dir}), replication.Plugin(replication.Options{}))
	n = topology.Connect(t, testenv.Serve(t, r).RedisAddr)
	n.AwaitInfo("loading", "0")
	return n, dir
}

func TestADumpOfRedis74LoadsAndIsSavedAgain(t *testing.T) {
	first, dir := serveCopy(t, "testdata/redis-7.4")
	first.Run("save")
	second, _ := serveCopy(t, dir)
	for _, n := range []*topology.Node{first, second} {
		n.Expect("hpexpiretime base:hash fields 3 a b c", "[3786912000007 3786912000007 -1]")
		n.Expect("hpexpiretime base:widehash fields 3 a b c", "[3786912000007 -1 3786912000900]")
		n.Expect("hmget base:hash a b c", `["1" "two" "3"]`)
		n.Expect("xrange base:stream - +", `[["1-1" ["f" "1"]] ["3-1" ["f" "3" "g" "h"]] ["4-1" ["f" "4"]] ["5-1" ["f" "5"]]]`)
		n.Expect("xpending base:stream g", `[2 "3-1" "4-1" [["c" "2"]]]`)
		n.Expect("pfcount base:hll", "3")
	}

	first.Run("del base:hash", "hpersist base:widehash fields 2 a c", "save")
	if dump, err := os.ReadFile(filepath.Join(dir, "dump.rdb")); err != nil || !strings.HasPrefix(string(dump), "REDIS0010") {
		t.Errorf("with no field that expires, the dump begins %.9q: %v", dump, err)
	}
}

func TestLargeStreamsAndExpiringHashesSurviveEveryWay(t *testing.T) {
	primary, dir := serveCopy(t, t.TempDir())
	replica, _ := serveCopy(t, t.TempDir())
	replica.Follow(primary.Addr)
	replica.AwaitOffset(primary)
	primary.Run("multi")
	for i := 1; i <= 1500; i++ {
		n := strconv.Itoa(i)
		primary.Run("xadd s "+n+" f "+n, "hset h "+n+" v", "hpexpireat h "+strconv.Itoa(3786912000000+i%3)+" fields 1 "+n)
	}
	primary.Run("exec", "hincrby h count 1", "hexpireat h 3786912000 fields 1 count", "hincrby h count 1", "hset h 7 w", "hset brief f v", "hpexpire brief 1 fields 1 f",
		"xgroup create s g 0", "xreadgroup group g c count 900 streams s >", "xack s g 500", "xdel s 600 1500", "xtrim s maxlen 1400")
	for _, key := range []string{"s", "h"} {
		primary.Expect("type "+key, map[string]string{"s": "stream", "h": "hash"}[key])
		primary.Do("restore", key+"2", "0", primary.Do("dump", key).Text)
	}
	// A transaction that changes a large value many times records it once, at its end.
	primary.Run("multi")
	for range 300 {
		primary.Run("xadd s maxlen 1400 9999-* f "+strings.Repeat("x", 8000), "hset h wide "+strings.Repeat("x", 8000))
	}
	primary.Run("exec")
	testenv.Await(t, "a field to expire unread", func() bool { return primary.Do("dbsize").Int == 4 })

	fromLog, _ := serveCopy(t, dir)
	primary.Run("save")
	fromSnapshot, _ := serveCopy(t, dir)
	replica.AwaitOffset(primary)
	primary.Expect("xpending s2 g", `[899 "1-0" "900-0" [["c" "899"]]]`)
	primary.Expect("hpexpiretime h2 fields 4 1 1499 7 count", "[3786912000001 3786912000002 -1 3786912000000]")
	for _, read := range []string{"xrange s - +", "xrange s2 - +", "xpending s g", "xpending s2 g", "xinfo groups s", "xinfo groups s2",
		"hpexpiretime h fields 4 1 1499 7 count", "hpexpiretime h2 fields 4 1 1499 7 count", "hlen h", "dbsize"} {
		want := primary.Do(strings.Fields(read)...).String()
		for name, n := range map[string]*topology.Node{"the log": fromLog, "the snapshot": fromSnapshot, "the replica": replica} {
			if got := n.Do(strings.Fields(read)...).String(); got != want {
				t.Errorf("%s: %s gave %.200s, want %.200s", read, name, got, want)
			}
		}
	}
}
