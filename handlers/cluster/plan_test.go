package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
)

// join adds spares, which take turns among some hosts.
func (v *view) join(count, hosts int) {
	for range count {
		n := len(v.members)
		id := fmt.Sprintf("%040d", n)
		v.members[id] = &member{ID: id, Run: id + "-1", Addresses: addresses{Redis: fmt.Sprint("10.0.0.", n%hosts, ":", 7000+n)}}
	}
}

func created(t testing.TB, nodes, hosts, replicas int) *view {
	v := &view{layout: new(layout), members: map[string]*member{}}
	v.join(nodes, hosts)
	if err := v.create(replicas); err != nil {
		t.Fatal(err)
	}
	v.noteAddresses()
	return v
}

func TestShardsAreSpreadOverHosts(t *testing.T) {
	for _, c := range [][3]int{{6, 3, 1}, {9, 3, 2}, {4, 2, 1}, {8, 4, 1}, {12, 3, 1}, {10, 5, 1}} {
		v := created(t, c[0], c[1], c[2])
		for _, s := range v.Shards {
			if hosts := v.hostsOf(s); len(slices.Compact(slices.Sorted(slices.Values(hosts)))) != c[2]+1 {
				t.Errorf("nodes, hosts and replicas %v: a shard is on %v", c, hosts)
			}
		}
	}
}

func TestGrowingMovesOnlyTheNewShardsSlots(t *testing.T) {
	v := created(t, 1, 1, 0)
	for shards := 2; shards < 40; shards++ {
		v.join(1, 1)
		if err := v.rebalance(); err != nil {
			t.Fatal(err)
		}
		v.noteAddresses()
		moved := 0
		for len(v.Moves) > 0 {
			moved += v.Moves[0].Slots.count()
			v.finish(v.Moves[0], position{})
		}
		var all slotSet
		for _, s := range v.Shards {
			all.addAll(&s.Slots)
			if over := s.Slots.count() - slotCount/shards; over != 0 && over != 1 {
				t.Fatalf("one of %d shards has %d slots", shards, s.Slots.count())
			}
		}
		if moved != slotCount/shards || all.count() != slotCount {
			t.Fatalf("%d shards have %d slots, after %d were moved", shards, all.count(), moved)
		}
	}
}

func TestWhoWinsAnElection(t *testing.T) {
	has := func(offset int64) *member {
		return &member{Bid: bid{Epoch: 5, Has: position{5, offset}, HasKeys: true}}
	}
	restarted := func(keys bool) *member { return &member{Bid: bid{Epoch: 5, HasKeys: keys}} }
	for name, c := range map[string]struct {
		primary, a, b *member
		want          string
	}{
		"the replica with the most":               {nil, has(20), has(30), "b"},
		"nobody until all the living have bid":    {nil, has(20), new(member), ""},
		"a primary that has only lost its lease":  {&member{Run: "old-2"}, has(20), has(30), "primary"},
		"not a primary that returns empty":        {restarted(false), has(20), nil, "a"},
		"not an empty one while others are away":  {restarted(false), nil, nil, ""},
		"a primary's files, if nobody is sure":    {restarted(true), restarted(true), nil, "primary"},
		"not a replica that lacks imported slots": {nil, has(9), nil, ""},
		"any keys, once all have returned":        {restarted(false), restarted(false), restarted(true), "b"},
	} {
		s := &shardLayout{Primary: "primary", Run: "old-1", Epoch: 5, Replicas: []string{"a", "b"}, Floor: position{5, 10}}
		v := &view{members: map[string]*member{}}
		for id, m := range map[string]*member{"primary": c.primary, "a": c.a, "b": c.b} {
			if m != nil {
				m.ID, v.members[id] = id, m
			}
		}
		if got := cmp.Or(v.winner(s), new(member)).ID; got != c.want {
			t.Errorf("%s: %q won, want %q", name, got, c.want)
		}
	}
}
