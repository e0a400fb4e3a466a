package cluster

// This file has a node act on the layout: as a primary, a replica or a spare.

import (
	"strings"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

// role is the node's part in its view.
type role struct {
	shard   *shardLayout // nil for a spare
	slots   slotSet      // of that shard
	leading bool         // this process is its primary

	following     string // a replica's primary, as its address and its run; "" once it has been detached
	followedEpoch int64
	syncedEpoch   int64 // the latest whose primary's stream it has had, or has made
}

// offer has the node adopt a view. Any goroutine may call it.
func (p *plugin) offer(v *view) {
	p.host.Post(func() {
		if v.revision >= p.view.revision {
			p.adopt(v)
		}
	})
}

func (p *plugin) adopt(v *view) {
	if v.ID == p.identity.Cluster && v.Epoch < p.identity.Epoch {
		p.noteProblem("etcd's layout is older than one that this node has acted on, so it serves nothing; see the manual on restoring etcd")
		v = &view{layout: &layout{ID: v.ID}, members: v.members, revision: v.revision}
	}
	before, lost := p.role, p.slots
	if v.layout != p.view.layout {
		p.owners.fill(v.layout)
	}
	p.view, p.shard, p.slots = v, v.shardOf(p.self.ID), slotSet{}
	p.latest.Store(v)
	p.leading = p.shard != nil && p.shard.Primary == p.self.ID && strings.HasPrefix(p.shard.Run, p.process)
	if p.shard != nil {
		p.slots = p.shard.Slots
	}
	p.checked = false
	if p.isAlone() {
		return
	}
	p.takeRole()
	lost.removeAll(&p.slots)
	if before.leading && !p.leading {
		lost = before.slots
	}
	if lost != (slotSet{}) {
		p.redirect(&lost)
	}
	if before.leading != p.leading || before.slots != p.slots || (before.shard == nil) != (p.shard == nil) {
		p.noteRole()
	}
	if moving := p.isMovingHere(); moving != p.wasMovingHere {
		p.wasMovingHere = moving
		p.needSweep()
	}
	p.dropRelays()
	signal(p.changed)
}

func (p *plugin) takeRole() {
	p.position()
	switch s := p.shard; {
	case p.leading:
		_ = p.replication.Follow("") // only an address can be wrong
		p.following, p.syncedEpoch = "", s.Epoch
	case s == nil:
		_ = p.replication.Follow("")
		p.following, p.syncedEpoch = "", 0
	case s.Primary == p.self.ID || !p.view.isUp(s):
		// Whatever answers at the primary's address next may be empty, or of another shard.
		p.replication.Detach()
		p.following = ""
	case p.following != p.view.addressesOf(s.Primary).Redis+s.Run:
		addr := p.view.addressesOf(s.Primary).Redis
		p.following, p.followedEpoch = addr+s.Run, s.Epoch
		if err := p.replication.Follow(addr); err != nil {
			p.noteProblem("cannot follow the primary: " + err.Error())
		}
	}
}

// position returns how much the node has of its shard's stream, which is nothing unless that is sure.
func (p *plugin) position() position {
	progress := p.replication.Progress()
	switch {
	case !p.host.IsReplica():
	case !progress.Whole:
		p.syncedEpoch = 0
	case progress.Synced && p.following != "":
		p.syncedEpoch = p.followedEpoch
	}
	if p.syncedEpoch == 0 {
		return position{}
	}
	return position{p.syncedEpoch, progress.Offset}
}

func (p *plugin) noteRole() {
	p.host.Logger().Info("the node's part in the cluster has changed", zap.String("role", p.roleName()),
		zap.Int("slots", p.slots.count()), zap.Int64("epoch", p.view.Epoch))
	p.problem = ""
	if p.shard != nil {
		p.identity.Cluster, p.identity.Epoch = p.view.ID, p.view.Epoch
	}
	p.needSweep()
	signal(p.sharedChanged)
}

func (p *plugin) roleName() string {
	switch {
	case p.shard == nil:
		return "spare"
	case p.leading:
		return "primary"
	case p.shard.Primary == p.self.ID:
		return "former primary"
	}
	return "replica"
}

// noteProblem logs what goes wrong, unless that is what last did, and has tools show it.
func (p *plugin) noteProblem(text string) {
	if text != p.problem {
		p.problem = text
		p.host.Logger().Warn("the cluster has a problem", zap.String("problem", text))
	}
}

// redirect ends what clients have going on with slots that the node has lost.
func (p *plugin) redirect(lost *slotSet) {
	for _, conn := range p.host.Conns() {
		if cmd := conn.Suspended(); cmd != nil && len(cmd.Keys()) > 0 && lost.hasKey(cmd.Keys()[0]) {
			conn.Unblock(p.elsewhere(conn, slotOf(cmd.Keys()[0])))
		}
	}
	for _, plugin := range router.FindPlugins[router.KeyForgetter](p.host) {
		plugin.ForgetKeys(lost.hasKey)
	}
}

func (p *plugin) keyCount() (n int64) {
	for _, g := range p.host.Groups().All() {
		n += g.Cache().Stats().Keys
	}
	return n
}

// hasOwnKeys reports whether the node has keys that the cluster must not replace.
func (p *plugin) hasOwnKeys() bool {
	return p.shard == nil && (p.identity.Cluster == "" || p.identity.Cluster != p.view.ID) && p.keyCount() > 0
}
