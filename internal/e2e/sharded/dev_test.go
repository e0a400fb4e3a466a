package sharded

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

func TestClusterDev(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "etcd")
	port := 20_000 + os.Getpid()%1000*8 // below those that the system gives out
	cmd := self("cluster", "dev", "--port", fmt.Sprint(port))
	dir := t.TempDir()
	cmd.Env = append(cmd.Env, "TMPDIR="+dir)
	p := testenv.Start(t, cmd)
	defer func() {
		_ = p.Signal(os.Interrupt) // Wait tells if it has gone already
		err := p.Wait(t)
		if left, _ := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("it ended with %v, and left %v:\n%s", err, left, p.Output())
		}
	}()
	testenv.Await(t, "the cluster", func() bool { return p.Exited() || strings.Contains(p.Output(), "Ctrl-C") })
	if nodes := testenv.Dial(t, fmt.Sprint("127.0.0.1:", port)).Do("cluster", "nodes").Text; strings.Count(nodes, "slave") != 3 {
		t.Errorf("the nodes are:\n%s", nodes)
	}
}
