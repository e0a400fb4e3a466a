// Package topology holds the tests of several servers together: behind Redis
// Sentinel, nutcracker and go-redis's Ring, and with links cut and processes killed.
// The tests of the replication plugin share its helpers.
package topology

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

// A Node is a connection to a respmux or a Redis, in the Redis dialect.
type Node struct {
	*testenv.Client
	Addr string
	t    testing.TB
}

// Connect connects to a server, until the test ends.
func Connect(t testing.TB, addr string) *Node { return &Node{testenv.Dial(t, addr), addr, t} }

// Follow makes the node a replica of the server at addr.
func (n *Node) Follow(addr string) {
	n.t.Helper()
	host, port, _ := net.SplitHostPort(addr)
	n.Expect("replicaof "+host+" "+port, "OK")
}

// Run runs commands, and fails the test if one is answered with an error.
func (n *Node) Run(lines ...string) {
	n.t.Helper()
	for _, line := range lines {
		if err := n.Do(testenv.Split(n.t, line)...).Err(); err != nil {
			n.t.Fatalf("%s: %v", line, err)
		}
	}
}

// Info returns the fields of INFO.
func (n *Node) Info() map[string]string {
	fields := map[string]string{}
	for line := range strings.Lines(n.Do("info").Text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields
}

// AwaitInfo waits until a field of INFO contains some text.
func (n *Node) AwaitInfo(name, text string) {
	n.t.Helper()
	testenv.Await(n.t, fmt.Sprintf("%s to have %q", name, text), func() bool { return strings.Contains(n.Info()[name], text) })
}

// ExpectSyncs checks how many full and partial copies the node has served.
func (n *Node) ExpectSyncs(full, partial int) {
	n.t.Helper()
	info := n.Info()
	if got, want := info["sync_full"]+" and "+info["sync_partial_ok"], fmt.Sprint(full, " and ", partial); got != want {
		n.t.Errorf("served %s full and partial copies, want %s", got, want)
	}
}

// Contents describes every key. It leaves the connection on index 0.
func (n *Node) Contents() map[string]string {
	contents := map[string]string{}
	for name := range n.Info() {
		index, ok := strings.CutPrefix(name, "db")
		if !ok {
			continue
		}
		n.Run("select " + index)
		for _, key := range n.Do("keys", "*").Elems {
			contents[index+"/"+key.Text] = fmt.Sprint(n.describe(key.Text), " until ", n.Do("pexpiretime", key.Text))
		}
	}
	n.Run("select 0")
	return contents
}

func (n *Node) describe(key string) string {
	sorted := func(reply router.Reply, width int) (items []string) {
		for item := range slices.Chunk(reply.Elems, width) {
			items = append(items, fmt.Sprint(item))
		}
		slices.Sort(items)
		return items
	}
	switch kind := n.Do("type", key).Text; kind {
	case "string":
		return n.Do("get", key).Text
	case "list":
		return fmt.Sprint(kind, n.Do("lrange", key, "0", "-1"))
	case "zset":
		return fmt.Sprint(kind, n.Do("zrange", key, "0", "-1", "withscores"))
	case "hash":
		return fmt.Sprint(kind, sorted(n.Do("hgetall", key), 2))
	case "stream":
		return fmt.Sprint(kind, n.Do("xrange", key, "-", "+"), n.Do("xinfo", "groups", key))
	case "set":
		return fmt.Sprint(kind, sorted(n.Do("smembers", key), 1))
	default:
		return fmt.Sprint(kind, n.Do("dump", key))
	}
}

// AwaitOffset waits until the node is at the same place in the same stream as
// primary, which must have stopped changing.
func (n *Node) AwaitOffset(primary *Node) {
	n.t.Helper()
	testenv.Await(n.t, "the replica to catch up", func() bool {
		theirs, ours := primary.Info(), n.Info()
		if ours["master_link_halted"] == "1" {
			n.t.Fatalf("the replica halted: %s", ours["master_link_error"])
		}
		return ours["master_link_status"] == "up" && ours["master_replid"] == theirs["master_replid"] &&
			ours["slave_repl_offset"] == theirs["master_repl_offset"]
	})
}

// ExpectCopies waits for replicas, and checks that they hold what the node does.
func (n *Node) ExpectCopies(replicas ...*Node) {
	n.t.Helper()
	want := n.Contents()
	if len(want) == 0 {
		n.t.Fatal("the primary is empty, so there is nothing to compare")
	}
	for _, replica := range replicas {
		replica.AwaitOffset(n)
		replica.ExpectContents(want)
	}
}

// ExpectContents checks that the node holds what [Node.Contents] gave.
func (n *Node) ExpectContents(want map[string]string) {
	n.t.Helper()
	got := n.Contents()
	for _, key := range slices.Concat(slices.Collect(maps.Keys(want)), slices.Collect(maps.Keys(got))) {
		if got[key] != want[key] {
			n.t.Fatalf("%s has %s as %.300q, want %.300q", n.Addr, key, got[key], want[key])
		}
	}
}
