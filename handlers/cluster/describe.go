package cluster

// This file describes the layout, in the forms that Redis's clients read.

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/respmux/respmux/router"
)

// endpoint returns where a client of c's dialect reaches a node.
func (p *plugin) endpoint(c *router.Context, node string) (host string, port int64) {
	at := p.view.addressesOf(node)
	addr := at.Redis
	if c.Dialect() == router.GroupDialect && at.Group != "" {
		addr = at.Group
	}
	host, digits, _ := net.SplitHostPort(addr)
	if host == "" {
		host, _, _ = net.SplitHostPort(c.Conn().Stats().LocalAddr)
	}
	port, _ = strconv.ParseInt(digits, 10, 64)
	return host, port
}

func (p *plugin) isAlive(s *shardLayout, node string) bool {
	if s != nil && node == s.Primary {
		return p.view.isUp(s)
	}
	return p.view.members[node] != nil
}

// state returns the fields of CLUSTER INFO.
func (p *plugin) state() [][2]string {
	assigned, served, size := 0, 0, 0
	for _, s := range p.view.Shards {
		n := s.Slots.count()
		assigned, served, size = assigned+n, served+n*number(p.view.isUp(s)), size+min(n, 1)
	}
	state, epoch := "ok", int64(0)
	if served < slotCount || p.leading && !p.hasLease() {
		state = "fail"
	}
	if p.shard != nil {
		epoch = p.shard.Epoch
	}
	text := strconv.Itoa
	return [][2]string{
		{"cluster_state", state}, {"cluster_slots_assigned", text(assigned)}, {"cluster_slots_ok", text(served)},
		{"cluster_slots_pfail", "0"}, {"cluster_slots_fail", text(assigned - served)},
		{"cluster_known_nodes", text(len(p.view.Nodes) + number(p.shard == nil || p.isAlone()))}, {"cluster_size", text(size)},
		{"cluster_current_epoch", fmt.Sprint(p.view.Epoch)}, {"cluster_my_epoch", fmt.Sprint(epoch)},
	}
}

func (p *plugin) info(c *router.Context) error {
	var text strings.Builder
	for _, field := range p.state() {
		fmt.Fprintf(&text, "%s:%s\r\n", field[0], field[1])
	}
	c.Reply().Verbatim("txt", text.String())
	return nil
}

// report gives INFO, and so the dashboard, the shards and the moves.
func (p *plugin) report(_ *router.Context, in *router.Info) {
	in.Set("cluster_enabled", true)
	in.Set("cluster_role", p.roleName())
	in.Set("cluster_serving", p.hasLease() || p.shard != nil && !p.leading && p.replication.Progress().Linked)
	in.Set("cluster_state", p.state()[0][1])
	if p.problem != "" {
		in.Set("cluster_problem", p.problem)
	}
	for i, s := range p.view.Shards {
		in.Set(fmt.Sprint("cluster_shard", i), fmt.Sprintf("id=%.8s,primary=%s,up=%d,slots=%d,replicas=%d,live_replicas=%d", s.ID,
			p.view.addressesOf(s.Primary).Redis, number(p.view.isUp(s)), s.Slots.count(), len(s.Replicas), len(p.view.liveReplicas(s))))
	}
	for i, m := range p.view.Moves {
		in.Set(fmt.Sprint("cluster_move", i), fmt.Sprintf("from=%.8s,to=%.8s,slots=%d", m.From, m.To, m.Slots.count()))
	}
}

// line describes a node as CLUSTER NODES does. There is no bus, so its port is 0.
func (p *plugin) line(c *router.Context, s *shardLayout, node string) string {
	flags, primary, link, slots, epoch := "master", "-", "connected", "", int64(0)
	switch {
	case s == nil:
	case node != s.Primary:
		flags, primary, epoch = "slave", s.Primary, s.Epoch
	default:
		slots, epoch = strings.TrimSuffix(" "+s.Slots.String(), " "), s.Epoch
	}
	if node == p.self.ID {
		flags = "myself," + flags
	} else if !p.isAlive(s, node) {
		flags, link = flags+",fail", "disconnected"
	}
	host, port := p.endpoint(c, node)
	return fmt.Sprintf("%s %s:%d@0 %s %s 0 0 %d %s%s", node, host, port, flags, primary, epoch, link, slots)
}

func (p *plugin) nodes(c *router.Context) error {
	var text strings.Builder
	if p.shard == nil {
		fmt.Fprintf(&text, "%s %s@0 myself,master - 0 0 0 connected\n", p.self.ID, p.self.Addresses.Redis)
	}
	for _, s := range p.view.Shards {
		for _, node := range s.nodes() {
			text.WriteString(p.line(c, s, node) + "\n")
		}
	}
	c.Reply().Verbatim("txt", text.String())
	return nil
}

func (p *plugin) replicas(c *router.Context) error {
	s := p.view.shardOf(c.String("id"))
	switch {
	case s == nil:
		return fmt.Errorf("Unknown node %.64s", c.Bytes("id"))
	case s.Primary != c.String("id"):
		return errors.New("The specified node is not a master")
	}
	c.Reply().Array(len(s.Replicas))
	for _, node := range s.Replicas {
		c.Reply().String(p.line(c, s, node))
	}
	return nil
}

func (p *plugin) listSlots(c *router.Context) error {
	w := c.Reply()
	w.ArrayFunc(func() (n int) {
		for first := 0; first < slotCount; {
			s, last := p.owners[first], first
			for last+1 < slotCount && p.owners[last+1] == s {
				last++
			}
			if s != nil {
				p.writeRange(c, s, first, last)
				n++
			}
			first = last + 1
		}
		return n
	})
	return nil
}

func (p *plugin) writeRange(c *router.Context, s *shardLayout, first, last int) {
	w, nodes := c.Reply(), slices.Insert(p.view.liveReplicas(s), 0, s.Primary)
	w.Array(2 + len(nodes))
	w.Int(int64(first))
	w.Int(int64(last))
	for _, node := range nodes {
		host, port := p.endpoint(c, node)
		w.Array(4)
		w.String(host)
		w.Int(port)
		w.String(node)
		w.Map(0)
	}
}

func (p *plugin) shards(c *router.Context) error {
	w, shards := c.Reply(), p.view.Shards
	w.Array(len(shards))
	for _, s := range shards {
		w.Map(2)
		w.String("slots")
		w.ArrayFunc(func() (n int) {
			for first, last := range s.Slots.ranges() {
				w.Int(int64(first))
				w.Int(int64(last))
				n += 2
			}
			return n
		})
		w.String("nodes")
		w.Array(len(s.Replicas) + 1)
		for _, node := range s.nodes() {
			p.writeNode(c, s, node)
		}
	}
	return nil
}

// writeNode knows no offset but this node's own.
func (p *plugin) writeNode(c *router.Context, s *shardLayout, node string) {
	w, role, health, portName, offset := c.Reply(), "replica", "online", "port", int64(0)
	if node == s.Primary {
		role = "master"
	}
	if !p.isAlive(s, node) {
		health = "fail"
	}
	if p.replication != nil && p.replication.Credentials().TLS != nil {
		portName = "tls-port"
	}
	if p.replication != nil && node == p.self.ID {
		offset = p.replication.Progress().Offset
	}
	host, port := p.endpoint(c, node)
	w.Map(7)
	for _, field := range [][2]string{{"id", node}, {"ip", host}, {"endpoint", host}, {"role", role}, {"health", health}} {
		w.String(field[0])
		w.String(field[1])
	}
	w.String(portName)
	w.Int(port)
	w.String("replication-offset")
	w.Int(offset)
}
