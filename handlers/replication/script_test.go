package replication_test

import (
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

// spin has a client of a replica run an endless script, and returns once another is told BUSY.
func spin(t *testing.T, replica *topology.Node, command, source string) (runner *topology.Node) {
	replica.Run("config set busy-reply-threshold 1")
	runner = topology.Connect(t, replica.Addr)
	runner.Send(command, source+" while true do end", "0")
	testenv.Await(t, "BUSY", func() bool { return replica.Do("get", "k").Err() != nil })
	return runner
}

func expectEnd(t *testing.T, runner *topology.Node, cause string) {
	t.Helper()
	if text := runner.Receive().Text; !strings.Contains(text, cause) || strings.Contains(text, "its writes") {
		t.Errorf("the script ended with %q, want %q and no word of writes", text, cause)
	}
}

func TestAScriptWhoseWriteAReplicaRefusedCanBeKilled(t *testing.T) {
	_, replica, _ := startPair(t)
	runner := spin(t, replica, "eval", "redis.pcall('set', 'a', 'b')")
	replica.Expect("script kill", "OK")
	expectEnd(t, runner, "Script killed by user")
}

func TestAScriptGivesWayToThePrimarysChanges(t *testing.T) {
	primary, replica, _ := startPair(t)
	replica.Run("config set script-replica-delay 30")
	for _, command := range []string{"eval_ro", "eval"} {
		runner := spin(t, replica, command, "")
		primary.Run("select 0", "incr k", "select 1", "incr k")
		primary.Expect("wait 1 0", "1")
		expectEnd(t, runner, "script-replica-delay (30 ms)")
	}
	primary.ExpectCopies(replica)
}

func TestAScriptGivesWayToAPromotion(t *testing.T) {
	_, replica, _ := startPair(t)
	replica.Run("config set script-replica-delay 30")
	runner := spin(t, replica, "eval", "")
	replica.Expect("replicaof no one", "OK")
	expectEnd(t, runner, "script-replica-delay")
}
