package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/respmux/respmux/bench/internal/peer"
	"github.com/respmux/respmux/bench/internal/report"
)

// cluster measures failover and resharding beside Redis Cluster, and what being a node costs.
func cluster(s settings) []experiment {
	keys, moved := s.count(s.keys), s.count(1_000_000)
	both := []peer.Kind{peer.Respmux, peer.Node}
	cost := func(name string, depth int) experiment {
		return setAndGet{name: name, clients: 50, depth: depth, keys: s.count(100_000), valueSize: 64, length: time.Second,
			peers: both, targets: []report.Target{atLeast(0.95, peer.Node, peer.Respmux)}}.experiment(s)
	}
	return []experiment{
		single(newRow("failover", "ms", between(0, 5000)), besideRedis(), inCluster(clusterFailover)),
		single(newRow(fmt.Sprintf("moving %d keys", moved), "keys/s", atLeast(3, peer.Respmux, peer.Redis)), besideRedis(),
			inCluster(func(ctx context.Context, c *peer.Cluster) (float64, error) { return reshard(ctx, c, 2*moved) })),
		cost("50 clients", 1),
		cost("50 clients, depth 16", 16),
		cost("50 clients, depth 128", 128),
		single(newRow(fmt.Sprintf("%d keys of 16 + 64 bytes", keys), "B/key"), both,
			growth(s, keys, func(srv *peer.Server) error { return fill(srv, keys, strings.Repeat("v", 64)) })),
	}
}

func inCluster(measure func(context.Context, *peer.Cluster) (float64, error)) func(context.Context, *peer.Server) (float64, error) {
	return func(ctx context.Context, srv *peer.Server) (float64, error) {
		c, err := srv.NewCluster(ctx)
		if err != nil {
			return 0, err
		}
		defer c.Stop()
		return measure(ctx, c)
	}
}

// awaitWriter returns the node that takes a command for the key "count".
func awaitWriter(ctx context.Context, nodes []*peer.Server, command ...string) (node *peer.Server, reply string, err error) {
	err = await(ctx, "a node that takes the write", func() (bool, error) {
		for _, node = range nodes {
			if reply, err = node.Do(command...); err == nil {
				return true, nil
			}
		}
		return false, nil
	})
	return node, reply, err
}

// clusterFailover returns the time from killing one of three primaries to a write on its replica.
func clusterFailover(ctx context.Context, c *peer.Cluster) (float64, error) {
	if err := c.Add(ctx, 6); err != nil {
		return 0, err
	}
	create := []string{"create", "--replicas", "1"}
	if c.Nodes[0].Kind == peer.Redis {
		create = []string{"create"}
		for _, node := range c.Nodes {
			create = append(create, node.Addr)
		}
		create = append(create, "--cluster-replicas", "1")
	}
	if _, err := c.Tool(ctx, create...); err != nil {
		return 0, err
	}
	// Redis's nodes take a while to hear of each other's roles, and a new node of ours does not bid.
	if err := pause(ctx, 4*time.Second); err != nil {
		return 0, err
	}
	primary, _, err := awaitWriter(ctx, c.Nodes, "SET", "count", "41")
	if err == nil {
		err = primary.Expect("1", "WAIT", "1", "20000")
	}
	if err != nil {
		return 0, err
	}
	killed := time.Now()
	primary.Stop()
	_, reply, err := awaitWriter(ctx, c.Nodes, "INCR", "count")
	if err == nil && reply != "42" {
		err = fmt.Errorf("the count is %s", reply)
	}
	return float64(time.Since(killed).Milliseconds()), err
}

// reshard gives half the slots of one shard to a new one, and returns the keys moved a second.
func reshard(ctx context.Context, c *peer.Cluster, keys int) (float64, error) {
	took, err := splitShard(ctx, c, func(from *peer.Server) error { return fill(from, keys, strings.Repeat("v", 64)) })
	if err != nil {
		return 0, err
	}
	from, to := c.Nodes[0], c.Nodes[1]
	moved, err := to.Int("DBSIZE")
	return float64(moved) / took.Seconds(), errors.Join(err, expectRange(to, keys*49/100, keys*51/100, "DBSIZE"), expectRange(from, keys-moved, keys-moved, "DBSIZE"))
}

// splitShard makes one shard, has it stocked, and returns how long it takes to give half its slots to another.
func splitShard(ctx context.Context, c *peer.Cluster, stock func(*peer.Server) error) (time.Duration, error) {
	if err := c.Add(ctx, 1); err != nil {
		return 0, err
	}
	from, isRedis := c.Nodes[0], c.Nodes[0].Kind == peer.Redis
	var err error
	if isRedis {
		err = from.Expect("OK", "CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	} else {
		_, err = c.Tool(ctx, "create")
	}
	if err == nil {
		_, _, err = awaitWriter(ctx, c.Nodes, "DEL", "count")
	}
	if err != nil {
		return 0, err
	}
	if err := errors.Join(stock(from), c.Add(ctx, 1)); err != nil {
		return 0, err
	}
	to, line := c.Nodes[1], []string{"rebalance"}
	if isRedis {
		if line, err = introduce(ctx, c, from, to); err != nil {
			return 0, err
		}
	}
	began := time.Now()
	_, err = c.Tool(ctx, line...)
	return time.Since(began), err
}

// introduce has a Redis join another, and returns the arguments that give it half the slots.
func introduce(ctx context.Context, c *peer.Cluster, from, to *peer.Server) ([]string, error) {
	if _, err := c.Tool(ctx, "add-node", to.Addr, from.Addr); err != nil {
		return nil, err
	}
	err := await(ctx, "the nodes to agree", func() (bool, error) {
		theirs, err := to.Do("CLUSTER", "INFO")
		ours, _ := from.Do("CLUSTER", "NODES")
		return strings.Contains(theirs, "cluster_state:ok") && strings.Count(ours, "master") == 2, err
	})
	id, errID := to.Do("CLUSTER", "MYID")
	return []string{"reshard", from.Addr, "--cluster-from", "all", "--cluster-to", id, "--cluster-slots", "8192"}, errors.Join(err, errID)
}
