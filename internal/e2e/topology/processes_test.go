package topology

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/handlers/script"
	"github.com/respmux/respmux/internal/e2e/testenv"
	"github.com/respmux/respmux/router"
)

const beServer = "TOPOLOGY_TEST_SERVER"

// TestMain lets the test's own binary be the server, which saves linking another.
func TestMain(m *testing.M) {
	if os.Getenv(beServer) == "" {
		os.Exit(m.Run())
	}
	r := router.New()
	r.Install(handlers.Standard()...)
	r.Install(script.Plugin(script.Options{}))
	r.Install(router.PluginFunc(installLedger))
	cli.Main(r)
}

// A server is a respmux process that can be killed, and started again as it was.
type server struct {
	*Node
	process *testenv.Process
	file    string
	args    []string
}

// startServer gives the server a configuration file, with settings in it.
func startServer(t *testing.T, settings string, args ...string) *server {
	t.Helper()
	addr := testenv.FreeAddr(t)
	file := writeFile(t, "respmux.toml", fmt.Sprintf("listen = \"none\"\nredis-listen = %q\n%s\n", addr, settings))
	s := &server{Node: &Node{Addr: addr, t: t}, file: file, args: args}
	s.start()
	return s
}

func (s *server) launch() {
	s.t.Helper()
	cmd := exec.Command(os.Args[0], append([]string{"serve", "--config", s.file}, s.args...)...)
	cmd.Env = append(os.Environ(), beServer+"=1")
	s.process = startProgram(s.t, cmd, "listening")
}

func (s *server) start() {
	s.t.Helper()
	s.launch()
	s.Node = Connect(s.t, s.Addr)
	testenv.Await(s.t, "the data to be loaded", func() bool { return s.Info()["loading"] == "0" })
}

func startProgram(t testing.TB, cmd *exec.Cmd, ready string) *testenv.Process {
	t.Helper()
	p := testenv.Start(t, cmd)
	testenv.Await(t, cmd.Path+" to start", func() bool { return p.Exited() || strings.Contains(p.Output(), ready) })
	if p.Exited() {
		t.Fatalf("%s did not start:\n%s", cmd.Path, p.Output())
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s:\n%s", cmd, p.Output())
		}
	})
	return p
}

func writeFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReplicasAgreeAfterCutsAndKills(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(8, 8))
	const small = "repl-backlog-size = \"64kb\"" // so that some breaks need a full copy
	var servers [3]*server
	var proxies [3]*Proxy // each in front of its server
	for i := range servers {
		servers[i] = startServer(t, small, "--dir", t.TempDir())
		proxies[i] = NewProxy(t, servers[i].Addr)
	}
	primary := 0
	follow := func(i int) {
		servers[i].awaitOK("replicaof " + strings.Replace(proxies[primary].Addr, ":", " ", 1))
		servers[i].awaitOK("config rewrite")
	}
	follow(1)
	follow(2)

	for round := range 20 {
		replica, proxy := (primary+1+random.IntN(2))%3, proxies[primary]
		switch round % 5 {
		case 0:
			proxy.Cut()
		case 1:
			proxy.StallAfter(random.IntN(5000))
		case 2:
			servers[replica].process.Kill()
			servers[primary].Churn(random, 200)
			servers[replica].start()
		case 3:
			servers[primary].ExpectCopies(servers[replica].Node)
		case 4: // the primary dies with writes that no replica has
			proxy.StallAfter(random.IntN(5000))
			servers[primary].Churn(random, 300)
			old := primary
			servers[old].process.Kill()
			proxy.Cut()
			primary = replica
			servers[primary].awaitOK("replicaof no one")
			servers[primary].Run("config rewrite")
			servers[old].start()
			follow(old)
			follow(3 - old - primary)
		}
		servers[primary].Churn(random, 100+random.IntN(1500))
		if round%5 == 1 {
			proxy.Cut()
		}
		proxy.Mend()
	}
	servers[primary].ExpectCopies(servers[(primary+1)%3].Node, servers[(primary+2)%3].Node)
}

// awaitOK repeats a command while the server is loading.
func (s *server) awaitOK(line string) {
	s.t.Helper()
	testenv.Await(s.t, line, func() bool { return s.Do(strings.Fields(line)...).Err() == nil })
}

func TestAReplicasOwnLogHoldsWhatItWasSent(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 1))
	primary, replica := startServer(t, ""), startServer(t, "", "--dir", t.TempDir(), "--appendfsync", "always")
	primary.Run("group add users maxkeys 1000", "select users", "set ann 1", "select 0")
	primary.Churn(random, 1000)
	replica.Run("group add stale", "select stale", "set old 1", "select 0", "set old 1")
	replica.Follow(primary.Addr)
	replica.AwaitOffset(primary.Node)
	primary.Churn(random, 1000)
	primary.ExpectCopies(replica.Node)

	replica.process.Kill()
	replica.start() // as a primary, since its file was not rewritten
	if got, want := replica.Contents(), primary.Contents(); !maps.Equal(got, want) {
		t.Errorf("it came back with %d keys, which differ from the primary's %d", len(got), len(want))
	}
	replica.Expect("group list", primary.Do("group", "list").String())
}
