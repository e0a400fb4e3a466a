package cluster

// This file has what etcd holds, in JSON, under /respmux/NAME/:
//
//	live/map          the layout
//	live/members/ID   a member, for as long as its lease lasts
//	live/shared       nothing; it is written with each change below shared/
//	status/ID         a status, under the same lease. Only tools read it.
//	shared/…          groups, libraries and users; see shared.go

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"maps"
	"slices"
)

const layoutFormat = 1

// A layout says which nodes make each shard, and which slots that has. It changes by compare-and-swap.
type layout struct {
	Format   int                  `json:"format"`
	ID       string               `json:"id"`    // of the cluster
	Epoch    int64                `json:"epoch"` // counts the changes
	Replicas int                  `json:"replicas"`
	Shards   []*shardLayout       `json:"shards"`
	Moves    []*move              `json:"moves,omitempty"`
	Nodes    map[string]addresses `json:"nodes"`             // of the shards' nodes, as they joined
	Removed  []string             `json:"removed,omitempty"` // nodes that are not to be used again
}

type shardLayout struct {
	ID       string   `json:"id"`
	Slots    slotSet  `json:"slots"`
	Primary  string   `json:"primary"`
	Run      string   `json:"run"`   // the primary's, when it was chosen
	Epoch    int64    `json:"epoch"` // the layout's, then
	Replicas []string `json:"replicas,omitempty"`
	// Floor is where the shard's stream was after its latest import. A replica that has less
	// lacks whole slots, and cannot be promoted.
	Floor     position `json:"floor"`
	Successor string   `json:"successor,omitempty"` // to whom the primary is asked to hand over
	Leaving   bool     `json:"leaving,omitempty"`   // it ends with its last slot
}

// A position is a place in a shard's stream: the epoch of a primary, and an offset.
type position struct {
	Epoch  int64 `json:"epoch"`
	Offset int64 `json:"offset"`
}

func (a position) compare(b position) int {
	return cmp.Or(cmp.Compare(a.Epoch, b.Epoch), cmp.Compare(a.Offset, b.Offset))
}

// A move is slots that one shard is to give to another.
type move struct {
	From    string  `json:"from"`
	To      string  `json:"to"`
	Slots   slotSet `json:"slots"`
	Attempt int64   `json:"attempt"` // the layout's epoch when the latest began
}

type addresses struct {
	Redis string `json:"redis"`
	Group string `json:"group,omitempty"`
}

// A member is a node that is alive.
type member struct {
	ID        string    `json:"id"`
	Run       string    `json:"run"` // differs for each process, and each of its leases
	Addresses addresses `json:"addresses"`
	Features  []string  `json:"features"`           // its plugins and value types
	OwnKeys   bool      `json:"own_keys,omitempty"` // it has keys that are not from this cluster
	Bid       bid       `json:"bid,omitzero"`
}

// A bid is what a node has, in the election that follows a shard's epoch.
type bid struct {
	Epoch   int64    `json:"epoch"`
	Has     position `json:"has"` // zero if it has not followed a primary since it started
	HasKeys bool     `json:"has_keys"`
}

// A status is what a node tells tools.
type status struct {
	Epoch   int64  `json:"epoch"` // of the layout that it acts on
	Ready   bool   `json:"ready"` // it serves as a primary, or is a connected replica
	Problem string `json:"problem,omitempty"`
	counts
}

type counts struct {
	Offset int64 `json:"offset"`
	Keys   int64 `json:"keys"`
	Sent   int64 `json:"sent,omitempty"` // keys of the move that is under way
}

// A view is the layout and the members at one revision of etcd. It does not change.
type view struct {
	*layout                  // empty before the cluster has been made
	members                  map[string]*member
	revision, layoutRevision int64
}

func newID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // which cannot fail
	return hex.EncodeToString(id[:])
}

func (l *layout) shard(id string) *shardLayout {
	if i := slices.IndexFunc(l.Shards, func(s *shardLayout) bool { return s.ID == id }); i >= 0 {
		return l.Shards[i]
	}
	return nil
}

// shardOf returns nil for a spare.
func (l *layout) shardOf(node string) *shardLayout {
	for _, s := range l.Shards {
		if s.Primary == node || slices.Contains(s.Replicas, node) {
			return s
		}
	}
	return nil
}

func (l *layout) moveFrom(shard string) *move {
	if i := slices.IndexFunc(l.Moves, func(m *move) bool { return m.From == shard }); i >= 0 {
		return l.Moves[i]
	}
	return nil
}

// dissolve removes a shard that has no slot. Its replicas become spares.
func (l *layout) dissolve(s *shardLayout) {
	l.Shards = slices.DeleteFunc(l.Shards, func(other *shardLayout) bool { return other == s })
	l.Moves = slices.DeleteFunc(l.Moves, func(m *move) bool { return m.From == s.ID || m.To == s.ID })
	l.retire(s.Primary)
}

func (l *layout) retire(node string) {
	const remembered = 256
	l.Removed = append(l.Removed[max(len(l.Removed)-remembered, 0):], node)
}

func (s *shardLayout) nodes() []string { return append([]string{s.Primary}, s.Replicas...) }

// promote makes a member of a shard its primary, and the former primary a replica.
func (l *layout) promote(s *shardLayout, m *member) {
	s.Replicas = slices.DeleteFunc(s.nodes(), func(node string) bool { return node == m.ID })
	s.Primary, s.Run, s.Epoch, s.Successor = m.ID, m.Run, l.Epoch, ""
}

// isUp reports whether a shard's primary has been alive ever since it was chosen.
func (v *view) isUp(s *shardLayout) bool {
	m := v.members[s.Primary]
	return m != nil && m.Run == s.Run
}

func (v *view) addressesOf(node string) addresses {
	if m := v.members[node]; m != nil {
		return m.Addresses
	}
	return v.Nodes[node]
}

func (v *view) liveReplicas(s *shardLayout) (live []string) {
	return slices.DeleteFunc(slices.Clone(s.Replicas), func(node string) bool { return v.members[node] == nil })
}

// spares returns the members that are in no shard and have not been removed, by address.
func (v *view) spares() (spares []*member) {
	for id, m := range v.members {
		if _, assigned := v.Nodes[id]; !assigned && !slices.Contains(v.Removed, id) {
			spares = append(spares, m)
		}
	}
	slices.SortFunc(spares, func(a, b *member) int { return cmp.Compare(a.Addresses.Redis, b.Addresses.Redis) })
	return spares
}

// lacks returns the features of a member that another is without.
func (m *member) lacks(other *member) []string {
	return slices.DeleteFunc(slices.Clone(other.Features), func(f string) bool { return slices.Contains(m.Features, f) })
}

// noteAddresses keeps Nodes in step with the shards.
func (v *view) noteAddresses() {
	nodes := map[string]addresses{}
	for _, s := range v.Shards {
		for _, node := range s.nodes() {
			nodes[node] = v.addressesOf(node)
		}
	}
	v.Nodes = nodes
}

func (v *view) clone() *view {
	copied := *v
	copied.members = maps.Clone(v.members)
	return &copied
}
