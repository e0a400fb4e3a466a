// Failover starts a primary, two replicas and three Redis Sentinels on loopback,
// says how to try them, and stops them all on Ctrl-C. It needs redis-sentinel.
//
//	go run ./examples/failover
//
// The servers are this same program, run again with the command line of respmux.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/respmux/respmux/cli"
	"github.com/respmux/respmux/handlers"
	"github.com/respmux/respmux/router"
)

func main() {
	if len(os.Args) > 1 {
		r := router.New()
		r.Install(handlers.Standard()...)
		cli.Main(r)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Stdout)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// Each server has a file, since Sentinel has it record its new role there.
const serverFile = `listen = "none"
redis-listen = "127.0.0.1:%d"
replicaof = %q
`

const sentinelFile = `bind 127.0.0.1
port %d
sentinel monitor cache 127.0.0.1 %d 2
sentinel down-after-milliseconds cache 2000
sentinel failover-timeout cache 10000
`

const advice = `
Ready. In another terminal:

  redis-cli -p %[1]d set greeting hello
  kill -9 %[2]d
  redis-cli -p %[3]d sentinel get-master-addr-by-name cache   # after a few seconds
  %[4]s   # the old primary rejoins

Logs are in %[5]s. Ctrl-C stops the six processes above and removes it.
`

func run(ctx context.Context, out io.Writer) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	ports, err := freePorts(6)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "failover-")
	if err != nil {
		return err
	}
	c := &cluster{dir: dir, out: out, ports: ports}
	defer c.stop()

	// A sentinel learns of replicas from the primary, at once if they are there.
	server := []string{self, "serve", "--config"}
	if err := c.start(ctx, "primary", 1, server, "role:master", serverFile, ""); err != nil {
		return err
	}
	if err := c.start(ctx, "replica", 2, server, "master_link_status:up", serverFile, loopback(ports[0])); err != nil {
		return err
	}
	if err := c.start(ctx, "sentinel", 3, []string{"redis-sentinel"}, "slaves=2,sentinels=3", sentinelFile, ports[0]); err != nil {
		return err
	}
	primary := c.processes[0]
	fmt.Fprintf(out, advice, ports[0], primary.Process.Pid, ports[3], primary, dir)
	<-ctx.Done()
	return nil
}

// A cluster is the processes that have been started, each on the next of its ports.
type cluster struct {
	dir       string
	out       io.Writer
	ports     []int
	processes []*exec.Cmd
}

// start starts n processes, and waits until the INFO of each has the text ready.
// Their files are made from a format, their port, and primary.
func (c *cluster) start(ctx context.Context, role string, n int, command []string, ready, format string, primary any) error {
	ports := c.ports[len(c.processes):][:n]
	for _, port := range ports {
		name := filepath.Join(c.dir, fmt.Sprint(role, "-", port))
		if err := os.WriteFile(name+".conf", fmt.Appendf(nil, format, port, primary), 0o600); err != nil {
			return err
		}
		logFile, err := os.Create(name + ".log")
		if err != nil {
			return err
		}
		cmd := exec.Command(command[0], command[1:]...)
		cmd.Args, cmd.Dir, cmd.Stdout, cmd.Stderr = append(cmd.Args, name+".conf"), c.dir, logFile, logFile
		if err := errors.Join(cmd.Start(), logFile.Close()); err != nil {
			return err
		}
		c.processes = append(c.processes, cmd)
		fmt.Fprintf(c.out, "%-8s  %s  pid %d\n", role, loopback(port), cmd.Process.Pid)
	}

	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for _, port := range ports {
		for !strings.Contains(info(port), ready) {
			select {
			case <-ctx.Done():
				logged, _ := os.ReadFile(filepath.Join(c.dir, fmt.Sprint(role, "-", port, ".log")))
				return fmt.Errorf("the %s on port %d is not ready: %w\n%s", role, port, ctx.Err(), logged)
			case <-time.After(50 * time.Millisecond):
			}
		}
	}
	return nil
}

func (c *cluster) stop() {
	for _, cmd := range c.processes {
		_ = cmd.Process.Kill() // it has nothing to save, and may have been killed already
		_ = cmd.Wait()
	}
	_ = os.RemoveAll(c.dir)
}

// info returns a server's INFO, or "" if it does not answer.
func info(port int) string {
	conn, err := net.Dial("tcp", loopback(port))
	if err != nil {
		return ""
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	fmt.Fprint(conn, "INFO\r\n")
	reply, _ := router.ReadReply(bufio.NewReader(conn))
	return reply.Text
}

func loopback(port int) string { return fmt.Sprint("127.0.0.1:", port) }

func freePorts(n int) (ports []int, err error) {
	for range n {
		l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			return nil, err
		}
		defer func() { _ = l.Close() }() // held until all are chosen, so that they differ
		addr, _ := l.Addr().(*net.TCPAddr)
		ports = append(ports, addr.Port)
	}
	return ports, nil
}
