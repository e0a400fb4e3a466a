package replication

import (
	"fmt"
	"time"

	"github.com/respmux/respmux/router"
)

func (p *plugin) role(c *router.Context) error {
	w := c.Reply()
	if l := p.link; l != nil {
		offset := int64(-1)
		if l.state == connected {
			offset = p.history.end
		}
		w.Array(5)
		w.String("slave")
		w.String(l.primary.host)
		w.Int(l.primary.port)
		w.String(string(l.state))
		w.Int(offset)
		return nil
	}
	w.Array(3)
	w.String("master")
	w.Int(p.history.end)
	w.ArrayFunc(func() (n int) {
		for _, r := range p.replicas {
			if r.phase >= awaitingFirstAck {
				w.Strings(r.host, fmt.Sprint(r.port), fmt.Sprint(r.acked))
				n++
			}
		}
		return n
	})
	return nil
}

func (p *plugin) report(_ *router.Context, in *router.Info) {
	in.Set("role", choose(p.link == nil, "master", "slave"))
	if p.link != nil {
		p.link.report(in)
	}
	in.Set("connected_slaves", len(p.replicas))
	if p.config.minReplicas > 0 && p.config.maxLag > 0 {
		in.Set("min_slaves_good_slaves", p.good)
	}
	for i, r := range p.replicas {
		state := choose(r.phase >= awaitingFirstAck, "online", choose(r.phase == copying, "send_bulk", "wait_bgsave"))
		in.Set(fmt.Sprint("slave", i), fmt.Sprintf("ip=%s,port=%d,state=%s,offset=%d,lag=%d", r.host, r.port, state, r.acked, r.lag()))
	}
	h := &p.history
	first := int64(0)
	if h.live {
		first = h.start + 1
	}
	in.Set("master_failover_state", p.failoverState())
	in.Set("master_replid", h.id)
	in.Set("master_replid2", h.formerID)
	in.Set("master_repl_offset", h.end)
	in.Set("second_repl_offset", h.forkedAt+1)
	in.Set("repl_backlog_active", h.live)
	in.Set("repl_backlog_size", p.config.backlogSize)
	in.Set("repl_backlog_first_byte_offset", first)
	in.Set("repl_backlog_histlen", h.end-h.start)
}

func (l *link) report(in *router.Info) {
	silence, down, priority := int64(-1), int64(-1), l.config.priority
	switch {
	case l.state == connected:
		silence = secondsSince(time.Unix(0, l.heardAt.Load()))
	case !l.lostAt.IsZero():
		down = secondsSince(l.lostAt)
	}
	if l.state == halted {
		priority = 0 // it is known to lack data, so Sentinel must not promote it
	}
	in.Set("master_host", l.primary.host)
	in.Set("master_port", l.primary.port)
	in.Set("master_link_status", choose(l.state == connected, "up", "down"))
	in.Set("master_last_io_seconds_ago", silence)
	in.Set("master_sync_in_progress", l.state == syncing)
	in.Set("slave_repl_offset", l.history.end)
	if l.state != connected {
		in.Set("master_link_down_since_seconds", down)
	}
	in.Set("master_link_halted", l.state == halted)
	if l.err != nil {
		in.Set("master_link_error", l.err)
	}
	in.Set("slave_priority", priority)
	in.Set("slave_read_only", true)
	in.Set("replica_announced", true)
}

func (p *plugin) reportSyncs(_ *router.Context, in *router.Info) {
	in.Set("sync_full", p.syncs.full)
	in.Set("sync_partial_ok", p.syncs.partial)
	in.Set("sync_partial_err", p.syncs.refused)
}
