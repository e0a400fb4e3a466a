package sharded

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/cli/clustercmd"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
)

const beServer, withoutPlugin = "SHARDED_TEST_SERVER", "SHARDED_TEST_PLAIN"

// TestMain lets the test's own binary be a node, or the tool.
func TestMain(m *testing.M) {
	if os.Getenv(beServer) == "" {
		os.Exit(m.Run())
	}
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	if os.Getenv(withoutPlugin) == "" {
		r.Install(router.PluginFunc(installCustom))
	}
	cli.MainWith(r, clustercmd.Extension())
}

var notes = &cache.ValueType[string]{
	Name:   "note",
	Size:   func(n string) int { return len(n) },
	Encode: func(dst []byte, n string) []byte { return append(dst, n...) },
	Decode: func(data []byte) (string, error) { return string(data), nil },
}

// installCustom adds routes and a type that know nothing of clusters.
func installCustom(r *router.Router) {
	r.AddValueType(notes)
	r.Handle("note.set :group :key<key> :text", func(c *router.Context) error {
		if err := notes.Set(c.Cache(), c.Bytes("key"), c.String("text")); err != nil {
			return err
		}
		return c.ReplyOK()
	}, router.Writes())
	r.Handle("note.get :group :key<key>", func(c *router.Context) error {
		note, _, err := notes.Get(c.Cache(), c.Bytes("key"))
		if err != nil {
			return err
		}
		return c.ReplyString(note)
	})
	r.Handle("undeclared :group :name", func(c *router.Context) error {
		if err := c.Cache().Set(c.Bytes("name"), nil); err != nil {
			return err
		}
		return c.ReplyOK()
	}, router.Writes())
	// This one appends to a list, and replies with the epoch of the layout that let it.
	r.Handle("stamp :group :key<key> :entry", func(c *router.Context) error {
		if _, err := c.Call("rpush", c.String("key"), c.String("entry")); err != nil {
			return err
		}
		info, err := c.Call("cluster", "info")
		if err != nil {
			return err
		}
		_, epoch, _ := strings.Cut(info.Text, "cluster_current_epoch:")
		return c.ReplyString(strings.Fields(epoch)[0])
	}, router.Writes())
}

// A rig is an etcd and the nodes that have been started.
type rig struct {
	t     *testing.T
	etcd  *testenv.Etcd
	nodes []*node
	// These are for the nodes that are started next.
	flags, environ []string
	proxied        bool
	etcdFlags      []string // for the tool too
}

// A node is a process. If it is proxied, other nodes reach it by a proxy, and it reaches etcd by another.
type node struct {
	*topology.Node
	*testenv.Process
	t               *testing.T
	id, announced   string
	dir             string
	args, environ   []string
	inbound, toEtcd *topology.Proxy
}

// newRig's nodes have a timeout that a loaded machine does not reach.
func newRig(t *testing.T) *rig {
	return &rig{t: t, etcd: testenv.StartEtcd(t, ""), flags: []string{"--cluster-node-timeout", "60000"}}
}

func self(args ...string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], args...)
	cmd.Env = append(os.Environ(), beServer+"=1")
	return cmd
}

// add starts nodes, and waits until they have joined.
func (r *rig) add(count int) (added []*node) {
	r.t.Helper()
	for range count {
		addr, etcd := testenv.FreeAddr(r.t), r.etcd.Addr
		n := &node{Node: &topology.Node{Addr: addr}, t: r.t, announced: addr, dir: r.t.TempDir(), environ: r.environ}
		if r.proxied {
			n.inbound, n.toEtcd = topology.NewProxy(r.t, addr), topology.NewProxy(r.t, etcd)
			n.announced, etcd = n.inbound.Addr, n.toEtcd.Addr
		}
		_, port, _ := net.SplitHostPort(n.announced)
		n.args = slices.Concat([]string{"serve", "--listen", "none", "--redis-listen", addr, "--dir", n.dir,
			"--cluster-etcd", etcd, "--cluster-announce-port", port}, r.flags)
		n.start()
		added = append(added, n)
	}
	r.nodes = append(r.nodes, added...)
	for _, n := range added {
		r.awaitStatus(n.id[:8])
	}
	return added
}

func (n *node) start() {
	n.t.Helper()
	cmd := self(n.args...)
	cmd.Env = append(cmd.Env, n.environ...)
	n.Process = startListening(n.t, cmd)
	n.Node = topology.Connect(n.t, n.Addr)
	n.id = n.Do("cluster", "myid").Text
}

func startListening(t *testing.T, cmd *exec.Cmd) *testenv.Process {
	t.Helper()
	p := testenv.Start(t, cmd)
	t.Cleanup(func() {
		if out := p.Output(); t.Failed() || strings.Contains(out, "DATA RACE") {
			t.Errorf("%s:\n%s", cmd, out[max(len(out)-3000, 0):])
		}
	})
	testenv.Await(t, "a node to start", func() bool { return p.Exited() || strings.Contains(p.Output(), "listening") })
	if p.Exited() {
		t.FailNow()
	}
	return p
}

// tool starts "respmux cluster".
func (r *rig) tool(line string) *testenv.Process {
	return testenv.Start(r.t, self(slices.Concat(strings.Fields("cluster "+line+" --cluster-etcd "+r.etcd.Addr), r.etcdFlags)...))
}

// run runs the tool, which must succeed, and returns what it has printed.
func (r *rig) run(line string) string {
	r.t.Helper()
	p := r.tool(line)
	if err := p.Wait(r.t); err != nil {
		r.t.Fatalf("cluster %s: %v\n%s", line, err, p.Output())
	}
	return p.Output()
}

func (r *rig) expectRefusal(line, want string) {
	r.t.Helper()
	p := r.tool(line)
	if err := p.Wait(r.t); err == nil || !strings.Contains(p.Output(), want) {
		r.t.Errorf("cluster %s: %v, %s; want a failure with %q", line, err, p.Output(), want)
	}
}

func (r *rig) awaitStatus(text string) {
	r.t.Helper()
	testenv.Await(r.t, "the status to have "+text, func() bool { return strings.Contains(r.run("status"), text) })
}

func (r *rig) withRole(role string) []*node {
	return slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool { return n.Exited() || n.Info()["cluster_role"] != role })
}

// owner returns the primary that serves a key, once there is one.
func (r *rig) owner(key string) (owner *node) {
	r.t.Helper()
	testenv.Await(r.t, "an owner of "+key, func() bool {
		i := slices.IndexFunc(r.nodes, func(n *node) bool { return !n.Exited() && n.Do("exists", key).Err() == nil })
		owner = r.nodes[max(i, 0)]
		return i >= 0
	})
	return owner
}

// tag returns a hash tag whose slot is in a range.
func (r *rig) tag(first, last int64) string {
	for i := 0; ; i++ {
		tag := fmt.Sprint("{", i, "}")
		if slot := r.nodes[0].Do("cluster", "keyslot", tag).Int; slot >= first && slot <= last {
			return tag
		}
	}
}

// contents describes the keys of all primaries, and fails if two have the same.
func (r *rig) contents() map[string]string {
	r.t.Helper()
	all := map[string]string{}
	for _, n := range r.withRole("primary") {
		for key, value := range n.Contents() {
			if _, doubled := all[key]; doubled {
				r.t.Fatalf("two primaries have %s", key)
			}
			all[key] = value
		}
	}
	return all
}

// awaitReply repeats a command until its reply has some text.
func (n *node) awaitReply(line, want string) {
	n.t.Helper()
	testenv.Await(n.t, line+" to give "+want, func() bool { return strings.Contains(n.Do(testenv.Split(n.t, line)...).String(), want) })
}
