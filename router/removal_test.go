package router_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/testenv/standard"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

func TestWhatARemovalHookIsTold(t *testing.T) {
	causes := []string{"deleted", "expired", "evicted", "replaced", "moved", "flushed"}
	for lines, want := range map[string]string{
		"set k 1;incr k;append k 0;set other 1;del other":     "",
		"set k 1;set k 2;del k":                               `k replaced string ["1"], k deleted string ["2"]`,
		"hset k f v;pexpire k 5":                              `k expired hash ["f" "v"]`,
		"hset k f v;hpexpire k 5 fields 1 f":                  `k expired hash []`,
		"rpush k a b;lpop k 2":                                `k deleted list []`,
		"sadd k a;sadd s b;sunionstore k s":                   `k replaced set ["a"]`,
		"zadd k 1 a;xadd k2 1 f v;rename k k2":                `k2 replaced stream ["f" "v"], k moved zset ["a"]`,
		"set k 1;group set default maxkeys 1;set j 2;flushdb": `k evicted string ["1"],  flushed  []`,
	} {
		var told []string
		r := standard.Router()
		r.OnRemove("k", func(_ *router.Host, removed cache.Removal) {
			words := removed.Old.Words
			for _, s := range removed.Old.Scored {
				words = append(words, s.Member)
			}
			if removed.Old.Stream != nil {
				words = removed.Old.Stream.Entries[0].Pairs
			}
			told = append(told, fmt.Sprintf("%s %s %s %q", removed.Key, causes[removed.Cause], removed.Old.Type, words))
		})
		s := routertest.New(t, r)
		c := s.Connect(router.RedisDialect)
		for line := range strings.SplitSeq(lines, ";") {
			c.Do(strings.Fields(line)...)
		}
		s.Advance(time.Second)
		if got := strings.Join(told, ", "); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", lines, got, want)
		}
	}
}

func TestARemovalHookWritesOnceAndInTheSameUnit(t *testing.T) {
	start := func(dir string) (*topology.Node, *testenv.Server) {
		r := standard.Router()
		r.Install(persist.Plugin(persist.Options{Dir: dir}), replication.Plugin(replication.Options{}))
		r.OnRemove("k", func(_ *router.Host, removed cache.Removal) {
			if _, err := removed.Cache.IncrBy([]byte("removals"), 1); err != nil {
				t.Error(err)
			}
		})
		s := testenv.Serve(t, r)
		n := topology.Connect(t, s.RedisAddr)
		n.AwaitInfo("loading", "0")
		return n, s
	}
	dir := t.TempDir()
	primary, server := start(dir)
	replica, _ := start(t.TempDir())
	replica.Follow(primary.Addr)
	replica.AwaitOffset(primary)
	primary.Run("set k 1", "multi", "del k", "get removals", "set k 2 px 1")
	primary.Expect("exec", `[1 "1" OK]`)
	testenv.Await(t, "the key to expire", func() bool { return primary.Do("get", "removals").Text == "2" })
	primary.ExpectCopies(replica)
	if err := server.Stop(); err != nil {
		t.Fatal(err)
	}
	primary, _ = start(dir)
	primary.Expect("get removals", `"2"`)
}
