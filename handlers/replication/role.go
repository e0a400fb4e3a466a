package replication

import (
	"errors"
	"fmt"
	"strings"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

func (p *plugin) replicaOf(c *router.Context) error {
	p.host.AwaitWriters()
	if p.failover != nil {
		return errors.New("REPLICAOF not allowed while failing over.")
	}
	host, port := c.String("host"), c.String("port")
	if strings.EqualFold(host, "no") && strings.EqualFold(port, "one") {
		if p.link != nil {
			p.promote()
		}
		return c.ReplyOK()
	}
	primary, err := newAddress(host, port)
	if err != nil {
		return fmt.Errorf("Invalid master port or host: %w", err)
	}
	if l := p.link; l != nil && l.primary == primary && l.state != halted {
		c.Reply().Status("OK Already connected to specified master")
		return nil
	}
	p.follow(primary)
	return c.ReplyOK()
}

func (p *plugin) follow(primary address) {
	h := p.host
	if p.link != nil {
		p.link.close()
	}
	l := newLink(p, primary)
	p.link = l
	h.SetReplica(true)
	p.cutAll("this server has a new primary")
	p.releaseBlocked()
	h.Logger().Info("following a primary", zap.Stringer("primary", primary))

	// Recording outlasts this unit, in which a transaction may have made changes.
	begin := func() {
		if p.link == l {
			p.stopRecording()
			p.held = nil
			p.undoFork()
			h.Go(l.run)
		}
	}
	if s, ok := router.FindPlugin[router.LoadNotifier](h); ok {
		s.OnLoaded(h, begin)
	} else {
		h.Post(begin)
	}
}

// releaseBlocked ends the commands that would go on to write, or wait for ever.
// Their clients are disconnected, so that they look for the new primary. A command
// that a pause holds is judged when that ends.
func (p *plugin) releaseBlocked() {
	err := router.Errorf("UNBLOCKED", "force unblock from blocking operation, instance state changed (master -> replica?)")
	for _, conn := range p.host.Conns() {
		s := conn.Stats()
		if s.Waiting && !s.Postponed && s.Last.Is(router.Write|router.Blocking) {
			conn.Unblock(err)
			conn.Close()
		}
	}
	for w := range p.waiting {
		w.resume(func(*router.Context) error { return err })
	}
}

func (p *plugin) promote() {
	p.link.close()
	p.link = nil
	p.host.SetReplica(false)
	p.cutAll("this server has been promoted, and its stream has a new id")
	p.storeReplacement(func() {})
	if p.history.live {
		p.fork()
	}
	p.written, p.asked = p.history.end, 0
	p.host.Logger().Info("promoted to primary", zap.Int64("offset", p.history.end))
}
