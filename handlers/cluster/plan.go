package cluster

// This file has the changes that an operator makes to a layout. The nodes then carry them out.

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

func (v *view) create(replicas int) error {
	spares := v.spares()
	holders := slices.DeleteFunc(slices.Clone(spares), func(m *member) bool { return !m.OwnKeys })
	switch {
	case len(spares) <= replicas:
		return fmt.Errorf("a shard needs %d nodes, and %d have joined; start each with --cluster-etcd", replicas+1, len(spares))
	case len(holders) > 1:
		return fmt.Errorf("%s and %s both have keys, and only the first shard can begin with some", holders[0].Addresses.Redis, holders[1].Addresses.Redis)
	}
	v.ID, v.Replicas = newID(), replicas
	first := append(holders, spares...)[0]
	for _, m := range spares {
		if err := cmp.Or(checkFeatures(m, first), checkFeatures(first, m)); err != nil {
			return err
		}
	}
	v.addShards(first, spares)
	v.Shards[0].Slots = slotRange(0, slotCount-1)
	v.planMoves()
	for len(holders) == 0 && len(v.Moves) > 0 { // there is nothing to copy
		v.finish(v.Moves[0], position{})
	}
	return nil
}

func checkFeatures(m, like *member) error {
	if lacked := m.lacks(like); len(lacked) > 0 {
		return fmt.Errorf("%s lacks %s, which %s has", m.Addresses.Redis, strings.Join(lacked, ", "), like.Addresses.Redis)
	}
	return nil
}

// addShards makes as many shards as the spares are enough for, and spreads each over hosts if it can.
// A spare with keys is used only if it is like itself.
func (v *view) addShards(like *member, spares []*member) {
	var added []*shardLayout
	var primaryHosts []string
	take := func(m *member) *member {
		spares = slices.DeleteFunc(spares, func(other *member) bool { return other == m })
		return m
	}
	spares = slices.Clone(spares)
	for range len(spares) / (v.Replicas + 1) {
		m := like
		if !slices.Contains(spares, like) {
			m = pickSpare(spares, like, primaryHosts)
		}
		take(m)
		v.Epoch++ // so that each shard has an epoch of its own, as Redis's tools expect
		added, primaryHosts = append(added, &shardLayout{ID: newID(), Primary: m.ID, Run: m.Run, Epoch: v.Epoch}), append(primaryHosts, hostOf(m.Addresses))
	}
	for range v.Replicas {
		for i, s := range added {
			// Beginning after its own place keeps the last shard from being left with its own host.
			turn := (i + 1) * len(spares) / (len(added) + 1) % len(spares)
			s.Replicas = append(s.Replicas, take(pickSpare(slices.Concat(spares[turn:], spares[:turn]), like, v.hostsOf(s))).ID)
		}
	}
	v.Shards = append(v.Shards, added...)
}

func (v *view) rebalance() error {
	if len(v.Moves) > 0 {
		return errUnchanged
	}
	i := slices.IndexFunc(v.Shards, v.isUp)
	if i < 0 {
		return errors.New("no shard is up")
	}
	like, spares := v.members[v.Shards[i].Primary], v.spares()
	for _, m := range spares {
		if m.OwnKeys {
			return fmt.Errorf("%s has keys of its own; empty it with FLUSHALL, or remove it", m.Addresses.Redis)
		}
		if err := checkFeatures(m, like); err != nil {
			return err
		}
	}
	shards := len(v.Shards)
	v.addShards(like, spares)
	v.planMoves()
	if len(v.Moves) == 0 && len(v.Shards) == shards {
		return errUnchanged
	}
	return nil
}

// planMoves evens out the slots among the shards that stay, and moves as few as it can.
func (l *layout) planMoves() {
	stay := slices.DeleteFunc(slices.Clone(l.Shards), func(s *shardLayout) bool { return s.Leaving })
	slices.SortStableFunc(stay, func(a, b *shardLayout) int { return cmp.Compare(b.Slots.count(), a.Slots.count()) })
	excess := map[*shardLayout]int{}
	for _, s := range l.Shards {
		excess[s] = s.Slots.count()
	}
	for i, s := range stay {
		excess[s] -= slotCount/len(stay) + number(i < slotCount%len(stay))
	}
	for _, from := range l.Shards {
		left := from.Slots
		for _, to := range slices.Backward(stay) {
			if n := min(excess[from], -excess[to]); n > 0 {
				l.Moves = append(l.Moves, &move{From: from.ID, To: to.ID, Slots: left.take(n)})
				excess[from], excess[to] = excess[from]-n, excess[to]+n
			}
		}
	}
}

// find returns the ID of a node, given that or the start of it, or its address.
func (v *view) find(name string) (string, error) {
	var found []string
	for _, id := range slices.Concat(slices.Collect(maps.Keys(v.Nodes)), slices.Collect(maps.Keys(v.members)), v.Removed) {
		if len(name) >= 4 && strings.HasPrefix(id, name) || v.addressesOf(id).Redis == name {
			found = append(found, id)
		}
	}
	slices.Sort(found)
	found = slices.Compact(found)
	switch len(found) {
	case 0:
		return "", fmt.Errorf("no node has the ID or the address %q; 'cluster status' lists them", name)
	case 1:
		return found[0], nil
	}
	return "", fmt.Errorf("%q is ambiguous; give more of the node's ID", name)
}

func (v *view) remove(node string, force bool) error {
	s := v.shardOf(node)
	switch {
	case s == nil && slices.Contains(v.Removed, node):
		return errUnchanged
	case s == nil:
		v.retire(node)
	case s.Primary != node:
		s.Replicas = slices.DeleteFunc(s.Replicas, func(other string) bool { return other == node })
		v.retire(node)
	case !slices.ContainsFunc(v.Shards, func(other *shardLayout) bool { return other != s && !other.Leaving }):
		return errors.New("that is the last shard")
	case !v.isUp(s) && !force:
		return errors.New("that primary is down; fail over to a replica, or give its slots away without their keys with --force")
	case !v.isUp(s):
		s.Leaving, v.Moves = true, nil
		v.planMoves()
		for m := v.moveFrom(s.ID); m != nil; m = v.moveFrom(s.ID) {
			v.finish(m, position{})
		}
	case s.Leaving:
		return errUnchanged
	default: // moves that are under way begin again, or are dropped
		s.Leaving, v.Moves = true, nil
		v.planMoves()
	}
	if s != nil && s.Leaving && s.Slots.count() == 0 && v.shard(s.ID) != nil {
		v.dissolve(s)
	}
	return nil
}

func (v *view) requestFailover(node string, force bool) error {
	s, m := v.shardOf(node), v.members[node]
	switch {
	case s == nil:
		return errors.New("that node is in no shard")
	case m == nil:
		return errors.New("that node is down")
	case v.isUp(s) && s.Primary == node:
		return errUnchanged
	case v.isUp(s):
		s.Successor = node
	case !force:
		return errors.New("Master is down or failed, please use CLUSTER FAILOVER FORCE")
	case m.Bid.Epoch != s.Epoch:
		return errors.New("that node has promised its primary a few more seconds; try again")
	default:
		v.promote(s, m)
	}
	return nil
}
