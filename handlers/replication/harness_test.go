package replication_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/respmux/respmux"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/replication"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/internal/e2e/topology"
	"github.com/respmux/respmux/router"
	"github.com/respmux/respmux/router/routertest"
)

// A setup describes a server with the standard plugins, scripts and replication.
type setup struct {
	replication.Options
	plugins []router.Plugin
	server  []respmux.Option
}

func (s setup) router() *router.Router {
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	r.Install(s.plugins...)
	r.Install(replication.Plugin(s.Options))
	return r
}

func (s setup) serve(t *testing.T) *testenv.Server {
	t.Helper()
	return testenv.Serve(t, s.router(), s.server...)
}

func (s setup) start(t *testing.T) *topology.Node {
	t.Helper()
	return topology.Connect(t, s.serve(t).RedisAddr)
}

func start(t *testing.T, plugins ...router.Plugin) *topology.Node {
	t.Helper()
	return setup{plugins: plugins}.start(t)
}

// startReplica returns a replica that has caught up with primary, by way of addr.
func startReplica(t *testing.T, primary *topology.Node, addr string, plugins ...router.Plugin) *topology.Node {
	t.Helper()
	replica := setup{Options: replication.Options{ReplicaOf: addr}, plugins: plugins}.start(t)
	replica.AwaitOffset(primary)
	return replica
}

// startPair returns a primary and its replica, with a proxy between them.
func startPair(t *testing.T) (primary, replica *topology.Node, proxy *topology.Proxy) {
	t.Helper()
	primary = start(t)
	proxy = topology.NewProxy(t, primary.Addr)
	return primary, startReplica(t, primary, proxy.Addr), proxy
}

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// fill stores some megabytes, in keys of one each.
func fill(n *topology.Node, megabytes int) {
	for i := range megabytes {
		n.Run(fmt.Sprintf("setrange big%d %d x", i, 1<<20))
	}
}

func expectError(t *testing.T, n *topology.Node, line, text string) {
	t.Helper()
	if reply := n.Do(testenv.Split(t, line)...); reply.Err() == nil || !strings.Contains(reply.Text, text) {
		t.Errorf("%s: got %s, want an error with %q", line, reply, text)
	}
}

func TestTranscripts(t *testing.T) { routertest.Transcripts(t, "testdata/*.txt", setup{}.router) }
