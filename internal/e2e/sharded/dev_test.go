package sharded

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/respmux/respmux/internal/e2e/testenv"
)

// startDev runs "cluster dev" with its files in dir. It takes eight ports at or above base,
// which must be below those that the system gives out.
func startDev(t *testing.T, dir string, base int) (p *testenv.Process, port int) {
	t.Helper()
	testenv.Need(t, "etcd")
	port = base + os.Getpid()%1000*8
	cmd := self("cluster", "dev", "--port", fmt.Sprint(port))
	cmd.Env = append(cmd.Env, "TMPDIR="+dir)
	p = testenv.Start(t, cmd)
	testenv.Await(t, "the cluster", func() bool { return p.Exited() || strings.Contains(p.Output(), "Ctrl-C") })
	if p.Exited() {
		t.Fatalf("it did not start:\n%s", p.Output())
	}
	return p, port
}

func TestClusterDev(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p, port := startDev(t, dir, 20_000)
	defer func() {
		_ = p.Signal(os.Interrupt) // Wait tells if it has gone already
		err := p.Wait(t)
		if left, _ := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("it ended with %v, and left %v:\n%s", err, left, p.Output())
		}
	}()
	if nodes := testenv.Dial(t, fmt.Sprint("127.0.0.1:", port)).Do("cluster", "nodes").Text; strings.Count(nodes, "slave") != 3 {
		t.Errorf("the nodes are:\n%s", nodes)
	}
}

func TestClusterDevLeavesNoProcessWhenKilled(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux ends a process with its parent")
	}
	p, port := startDev(t, t.TempDir(), 12_000)
	listening := func() (n int) {
		for i := range 8 {
			if conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port+i)); err == nil {
				conn.Close()
				n++
			}
		}
		return n
	}
	testenv.Await(t, "etcd and the nodes", func() bool { return listening() == 8 })
	if err := p.Signal(os.Kill); err != nil {
		t.Fatal(err)
	}
	testenv.Await(t, "them to end", func() bool { return listening() == 0 })
}
