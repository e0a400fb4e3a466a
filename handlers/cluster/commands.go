package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/respmux/respmux/cache"
	"github.com/respmux/respmux/router"
)

func (p *plugin) installCommands(r *router.Router) {
	summary := router.Summary
	scans := r.Sub("cluster") // which during a load would see only some of the keys
	router.AddType(scans, "slot", parseSlot)
	scans.Handle("countkeysinslot :group :slot<slot>", countKeys, summary("Count a slot's keys. It looks at all of the group's."))
	scans.Handle("getkeysinslot :group :slot<slot> :count<int>", listKeys, router.DeniedBy("keys"), summary("Return some of a slot's keys."))

	r = r.Sub("", router.Flags(router.WhileLoading))
	quick := r.Sub("", router.Flags(router.Fast), router.Categories("connection"))
	quick.Handle("readonly", readReplica(true), summary("Let a replica answer this connection's reads."))
	quick.Handle("readwrite", readReplica(false), summary("Have a replica redirect all of this connection's commands again."))
	quick.Handle("asking", (*router.Context).ReplyOK, summary("Accepted for clients that follow ASK. A slot moves whole, so none is ever needed."))

	r = r.Sub("cluster")
	r.Handle("info", p.info, summary("Describe the cluster's state."))
	r.Handle("myid", func(c *router.Context) error { return c.ReplyString(p.self.ID) }, summary("Return the node's ID."))
	r.Handle("myshardid", p.myShardID, summary("Return the ID of the node's shard."))
	r.Handle("nodes", p.nodes, summary("List the nodes, one to a line."))
	r.Handle("slots", p.listSlots, summary("List the ranges of slots, each with its nodes."))
	r.Handle("shards", p.shards, summary("List the shards, each with its slots and nodes."))
	r.Handle("keyslot :name", func(c *router.Context) error { return c.ReplyInt(int64(slotOf(c.Bytes("name")))) }, summary("Return a key's slot."))

	r = r.Sub("", router.Flags(router.Admin))
	r.Handle("replicas :id", p.replicas, summary("List a primary's replicas."))
	r.Handle("slaves :id", p.replicas, summary("The older name of CLUSTER REPLICAS."))
	r.Handle("failover [:how<force|takeover>]", p.failover, summary("Make this replica its shard's primary. With FORCE, even if that loses writes."))
	for remedy, names := range map[string]string{
		"start the node with --cluster-etcd, and it joins as a spare": "meet",
		"use 'respmux cluster remove'":                                "forget reset",
		"use 'respmux cluster create' or 'respmux cluster rebalance'": "addslots addslotsrange delslots delslotsrange flushslots setslot replicate",
		"etcd keeps the layout and its epochs":                        "bumpepoch set-config-epoch saveconfig",
	} {
		for name := range strings.FieldsSeq(names) {
			r.Handle(name+" [*ignored]", func(*router.Context) error {
				return fmt.Errorf("the cluster is not edited by hand: %s", remedy)
			}, summary("Refused: "+remedy+"."))
		}
	}
}

func parseSlot(word []byte) (int64, error) {
	slot, err := router.ParseInt(word)
	if err != nil || slot < 0 || slot >= slotCount {
		return 0, errors.New("Invalid slot")
	}
	return slot, nil
}

func readReplica(on bool) router.Handler {
	return func(c *router.Context) error {
		router.State[session](c.Conn()).readsReplica = on
		return c.ReplyOK()
	}
}

func (p *plugin) myShardID(c *router.Context) error {
	if p.shard == nil {
		return errors.New("this node is a spare")
	}
	return c.ReplyString(p.shard.ID)
}

// scanSlot gives visit the keys of the command's slot, until it returns false.
func scanSlot(c *router.Context, visit func(key []byte) bool) {
	slot := int(c.Int("slot"))
	c.Cache().Scan(0, math.MaxInt, func(it cache.Item) bool { return slotOf(it.Key) != slot || visit(it.Key) })
}

func countKeys(c *router.Context) error {
	var n int64
	scanSlot(c, func([]byte) bool {
		n++
		return true
	})
	return c.ReplyInt(n)
}

func listKeys(c *router.Context) error {
	most := c.Int("count")
	if most < 0 {
		return errors.New("Invalid slot or number of keys")
	}
	w := c.Reply()
	w.ArrayFunc(func() (n int) {
		scanSlot(c, func(key []byte) bool {
			if int64(n) < most {
				w.Bulk(key)
				n++
			}
			return int64(n) < most
		})
		return n
	})
	return nil
}

func (p *plugin) failover(c *router.Context) error {
	if p.shard == nil || p.shard.Primary == p.self.ID {
		return errors.New("You should send CLUSTER FAILOVER to a replica")
	}
	force, id := c.Has("how"), p.self.ID
	return c.Defer(func(ctx context.Context) router.Handler {
		s, err := p.options.Etcd.open(ctx)
		if err == nil {
			defer func() { _ = s.Close() }()
			_, err = s.update(ctx, func(v *view) error { return v.requestFailover(id, force) })
		}
		return func(c *router.Context) error { return cmp.Or(err, c.ReplyOK()) }
	})
}
