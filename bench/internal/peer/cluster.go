package peer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// A Cluster is nodes of respmux with their etcd, or of Redis. A silent primary is given three seconds in both.
type Cluster struct {
	Nodes []*Server

	lab      *Lab
	kind     Kind
	etcd     string
	stopEtcd func()
}

// NewCluster begins a cluster of peers of the server's kind, with no node yet.
func (s *Server) NewCluster(ctx context.Context) (*Cluster, error) {
	return s.lab.newCluster(ctx, s.Kind)
}

func (l *Lab) newCluster(ctx context.Context, kind Kind) (*Cluster, error) {
	c := &Cluster{lab: l, kind: kind, stopEtcd: func() {}}
	if kind == Redis {
		return c, nil
	}
	addrs, err := freeAddrs(2)
	if err != nil {
		return nil, err
	}
	clients, peers := "http://"+addrs[0], "http://"+addrs[1]
	cmd := exec.CommandContext(ctx, "etcd", "--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	if cmd.Dir, err = os.MkdirTemp(l.dir, "etcd-"); err != nil {
		return nil, err
	}
	c.etcd, c.stopEtcd = addrs[0], func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	return c, cmd.Start()
}

// Add starts nodes that are in no shard yet.
func (c *Cluster) Add(ctx context.Context, count int) error {
	for range count {
		args := []string{"--cluster-etcd", c.etcd}
		if c.kind == Redis {
			bus, err := freeAddrs(1)
			if err != nil {
				return err
			}
			_, port, _ := net.SplitHostPort(bus[0])
			args = []string{"--cluster-enabled", "yes", "--cluster-port", port, "--cluster-node-timeout", "3000", "--repl-diskless-sync-delay", "0"}
		}
		node, err := c.lab.Start(ctx, c.kind, args...)
		if err != nil {
			return err
		}
		c.Nodes = append(c.Nodes, node)
		for tries := 0; c.kind != Redis; tries++ {
			status, err := c.Tool(ctx, "status")
			if strings.Contains(status, node.Addr) {
				break
			}
			if tries == 200 {
				return fmt.Errorf("a node has not joined: %w", cmp.Or(err, errors.New(status)))
			}
			time.Sleep(50 * time.Millisecond)
		}
	}
	return nil
}

// Tool runs "respmux cluster" or "redis-cli --cluster", and returns what it has printed.
func (c *Cluster) Tool(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "redis-cli", slices.Concat([]string{"--cluster"}, args, []string{"--cluster-yes"})...)
	if c.kind != Redis {
		binary, err := c.lab.build(ctx, "cmd/respmux")
		if err != nil {
			return "", err
		}
		cmd = exec.CommandContext(ctx, binary, slices.Concat([]string{"cluster"}, args, []string{"--cluster-etcd", c.etcd})...)
	}
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%v: %w: %s", args, err, out[max(len(out)-500, 0):])
	}
	return string(out), nil
}

// Stop kills the nodes, and etcd.
func (c *Cluster) Stop() {
	for _, node := range c.Nodes {
		node.Stop()
	}
	c.stopEtcd()
}

func (l *Lab) startLoneShard(ctx context.Context) (*Server, error) {
	c, err := l.newCluster(ctx, Respmux)
	if err != nil {
		return nil, err
	}
	if err = c.Add(ctx, 1); err == nil {
		_, err = c.Tool(ctx, "create")
	}
	if err != nil {
		c.Stop()
		return nil, err
	}
	s := c.Nodes[0]
	s.Kind, s.cluster = Node, c
	return s, nil
}
