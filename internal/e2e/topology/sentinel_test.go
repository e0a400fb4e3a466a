package topology

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// startSentinel starts one whose periods are short, and which suspects nobody yet.
func startSentinel(t *testing.T, primary string) *Node {
	t.Helper()
	addr := testenv.FreeAddr(t)
	_, port, _ := strings.Cut(addr, ":")
	file := writeFile(t, "sentinel.conf", fmt.Sprintf("bind 127.0.0.1\nport %s\nsentinel monitor cache %s 2\nsentinel failover-timeout cache 3000\n",
		port, strings.Replace(primary, ":", " ", 1)))
	startProgram(t, exec.Command(testenv.Need(t, "redis-sentinel"), file), "+monitor")
	n := Connect(t, addr)
	n.Run("sentinel debug info-period 300 ping-period 200 publish-period 200 ask-period 200 tilt-trigger 60000")
	return n
}

func TestSentinelPromotesAReplicaAndTheOldPrimaryRejoins(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "redis-sentinel")
	old := startServer(t, "")
	following := fmt.Sprintf("replicaof = %q\n", old.Addr)
	heir, other := startServer(t, following), startServer(t, following+"replica-priority = 0")
	var sentinels []*Node
	var addrs []string
	for range 3 {
		s := startSentinel(t, old.Addr)
		sentinels, addrs = append(sentinels, s), append(addrs, s.Addr)
	}
	tellSentinels := func(line string) {
		for _, s := range sentinels {
			s.Run(line)
		}
	}
	for _, s := range sentinels {
		s.AwaitInfo("master0", "slaves=2,sentinels=3")
	}

	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "cache", SentinelAddrs: addrs})
	t.Cleanup(func() { _ = client.Close() })
	ctx := t.Context()
	if err := client.Set(ctx, "count", 41, 0).Err(); err != nil {
		t.Fatal(err)
	}
	old.Expect("wait 2 0", "2")
	old.process.Kill()
	tellSentinels("sentinel set cache down-after-milliseconds 1000")
	testenv.Await(t, "a write to succeed", func() bool { return client.Set(ctx, "after", 1, 0).Err() == nil })
	tellSentinels("sentinel set cache down-after-milliseconds 60000")
	if n, err := client.Incr(ctx, "count").Result(); n != 42 {
		t.Fatalf("the count is %d (%v), want 42", n, err)
	}

	// Sentinel rewrites a server's file, and kills its clients, as it changes its role.
	old.launch()
	for _, s := range []*server{other, old} {
		testenv.Await(t, "the file to name the new primary", func() bool {
			text, _ := os.ReadFile(s.file)
			return strings.Contains(string(text), strings.Replace(heir.Addr, ":", " ", 1))
		})
	}
	if err := client.Set(ctx, "last", 1, 0).Err(); err != nil {
		t.Fatal(err)
	}
	for _, s := range []*server{other, old} {
		reader := redis.NewClient(&redis.Options{Addr: s.Addr}) // which reconnects
		t.Cleanup(func() { _ = reader.Close() })
		testenv.Await(t, "the last write", func() bool { return reader.Exists(ctx, "count", "after", "last").Val() == 3 })
	}
	if text, _ := os.ReadFile(heir.file); strings.Contains(string(text), old.Addr) {
		t.Errorf("the new primary's file still names the old one:\n%s", text)
	}
}
