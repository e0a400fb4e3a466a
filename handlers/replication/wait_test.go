package replication_test

import (
	"testing"

	"github.com/respmux/respmux/handlers/persist"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

func TestWaitAOFCountsLogsThatHaveTheWrite(t *testing.T) {
	for _, fsync := range []persist.Fsync{persist.Always, persist.EverySecond, persist.Never} {
		t.Run(fsync.String(), func(t *testing.T) {
			storage := persist.Options{Fsync: fsync}
			primary, replica := startStoredPair(t, storage)
			unlogged := newStored(t, persist.Options{NoLog: true}, primary)
			unlogged.AwaitOffset(primary.Node)
			primary.Run("incr n")
			primary.Expect("waitaof 1 1 0", "[1 1]")
			primary.Expect("wait 2 0", "2")
			primary.Expect("waitaof 1 2 20", "[1 1]")
			primary.Expect("waitaof 0 0 0", "[1 1]")
			expectError(t, replica.Node, "waitaof 0 0 0", "WAITAOF cannot be used with replica instances.")

			primary.Run("multi", "incr n", "waitaof 1 0 0")
			if got := primary.Do("exec").Elems[1].Elems[0].Int; got != 0 {
				t.Errorf("a transaction's own write was counted as synced")
			}
			primary.Run("config set appendonly no")
			expectError(t, primary.Node, "waitaof 1 0 0", "appendonly is disabled")
			primary.Expect("waitaof 0 1 0", "[0 1]")
		})
	}
}

// A slowDisk syncs when a test sends it SYNCED, and has no log after LOGOFF.
type slowDisk struct {
	waiting []func()
	off     bool
}

var _ router.Storage = (*slowDisk)(nil)

func (d *slowDisk) Install(r *router.Router) {
	r.Handle("synced", func(c *router.Context) error {
		waiting := d.waiting
		d.waiting = nil
		for _, done := range waiting {
			done()
		}
		return c.ReplyInt(int64(len(waiting)))
	})
	r.Handle("logoff", func(c *router.Context) error {
		d.off = true
		return c.ReplyOK()
	})
}

func (d *slowDisk) Synced() (synced, ok bool) { return false, !d.off }

func (*slowDisk) BeginReplace() func(func()) { return func(done func()) { done() } }

func (d *slowDisk) Err() error { return nil }

func (d *slowDisk) AfterSync(_ bool, done func()) bool {
	d.waiting = append(d.waiting, done)
	return true
}

func TestWaitAOFWaitsForEachDisk(t *testing.T) {
	primary := start(t, new(slowDisk))
	replica := startReplica(t, primary, primary.Addr, new(slowDisk))
	primary.Run("set k 1")
	primary.Expect("wait 1 0", "1")
	primary.Expect("waitaof 1 1 20", "[0 0]")
	local, both := hold(t, primary, "waitaof 1 0 0"), hold(t, primary, "waitaof 1 1 0")
	primary.Expect("synced", "1") // which began before they asked
	primary.Expect("synced", "1")
	expectReply(t, local, "[1 0]")
	testenv.Await(t, "the replica to sync", func() bool { return replica.Do("synced").Int > 0 })
	expectReply(t, both, "[1 1]")

	abandoned, demoted := hold(t, primary, "waitaof 1 0 0"), hold(t, primary, "waitaof 0 2 0")
	primary.Run("logoff")
	expectReply(t, abandoned, "(error) ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.")
	primary.Follow(testenv.FreeAddr(t))
	expectReply(t, demoted, unblocked)
}

func TestRedisAcceptsAReplicaThatReportsItsSyncs(t *testing.T) {
	primary, _ := startRedis(t)
	disk := new(slowDisk)
	replica := setup{Options: replication.Options{ReplicaOf: primary.Addr}, plugins: []router.Plugin{disk}}.start(t)
	replica.AwaitOffset(primary)
	primary.Run("set k 1")
	primary.Expect("wait 1 0", "1")
	testenv.Await(t, "the replica to sync", func() bool { return replica.Do("synced").Int > 0 })
	primary.Run("set k 2")
	primary.Expect("wait 1 0", "1")
	primary.ExpectSyncs(1, 0)
}
