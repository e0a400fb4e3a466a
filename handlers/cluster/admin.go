package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
)

// An Admin changes a cluster's layout, and reports its progress. It talks to etcd alone. The nodes do
// the work, so a method can be interrupted at any point, and called again.
type Admin struct {
	store *store
	out   io.Writer
}

// Connect returns an Admin that writes to out. It lasts until ctx ends or it is closed.
func Connect(ctx context.Context, etcd Etcd, out io.Writer) (*Admin, error) {
	s, err := etcd.open(ctx)
	if err != nil {
		return nil, err
	}
	return &Admin{s, out}, nil
}

// Close ends the connection to etcd.
func (a *Admin) Close() error { return a.store.Close() }

var errNoCluster = errors.New("the cluster has not been made yet; use 'cluster create'")

// Create makes shards of the spares, each with some replicas, and returns once they serve. A spare that
// has keys becomes the first shard, and shares them out.
func (a *Admin) Create(ctx context.Context, replicas int) error {
	if replicas < 0 {
		return errors.New("the number of replicas is negative")
	}
	_, err := a.store.update(ctx, func(v *view) error {
		switch {
		case v.ID == "":
			return v.create(replicas)
		case v.Replicas != replicas:
			return fmt.Errorf("the cluster exists already, with %d replicas for each shard", v.Replicas)
		}
		return errUnchanged
	})
	if err != nil {
		return err
	}
	return a.settle(ctx)
}

// Rebalance makes shards of the spares, if they are enough, and returns once the slots are even.
func (a *Admin) Rebalance(ctx context.Context) error {
	for changed := true; changed; {
		err := a.change(ctx, func(v *view) error {
			err := v.rebalance()
			changed = len(v.Moves) > 0
			return err
		})
		if err == nil && changed {
			_, err = a.await(ctx)
		}
		if err != nil {
			return err
		}
	}
	return a.settle(ctx)
}

// Remove takes a node, given by its address or the start of its ID, out of the cluster. A primary
// first gives all its slots away, and its replicas become spares. With force, one that is down
// does so without their keys.
func (a *Admin) Remove(ctx context.Context, node string, force bool) error {
	_, err := a.store.update(ctx, func(v *view) error {
		id, err := v.find(node)
		if err != nil {
			return err
		}
		return v.remove(id, force)
	})
	if err != nil {
		return err
	}
	return a.settle(ctx)
}

// Failover makes a replica its shard's primary, with no write lost. Given a primary, it takes one of its
// replicas. With force it promotes a node whose primary is down, whatever that node lacks.
func (a *Admin) Failover(ctx context.Context, node string, force bool) error {
	var id string
	err := a.change(ctx, func(v *view) (err error) {
		if id, err = v.find(node); err != nil {
			return err
		}
		if s := v.shardOf(id); s != nil && s.Primary == id && v.isUp(s) {
			live := v.liveReplicas(s)
			if len(live) == 0 {
				return errors.New("that primary has no live replica")
			}
			id = live[0]
		}
		return v.requestFailover(id, force)
	})
	if err == nil {
		err = a.settle(ctx)
	}
	if err != nil {
		return err
	}
	v, statuses, err := a.look(ctx)
	if err != nil {
		return err
	}
	if s := v.shardOf(id); s != nil && s.Primary != id {
		return fmt.Errorf("the primary has kept its place: %s", statuses[s.Primary].Problem)
	}
	return nil
}

func (a *Admin) change(ctx context.Context, edit func(*view) error) error {
	_, err := a.store.update(ctx, func(v *view) error {
		if v.ID == "" {
			return errNoCluster
		}
		return edit(v)
	})
	return err
}

func (a *Admin) look(ctx context.Context) (*view, map[string]status, error) {
	v, err := a.store.load(ctx)
	if err != nil {
		return nil, nil, err
	}
	statuses := map[string]status{}
	_, err = a.store.list(ctx, statusPrefix, func(key string, value []byte, _ int64) error {
		var s status
		err := json.Unmarshal(value, &s)
		statuses[strings.TrimPrefix(key, statusPrefix)] = s
		return err
	})
	return v, statuses, err
}

// settle ends a command: it awaits the change, and says that it is done.
func (a *Admin) settle(ctx context.Context) error {
	v, err := a.await(ctx)
	if err == nil {
		_, err = fmt.Fprintf(a.out, "done: %d shards, at epoch %d\n", len(v.Shards), v.Epoch)
	}
	return err
}

// await returns once no change is under way, and says meanwhile what it is waiting for.
func (a *Admin) await(ctx context.Context) (*view, error) {
	for told := ""; ; {
		v, statuses, err := a.look(ctx)
		waiting := fmt.Sprint(err)
		if err == nil {
			waiting = v.pending(statuses)
			if waiting == "" {
				return v, nil
			}
		}
		if waiting != told && ctx.Err() == nil {
			fmt.Fprintln(a.out, waiting)
			told = waiting
		}
		if !pause(ctx, retryPause/4) {
			return nil, fmt.Errorf("%w; the nodes go on with the change", context.Cause(ctx))
		}
	}
}

// pending describes what is yet to happen, or returns "". It does not wait for a node that is down.
func (v *view) pending(statuses map[string]status) string {
	if len(v.Moves) > 0 {
		var slots int
		var sent int64
		var problems string
		for _, m := range v.Moves {
			slots += m.Slots.count()
		}
		for _, s := range v.Shards {
			sent += statuses[s.Primary].Sent
			if problem := statuses[s.Primary].Problem; problem != "" && v.moveFrom(s.ID) != nil {
				problems += fmt.Sprintf("; %s: %s", v.addressesOf(s.Primary).Redis, problem)
			}
		}
		return fmt.Sprintf("moving %d slots; %d keys are on their way%s", slots, sent, problems)
	}
	for _, s := range v.Shards {
		if s.Successor != "" && v.isUp(s) {
			return "waiting for " + v.addressesOf(s.Primary).Redis + " to hand over"
		}
		for _, node := range s.nodes() {
			if st := statuses[node]; v.isUp(s) && v.members[node] != nil && (!st.Ready || st.Epoch < v.Epoch) {
				return strings.TrimSuffix("waiting for "+v.addressesOf(node).Redis+": "+st.Problem, ": ")
			}
		}
	}
	return ""
}

// Status describes the shards, their nodes, the spares and the moves. Its counts are up to two seconds old.
func (a *Admin) Status(ctx context.Context) error {
	v, statuses, err := a.look(ctx)
	if err != nil {
		return err
	}
	w := tabwriter.NewWriter(a.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "SHARD\tNODE\tADDRESS\tROLE\tSTATE\tKEYS\tLAG\tSLOTS")
	for _, s := range v.Shards {
		for _, node := range s.nodes() {
			st, state, role, lag, slots := statuses[node], "ok", "primary", "", fmt.Sprintf("%d: %v", s.Slots.count(), &s.Slots)
			switch {
			case v.members[node] == nil:
				state = "down"
			case !st.Ready:
				state = "not ready"
			}
			if node != s.Primary {
				role, slots = "replica", ""
			}
			if node != s.Primary && st.Ready {
				lag = fmt.Sprint(max(statuses[s.Primary].Offset-st.Offset, 0), " B")
			}
			fmt.Fprintf(w, "%.8s\t%.8s\t%s\t%s\t%s\t%d\t%s\t%s\n", s.ID, node, v.addressesOf(node).Redis, role, state, st.Keys, lag, slots)
		}
	}
	for _, m := range v.spares() {
		fmt.Fprintf(w, "\t%.8s\t%s\tspare\tok\t%d\t\t\n", m.ID, m.Addresses.Redis, statuses[m.ID].Keys)
	}
	if err := w.Flush(); err != nil {
		return err
	}
	for _, m := range v.Moves {
		fmt.Fprintf(a.out, "moving %d slots from shard %.8s to %.8s\n", m.Slots.count(), m.From, m.To)
	}
	for _, node := range slices.Sorted(maps.Keys(statuses)) {
		if problem := statuses[node].Problem; problem != "" {
			fmt.Fprintf(a.out, "%s: %q\n", v.addressesOf(node).Redis, problem)
		}
	}
	return nil
}
