package compat

import (
	"strconv"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// fillEtcd stores a listing in which each line is a key and its value, both quoted.
func fillEtcd(t *testing.T, addr, listing string) {
	t.Helper()
	client := must(clientv3.New(clientv3.Config{Endpoints: []string{addr}, Logger: zap.NewNop()}))
	defer func() { _ = client.Close() }()
	for line := range strings.Lines(listing) {
		key := must(strconv.QuotedPrefix(line))
		value := strings.TrimSpace(line[len(key):])
		must(client.Put(t.Context(), must(strconv.Unquote(key)), must(strconv.Unquote(value))))
	}
}

func TestAReleasedClusterStartsWhole(t *testing.T) {
	t.Parallel()
	r, etcd := secondRelease(), testenv.StartEtcd(t, "")
	fillEtcd(t, etcd.Addr, r.fixture("cluster/etcd.txt"))
	nodes := map[string]*server{}
	for _, name := range []string{"a", "b"} {
		dir := r.copyDir(t, "cluster/"+name)
		nodes[name] = serve(t, r.current(), dir, "--cluster-etcd", etcd.Addr, "--cluster-node-timeout", "60000")
	}
	for name, node := range nodes {
		node.awaitInfo("cluster_role", "primary")
		testenv.Await(t, "every slot and the users", func() bool {
			return strings.Contains(node.run("cluster", "info").Text, "cluster_state:ok") && len(node.run("acl", "users").Elems) > 1
		})
		if id := node.run("cluster", "myid").Text; !strings.Contains(r.fixture("cluster/"+name+"/cluster-node.json"), id) {
			t.Errorf("the node %s has the new id %s", name, id)
		}
		node.expectContents(r.fixture("contents/cluster-" + name + ".txt"))
		node.Expect("acl users", `["default" "shop"]`)
	}

	// The layout, the user and its group's library work together, at the nodes' new addresses.
	a, b := nodes["a"], nodes["b"]
	a.Expect("auth shop s3cret", "OK")
	b.Expect("auth shop s3cret", "OK")
	a.Expect("fcall stock 1 {b}", "1")
	b.Expect("fcall stock 1 {a}", "1")
	a.Expect("get {a}", "(error) MOVED 15495 "+b.addr)
}
