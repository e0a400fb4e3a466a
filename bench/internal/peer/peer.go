// Package peer builds, starts and observes the servers that are compared.
package peer

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/respmux/respmux/bench/internal/load"
)

// A Kind is a server and a way of talking to it. Its value is its name in tables.
type Kind string

// The peers.
const (
	Redis     Kind = "Redis"
	Redcon    Kind = "redcon"
	Floor     Kind = "empty gnet"    // peers/floor
	Respmux   Kind = "respmux"       // the shipped binary, in the Redis dialect
	Grouped   Kind = "group dialect" // the shipped binary, in the group dialect
	Custom    Kind = "custom route"  // peers/custom
	Proxy     Kind = "examples/proxy"
	Twemproxy Kind = "twemproxy"
	Node      Kind = "cluster node" // the shipped binary, as the only shard of a cluster on etcd
)

// A Lab holds the peers' binaries and files. It is for one goroutine.
type Lab struct {
	root, dir string
}

// NewLab makes a lab for the checkout that holds the working directory.
func NewLab(ctx context.Context) (*Lab, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/respmux/respmux").Output()
	if err != nil {
		return nil, fmt.Errorf("cannot find the checkout; run from bench/: %w", err)
	}
	dir, err := os.MkdirTemp("", "respmux-bench-")
	return &Lab{root: strings.TrimSpace(string(root)), dir: dir}, err
}

// Close removes the lab's files.
func (l *Lab) Close() { _ = os.RemoveAll(l.dir) }

// build compiles a command in its own module, the first time that it is needed.
func (l *Lab) build(ctx context.Context, source string) (string, error) {
	binary := filepath.Join(l.dir, filepath.Base(source))
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}
	cmd := exec.CommandContext(ctx, "go", "build", "-C", filepath.Join(l.root, source), "-o", binary)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w: %s", source, err, out)
	}
	return binary, nil
}

// A Server is a running peer. Its Client is a connection in the Redis dialect,
// for setting up and checking.
type Server struct {
	*load.Client
	Kind     Kind
	Addr     string // of the Redis dialect
	LoadAddr string // of the dialect that Kind stands for
	UsesTLS  bool   // at LoadAddr

	lab     *Lab
	pid     int
	kill    context.CancelFunc
	exited  chan struct{}
	clients []*load.Client
	backend *Server  // of a proxy
	cluster *Cluster // of a Node
}

// Start starts a peer on free loopback ports, in an empty directory, with args
// added to its command line. It is killed when ctx ends.
func (l *Lab) Start(ctx context.Context, kind Kind, args ...string) (*Server, error) {
	if kind == Node {
		return l.startLoneShard(ctx)
	}
	addrs, err := freeAddrs(2)
	if err != nil {
		return nil, err
	}
	s := &Server{lab: l, Kind: kind, Addr: addrs[0], LoadAddr: addrs[0], exited: make(chan struct{})}
	binary, flags := "redis-server", []string{"--redis-listen", s.Addr}
	switch kind {
	case Redis:
		host, port, _ := net.SplitHostPort(s.Addr)
		flags = []string{"--bind", host, "--port", port, "--save", "", "--appendonly", "no"}
	case Sentinel: // whose file has to come first
		host, port, _ := net.SplitHostPort(s.Addr)
		binary, flags, args = "redis-sentinel", args, []string{"--bind", host, "--port", port}
	case Redcon:
		binary, err = l.build(ctx, "bench/peers/redcon")
	case Floor:
		binary, err = l.build(ctx, "bench/peers/floor")
	case Proxy, Twemproxy:
		binary, flags, err = s.prepareProxy(ctx)
	case Custom:
		binary, err = l.build(ctx, "bench/peers/custom")
	case Grouped:
		s.LoadAddr = addrs[1]
		fallthrough
	case Respmux:
		binary, err = l.build(ctx, "cmd/respmux")
		flags = append([]string{"serve", "--listen", addrs[1]}, flags...)
	}
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(l.dir, "data-")
	if err != nil {
		return nil, err
	}

	var output bytes.Buffer
	ctx, s.kill = context.WithCancel(ctx)
	cmd := exec.CommandContext(ctx, binary, append(flags, args...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &output, &output
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "RESPMUX_") })
	if err := cmd.Start(); err != nil {
		s.kill()
		return nil, err
	}
	s.pid = cmd.Process.Pid
	go func() {
		_ = cmd.Wait() // a peer that dies early fails the load
		close(s.exited)
	}()
	if err := s.awaitReady(); err != nil {
		s.Stop()
		return nil, fmt.Errorf("%s did not start: %w: %s", kind, err, &output)
	}
	return s, nil
}

func (s *Server) awaitReady() error {
	for timeout := time.After(time.Minute); ; {
		clients, err := s.Connect(1, "PING")
		if err == nil {
			s.Client = clients[0]
			return nil
		}
		select {
		case <-s.exited:
			return err
		case <-timeout:
			return err
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Connect opens n connections in the Redis dialect, and runs a first command on
// each. They are closed by [Server.Stop].
func (s *Server) Connect(n int, first ...string) ([]*load.Client, error) {
	clients := make([]*load.Client, n)
	for i := range clients {
		c, err := load.Dial(s.Addr)
		if err == nil {
			s.clients = append(s.clients, c)
			_, err = c.Do(first...)
		}
		if err != nil {
			return nil, fmt.Errorf("connection %d of %d: %w", i+1, n, err)
		}
		clients[i] = c
	}
	return clients, nil
}

// Stop kills the server, and waits until it has gone.
func (s *Server) Stop() {
	if s.backend != nil {
		defer s.backend.Stop()
	}
	if s.cluster != nil {
		defer s.cluster.stopEtcd()
	}
	s.kill()
	<-s.exited
	for _, c := range s.clients {
		c.Close()
	}
}

func freeAddrs(n int) ([]string, error) {
	addrs := make([]string, n)
	for i := range addrs {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer l.Close() // held until all are chosen, so that they differ
		addrs[i] = l.Addr().String()
	}
	return addrs, nil
}
