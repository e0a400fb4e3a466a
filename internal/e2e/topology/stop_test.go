package topology

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func (s *server) terminate() {
	s.t.Helper()
	if err := s.process.Signal(syscall.SIGTERM); err != nil {
		s.t.Fatal(err)
	}
}

func (s *server) awaitExit() {
	s.t.Helper()
	if err := s.process.Wait(s.t); err != nil {
		s.t.Fatal(err)
	}
}

func (s *server) awaitLog(text string, times int) {
	s.t.Helper()
	testenv.Await(s.t, text, func() bool { return strings.Count(s.process.Output(), text) >= times })
}

func TestATerminatedPrimaryWaitsForItsReplicaAndBothResume(t *testing.T) {
	t.Parallel()
	const shared = "shutdown-timeout = 3600\nmaxmemory = '1gb'\nmaxmemory-policy = 'noeviction'\n[groups.users]\nmaxbytes = '1mb'"
	primary := startServer(t, shared, "--dir", t.TempDir())
	proxy := NewProxy(t, primary.Addr)
	replica := startServer(t, fmt.Sprintf("replicaof = %q\n%s", proxy.Addr, shared), "--dir", t.TempDir())
	replica.AwaitOffset(primary.Node)
	proxy.StallAfter(0)
	for i := range 300 {
		primary.Run(fmt.Sprintf("setrange k%d 50000 x", i))
	}

	primary.terminate()
	primary.awaitLog("waiting for replicas", 1)
	primary.Expect("shutdown abort", "OK")
	primary.awaitLog("still serving", 1)
	primary.Run("set after-abort 1")
	primary.terminate()
	primary.awaitLog("waiting for replicas", 2)
	proxy.Mend()
	primary.awaitExit()
	replica.Expect("dbsize", "301")

	replica.terminate()
	replica.awaitExit()
	primary.start()
	replica.start()
	primary.Run("incr n")
	primary.ExpectCopies(replica.Node)
	primary.ExpectSyncs(0, 1)

	// After a kill, neither end can vouch for its place.
	for _, s := range []*server{replica, primary} {
		s.process.Kill()
		s.start()
		primary.Run("incr n")
		primary.ExpectCopies(replica.Node)
		if got := primary.Info()["sync_full"]; got != "1" {
			t.Errorf("served %s full copies, want 1", got)
		}
	}
}

func TestATerminatedServerThatCannotSaveCarriesOn(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := startServer(t, "", "--dir", dir, "--appendonly", "no")
	s.Run("set k 1")
	obstacle := filepath.Join(dir, "dump.rdb.tmp")
	if err := os.MkdirAll(filepath.Join(obstacle, "full"), 0o700); err != nil {
		t.Fatal(err)
	}
	s.terminate()
	s.awaitLog("still serving", 1)
	s.Expect("get k", `"1"`)

	if err := os.RemoveAll(obstacle); err != nil {
		t.Fatal(err)
	}
	s.terminate()
	s.awaitExit()
	s.start()
	s.Expect("get k", `"1"`)
}

func TestSentinelReplacesATerminatedPrimaryWhichRejoinsWithoutAFullCopy(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "redis-sentinel")
	old := startServer(t, "", "--dir", t.TempDir())
	heir := startServer(t, fmt.Sprintf("replicaof = %q", old.Addr))
	heir.AwaitOffset(old.Node)
	sentinel := startSentinel(t, old.Addr)
	testenv.Await(t, "Sentinel to know the replica", func() bool {
		return strings.Contains(sentinel.Do("sentinel", "replicas", "cache").String(), `"master-link-status" "ok"`)
	})

	old.Run("set acknowledged 1")
	old.terminate()
	old.awaitExit()
	testenv.Await(t, "the failover to begin", func() bool { return sentinel.Do("sentinel", "failover", "cache").Err() == nil })
	sentinel.AwaitInfo("master0", heir.Addr)
	old.launch()
	old.awaitLog("rewrote the configuration file", 1)
	old.awaitLog("connected to the primary", 1)

	// Sentinel has disconnected our clients.
	old.Node, heir.Node = Connect(t, old.Addr), Connect(t, heir.Addr)
	heir.Expect("incr acknowledged", "2")
	heir.Expect("wait 1 0", "1")
	heir.ExpectSyncs(0, 1)
	old.Expect("get acknowledged", `"2"`)
}
