package replication_test

import (
	"maps"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/examples/bloom"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

func startRedis(t *testing.T, args ...string) (*topology.Node, *testenv.Redis) {
	t.Helper()
	redis := testenv.StartRedis(t, append([]string{"--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "3600"}, args...)...)
	return topology.Connect(t, redis.Addr), redis
}

func awaitLog(t *testing.T, redis *testenv.Redis, text string) {
	t.Helper()
	testenv.Await(t, "Redis to log "+text, func() bool { return strings.Contains(redis.Output(), text) })
}

func TestMigrationFromRedisAndBack(t *testing.T) {
	t.Parallel()
	for name, diskless := range map[string]string{"with a mark": "yes", "with a length": "no"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			random := seeded()
			redis, _ := startRedis(t, "--repl-diskless-sync", diskless)
			redis.Churn(random, 2000)
			ours := startReplica(t, redis, redis.Addr)
			redis.Churn(random, 5000)
			redis.Do("restore", "restored", "9000000", redis.Do("dump", redis.Do("randomkey").Text).Text)
			redis.Run(`eval "redis.call('incr', 'n'); return redis.call('sadd', 's', 1)" 0`, "select 2", "flushdb async", "select 0")
			redis.Expect("wait 1 0", "1")
			redis.ExpectCopies(ours)
			redis.ExpectSyncs(1, 0)

			ours.Run("replicaof no one")
			redis.Follow(ours.Addr)
			ours.Churn(random, 5000)
			ours.Expect("wait 1 0", "1")
			ours.ExpectCopies(redis)
			ours.ExpectSyncs(0, 1)
			if n := redis.Info()["unexpected_error_replies"]; n != "0" {
				t.Errorf("%s of our commands failed on Redis", n)
			}
		})
	}
}

func TestWhatRedisHasAndWeLackHaltsTheLink(t *testing.T) {
	t.Parallel()
	redis, _ := startRedis(t)
	ours := startReplica(t, redis, redis.Addr)
	redis.Run("pfadd before a", "multi", "set inside 1", "pfdebug todense before", "exec", "set after 1")
	ours.AwaitInfo("master_link_error", `"pfdebug": this server has no such command`)
	ours.AwaitInfo("master_link_halted", "1")
	ours.Expect("keys *", `["before"]`)

	ours.Follow(redis.Addr)
	redis.ExpectCopies(ours)
	redis.ExpectSyncs(2, 0)
}

func TestRedisIsNotSentWhatItWouldMisapply(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		writes        []string
		refusal, mend string
	}{
		"a group's command": {writes: []string{"group add small index 3", "select small", "set a 1", "group drop small"}},
		"a custom type":     {[]string{"bf.add seen a"}, `custom types ["bloom"]`, "del seen"},
		"a high index":      {[]string{"select high", "set a 1"}, "index 20 is not below", "group drop high"},
		"a move there":      {[]string{"set a 1", "move a 20"}, "the group 'high' has keys", "group drop high"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ours := start(t, bloom.Plugin())
			ours.Run("group add high index 20", "set first 1")
			redis, process := startRedis(t)
			redis.Follow(ours.Addr)
			ours.ExpectCopies(redis)

			ours.Run(test.writes...)
			ours.Run("select 0", "set last 1")
			if test.refusal != "" {
				awaitLog(t, process, test.refusal)
				redis.Expect("exists first last", "1")
				ours.Run(test.mend)
			}
			ours.ExpectCopies(redis)
			if n := redis.Info()["unexpected_error_replies"]; n != "0" {
				t.Errorf("%s of our commands failed on Redis", n)
			}
		})
	}
}

func TestRedisCLICanTakeABackup(t *testing.T) {
	ours, path := start(t), filepath.Join(t.TempDir(), "dump.rdb")
	ours.Churn(seeded(), 1000)
	if out, err := exec.Command(testenv.Need(t, "redis-cli"), "-u", "redis://"+ours.Addr, "--rdb", path).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	redis, _ := startRedis(t, "--dir", filepath.Dir(path))
	want, got := ours.Contents(), redis.Contents()
	if !maps.Equal(got, want) {
		t.Errorf("the backup has %d keys, which differ from the server's %d", len(got), len(want))
	}
	if ours.Info()["repl_backlog_active"] != "0" {
		t.Error("a backup began a stream")
	}
}
