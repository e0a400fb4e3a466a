package clustercmd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/respmux/respmux/handlers/cluster"
)

const devNodes = 6

func devCommand() *cobra.Command {
	var port int
	cmd := &cobra.Command{
		Use: "dev", Short: "Run etcd and six nodes on loopback, until Ctrl-C; nothing is kept", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return runDev(cmd.Context(), cmd.OutOrStdout(), cmd.Root().Name(), port)
		},
	}
	cmd.Flags().IntVar(&port, "port", 7000, "the first node's port; the others, and then etcd, take the next seven")
	return cmd
}

// A devCluster is some processes, with their files in one directory.
type devCluster struct {
	dir     string
	stop    context.CancelCauseFunc
	running sync.WaitGroup
}

func runDev(ctx context.Context, out io.Writer, name string, port int) error {
	if _, err := exec.LookPath("etcd"); err != nil {
		return errors.New("etcd is not installed; on Debian it is the package etcd-server, and in Homebrew etcd")
	}
	addr := func(i int) string { return fmt.Sprint("127.0.0.1:", port+i) }
	for i := range devNodes + 2 {
		ln, err := net.Listen("tcp", addr(i))
		if err != nil {
			return fmt.Errorf("%w; choose other ports with --port", err)
		}
		_ = ln.Close() // it was only a look
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	ctx, release := signal.NotifyContext(ctx, syscall.SIGHUP) // the terminal has closed
	defer release()
	d := new(devCluster)
	if d.dir, err = os.MkdirTemp("", "respmux-cluster-"); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(d.dir) }()
	defer d.running.Wait()
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	d.stop = stop

	etcd, peers := addr(devNodes), "http://"+addr(devNodes+1)
	d.start(running, "etcd", true, "etcd", "--data-dir", filepath.Join(d.dir, "etcd"), "--listen-client-urls", "http://"+etcd, "--advertise-client-urls", "http://"+etcd,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	for i := range devNodes {
		node := fmt.Sprint("node", i)
		d.start(running, node, false, self, "serve", "--listen", "none", "--redis-listen", addr(i), "--cluster-etcd", etcd, "--dir", filepath.Join(d.dir, node))
	}
	if err := createWhenJoined(running, out, etcd); err != nil {
		return cmp.Or(context.Cause(running), err)
	}
	fmt.Fprintf(out, "\nThe logs are in %s. Try:\n\n  redis-cli -c -p %d set ann 1\n  %s cluster status --cluster-etcd %s\n\nCtrl-C stops it all.\n", d.dir, port, name, etcd)
	<-running.Done()
	if ctx.Err() != nil {
		return nil
	}
	return context.Cause(running)
}

// start runs a program until ctx ends. If a vital one ends sooner, so does the cluster.
func (d *devCluster) start(ctx context.Context, name string, vital bool, program string, args ...string) {
	path := filepath.Join(d.dir, name+".log")
	log, err := os.Create(path)
	if err != nil {
		d.stop(err)
		return
	}
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, childAttributes()
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "RESPMUX_") || strings.HasPrefix(v, "ETCD_") })
	d.running.Go(func() {
		runtime.LockOSThread() // to Linux, the child's parent is this thread
		defer runtime.UnlockOSThread()
		defer func() { _ = log.Close() }()
		if err := cmd.Run(); ctx.Err() == nil && (vital || cmd.ProcessState.ExitCode() > 0) {
			text, _ := os.ReadFile(path) // only its end is wanted
			d.stop(fmt.Errorf("%s has stopped: %w: %s", name, cmp.Or(err, io.EOF), text[max(len(text)-400, 0):]))
		}
	})
}

func createWhenJoined(ctx context.Context, out io.Writer, etcd string) error {
	var status strings.Builder
	admin, err := cluster.Connect(ctx, cluster.Etcd{Endpoints: []string{etcd}}, &status)
	if err != nil {
		return err
	}
	defer func() { _ = admin.Close() }()
	for ctx.Err() == nil && strings.Count(status.String(), "spare") < devNodes {
		time.Sleep(100 * time.Millisecond)
		status.Reset()
		_ = admin.Status(ctx) // etcd may not be up yet
	}
	if err := admin.Create(ctx, 1); err != nil {
		return err
	}
	status.Reset()
	if err := admin.Status(ctx); err != nil {
		return err
	}
	_, err = io.WriteString(out, status.String())
	return err
}
