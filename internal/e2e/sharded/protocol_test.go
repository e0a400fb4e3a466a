package sharded

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
)

// testProtocol is given three shards with a replica each.
func testProtocol(t *testing.T, r *rig) {
	owner, other := r.owner("a"), r.owner("b") // slots 15495 and 3300
	c, moved := topology.Connect(t, owner.Addr), "(error) MOVED 3300 "+other.Addr
	const crossSlot = "(error) CROSSSLOT Keys in request don't hash to the same slot"
	for _, step := range [][2]string{
		{"get b", moved}, {"note.get b", moved}, {"watch b", moved}, {"blpop b 0", moved}, {"ssubscribe b", moved}, {"spublish b m", moved},
		{"eval 'return 1' 1 b", moved}, {"asking", "OK"}, {"get b", moved},
		{"mget a b", crossSlot}, {"rename a b", crossSlot}, {"mset {a}1 1 {a}2 2", "OK"},
		{"multi", "OK"}, {"get b", moved}, {"exec", "(error) EXECABORT Transaction discarded because of previous errors."},
		{"multi", "OK"}, {"incr {a}1", "QUEUED"}, {"incr " + r.tag(16000, 16383), "QUEUED"}, {"exec", crossSlot}, {"get {a}1", `"1"`},
		{"cluster getkeysinslot 15495 0", "[]"}, {"cluster countkeysinslot 16384", "(error) ERR Invalid slot"},
		{"cluster failover", "(error) ERR You should send CLUSTER FAILOVER to a replica"},
		{"replicaof no one", "(error) ERR REPLICAOF is not allowed in cluster mode"},
	} {
		c.Expect(step[0], step[1])
	}
	for line, want := range map[string]string{
		`eval "return redis.call('get', 'b')" 0`: "non local key", "undeclared b": "must declare its keys", "undeclared {a}3": "OK",
		"cluster meet 127.0.0.1 1": "--cluster-etcd",
		"cluster setslot 1 stable": "respmux cluster rebalance", "cluster info": "cluster_size:3", "hello": `"mode" "cluster"`,
		"cluster getkeysinslot 15495 99": `"{a}2"`, "cluster replicas " + owner.id: "slave " + owner.id,
	} {
		if got := c.Do(testenv.Split(t, line)...).String(); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}

	replicas := r.withRole("replica")
	replica := replicas[slices.IndexFunc(replicas, func(n *node) bool { return n.Do("cluster", "myshardid").Text == c.Do("cluster", "myshardid").Text })]
	replica.AwaitOffset(owner.Node)
	toOwner, c := "(error) MOVED 15495 "+owner.Addr, topology.Connect(t, replica.Addr)
	for _, step := range [][2]string{
		{"get {a}1", toOwner}, {"readonly", "OK"}, {"get {a}1", `"1"`}, {"set {a}1 2", toOwner}, {"get b", moved}, {"readwrite", "OK"}, {"get {a}1", toOwner},
	} {
		c.Expect(step[0], step[1])
	}

	c.Expect("cluster failover", "OK")
	replica.AwaitInfo("cluster_role", "primary")
	owner.awaitReply("get {a}1", "MOVED 15495 "+replica.Addr)
	c.Expect("incr {a}1", "2")
	r.run("failover " + replica.Addr) // back again
	owner.Expect("get {a}1", `"2"`)
}

func TestDefinitionsAndMessagesReachEveryNode(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first := r.add(4)
	r.run("create --replicas 1")
	const library = `"#!lua name=lib\nredis.register_function{function_name='one', callback=function() return 1 end, flags={'no-writes'}}"`
	r.owner("a").Run("group add shop maxkeys 1000 isolated yes", "group add brief", "function load "+library)
	r.owner("b").Run("acl setuser ann on >secret home:shop ~* &* +@all -@admin")
	r.owner("b").awaitReply("group list", "brief")
	r.owner("b").Run("group drop brief")
	r.add(2)
	r.run("rebalance")
	for _, n := range r.nodes {
		n.awaitReply("acl users", "ann")
		n.awaitReply("group list", `["default" "shop"]`)
		n.awaitReply("fcall_ro one 0", "1")
	}

	tenant := func(n *node) *topology.Node {
		c := topology.Connect(t, n.Addr)
		c.Run("auth ann secret")
		return c
	}
	tenant(r.owner("a")).Expect("set a mine", "OK")
	r.owner("a").Expect("get a", "(nil)")
	var tenants, others []*topology.Node
	for _, n := range r.nodes {
		tenants, others = append(tenants, tenant(n)), append(others, topology.Connect(t, n.Addr))
	}
	for _, c := range slices.Concat(tenants, others) {
		c.Run("subscribe news")
	}
	for i, from := range first {
		tenant(from).Run(fmt.Sprint("publish news shop", i))
		from.Run(fmt.Sprint("publish news all", i))
		for name, subscribers := range map[string][]*topology.Node{"shop": tenants, "all": others} {
			for _, c := range subscribers {
				if got, want := c.Receive().String(), fmt.Sprintf(`["message" "news" "%s%d"]`, name, i); got != want {
					t.Fatalf("%s got %s, want %s", c.Addr, got, want)
				}
			}
		}
	}
}
