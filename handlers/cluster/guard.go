package cluster

// This file decides whether a command is this node's to run.

import (
	"errors"
	"strings"
	"time"

	"github.com/respmux/respmux/router"
)

var (
	errCrossSlot = router.Errorf("CROSSSLOT", "Keys in request don't hash to the same slot")
	errDown      = router.Errorf("CLUSTERDOWN", "The cluster is down")
	errUnserved  = router.Errorf("CLUSTERDOWN", "Hash slot not served")
	errNotLocal  = errors.New("Script attempted to access a non local key in a cluster node")
	errForeign   = errors.New("a write was refused, since its key is in a slot that this node does not have; a route must declare its keys")
	errMoving    = router.Errorf("TRYAGAIN", "a script used an undeclared key whose slot is moving")
)

// routing is what the guard looks at for each command.
type routing struct {
	kinds  []kind // by the route's index
	owners owners
	hold   *hold // nil unless some slots are changing hands
}

// A kind is how the guard treats a route.
type kind uint8

const (
	byKeys kind = iota
	byChannel
	byChannels
	beginsTransaction
	endsTransaction
	servesReplica
	forbidden
	exempt
)

func kindsOf(routes []*router.Route) (kinds []kind) {
	kinds = make([]kind, len(routes)+2) // with the stand-ins
	for _, route := range routes {
		k := &kinds[route.Index()]
		switch route.Name() {
		case "spublish":
			*k = byChannel
		case "ssubscribe":
			*k = byChannels
		case "multi":
			*k = beginsTransaction
		case "exec":
			*k = endsTransaction
		case "psync", "sync":
			*k = servesReplica
		case "replicaof", "slaveof", "failover", "swapdb":
			*k = forbidden
		default:
			if route.Is(router.Admin) && !route.Is(router.MovableKeys) {
				*k = exempt
			}
		}
	}
	return kinds
}

// owners has the shard of each slot, or nil.
type owners [slotCount]*shardLayout

func (o *owners) fill(l *layout) {
	clear(o[:])
	for _, s := range l.Shards {
		for first, last := range s.Slots.ranges() {
			for slot := first; slot <= last; slot++ {
				o[slot] = s
			}
		}
	}
}

// A session is what the plugin keeps for one connection.
type session struct {
	readsReplica bool
	// Of the transaction's commands so far.
	slot               int
	hasSlot, crossSlot bool
}

func (p *plugin) guard(c *router.Context) error {
	var keys [][]byte
	switch k := p.kinds[c.Route().Index()]; k {
	case byKeys:
		keys = c.Keys()
	case exempt:
		return nil
	case byChannel:
		keys = c.Words()[1:2]
	case byChannels:
		keys = c.Words()[1:]
	default:
		return p.guardSpecial(c, k)
	}
	if len(keys) == 0 {
		return p.guardKeyless(c)
	}
	slot := slotOf(keys[0])
	for _, key := range keys[1:] {
		if slotOf(key) != slot {
			return errCrossSlot
		}
		c.Yield()
	}
	if !p.leading || p.hold != nil || !p.checked || !p.inLease || !p.slots.has(slot) {
		if err := p.guardSlot(c, slot); err != nil {
			return err
		}
	}
	if c.Parent() == nil && c.Conn().Label("multi") != "" {
		s := router.State[session](c.Conn())
		s.slot, s.hasSlot, s.crossSlot = slot, true, s.crossSlot || s.hasSlot && s.slot != slot
	}
	return nil
}

// confine refuses a write that no guard has seen, to a key that would be taken for a stray.
func (p *plugin) confine(key []byte) error {
	if p.shard != nil && !p.slots.hasKey(key) {
		return errForeign
	}
	return nil
}

func (p *plugin) guardSpecial(c *router.Context, k kind) error {
	switch s := router.State[session](c.Conn()); {
	case k == forbidden:
		return router.Errorf("ERR", "%s is not allowed in cluster mode", strings.ToUpper(c.Route().Name()))
	case k == servesReplica && !p.leading:
		return router.Errorf("NOMASTERLINK", "Can't SYNC with a node that is not its shard's primary")
	case k == beginsTransaction && c.Conn().Label("multi") == "":
		s.hasSlot, s.crossSlot = false, false
	case k != endsTransaction || c.Conn().Label("multi") == "":
	case s.crossSlot:
		return errCrossSlot
	case s.hasSlot:
		return p.guardSlot(c, s.slot)
	default:
		return p.guardKeyless(c)
	}
	return nil
}

// guardKeyless keeps a primary that may have been replaced from taking a write such as FLUSHALL.
func (p *plugin) guardKeyless(c *router.Context) error {
	if c.Parent() == nil && p.shard != nil && p.shard.Primary == p.self.ID && c.Is(router.Write) && !p.isServing() {
		return errDown
	}
	return nil
}

func (p *plugin) guardSlot(c *router.Context, slot int) error {
	switch isOurs := p.slots.has(slot); {
	case c.Parent() != nil:
		return p.guardNested(c, slot)
	case isOurs && p.leading && p.hold.covers(slot, c):
		return p.hold.postpone(c)
	case isOurs && p.leading && p.isServing():
		return nil
	case isOurs && p.host.IsReplica() && p.readsHere(c):
		return nil
	}
	return p.elsewhere(c.Conn(), slot)
}

func (p *plugin) readsHere(c *router.Context) bool {
	if p.kinds[c.Route().Index()] == byChannels {
		return true
	}
	return router.State[session](c.Conn()).readsReplica && !c.Is(router.Write) && p.kinds[c.Route().Index()] != byChannel &&
		p.position().compare(p.shard.Floor) >= 0 && p.syncedEpoch != 0
}

// guardNested judges a command of a transaction, a script or a handler. One whose outermost command
// has the same slot goes on whatever happens, since a change of hands waits for that to end.
func (p *plugin) guardNested(c *router.Context, slot int) error {
	if p.slots.has(slot) && !p.hold.covers(slot, c) {
		return nil
	}
	outer := c.Parent()
	for outer.Parent() != nil {
		outer = outer.Parent()
	}
	switch keys, s := outer.Keys(), router.State[session](c.Conn()); {
	case c.Conn().Kind() == router.PrimaryConn:
		return nil
	case len(keys) > 0 && slotOf(keys[0]) == slot, outer.Route().Is(router.RunsTransaction) && s.hasSlot && s.slot == slot:
		return nil
	case p.slots.has(slot):
		return errMoving
	}
	return errNotLocal
}

// elsewhere returns the error for a slot that this node does not serve.
func (p *plugin) elsewhere(conn *router.Conn, slot int) error {
	owner := p.owners[slot]
	switch {
	case owner == nil:
		return errUnserved
	case owner.Primary == p.self.ID || !p.view.isUp(owner) && owner == p.shard:
		return errDown
	}
	at := p.view.addressesOf(owner.Primary)
	if conn.Dialect() == router.GroupDialect && at.Group != "" {
		return router.Errorf("MOVED", "%d %s", slot, at.Group)
	}
	return router.Errorf("MOVED", "%d %s", slot, at.Redis)
}

// A hold keeps the commands of some slots waiting while those change hands.
type hold struct {
	slots   slotSet
	reads   bool // wait too, since the new owner may already be taking writes
	refuses bool // they have waited too long
	waiting []*router.Suspension
}

const longestHold = 5 * time.Second

func (h *hold) covers(slot int, c *router.Context) bool {
	return h != nil && h.slots.has(slot) && (h.reads || c.Is(router.MayReplicate))
}

func (h *hold) postpone(c *router.Context) error {
	if h.refuses {
		return errDown
	}
	s, err := c.Suspend(nil)
	if err == nil {
		h.waiting = append(h.waiting, s)
	}
	return err
}

func (h *hold) retry() {
	for _, s := range h.waiting {
		s.Retry()
	}
	h.waiting = nil
}

// holdWrites is for a unit that can yield. It returns once no write to the slots is under way.
func (p *plugin) holdWrites(slots *slotSet) {
	h := &hold{slots: *slots}
	p.hold = h
	p.host.AwaitWriters()
}

// holdReads comes just before the change of hands. If etcd then takes long, commands are refused.
func (p *plugin) holdReads() {
	h := p.hold
	h.reads = true
	p.host.After(longestHold, func() {
		h.refuses = true
		h.retry()
	})
}

func (p *plugin) release() {
	if h := p.hold; h != nil {
		p.hold = nil
		h.retry()
	}
}
