package replication

// This file is FAILOVER. The primary pauses writes until a replica has all of the
// stream, becomes that server's replica, and then promotes it with PSYNC FAILOVER.
// So there are never two primaries, and the writes that waited are refused.

import (
	"errors"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/respmux/respmux/router"
)

// A failover is one that is under way. It waits for a replica while the server is
// still a primary, and is in progress once the server has a link.
type failover struct {
	target       address // zero for any replica
	force        bool
	stopTimer    func()
	resumeWrites func()
}

func (p *plugin) failoverState() string {
	switch {
	case p.failover == nil:
		return "no-failover"
	case p.link == nil:
		return "waiting-for-sync"
	}
	return "failover-in-progress"
}

func (p *plugin) startFailover(c *router.Context) error {
	p.host.AwaitWriters()
	if c.Has("abort") {
		return p.abortCommand(c)
	}
	f := &failover{force: c.Has("force"), stopTimer: func() {}}
	timeout := c.Int("milliseconds")
	switch {
	case c.Has("timeout") && timeout <= 0:
		return errors.New("FAILOVER timeout must be greater than 0")
	case p.failover != nil:
		return errors.New("FAILOVER already in progress.")
	case p.link != nil:
		return errors.New("FAILOVER is not valid when server is a replica.")
	case len(p.replicas) == 0:
		return errors.New("FAILOVER requires connected replicas.")
	case f.force && (timeout == 0 || !c.Has("to")):
		return errors.New("FAILOVER with force option requires both a timeout and target HOST and IP.")
	}
	if c.Has("to") {
		f.target = address{c.String("host"), c.Int("port")}
		if err := p.checkTarget(f); err != nil {
			return err
		}
	}

	if timeout > 0 {
		f.stopTimer = p.host.After(milliseconds(min(timeout, maxMilliseconds)), p.failoverTimedOut)
	}
	if !slices.ContainsFunc(p.replicas, func(r *replica) bool { return f.suits(r) && r.acked == p.history.end }) {
		p.ask(getAck)
	}
	f.resumeWrites = p.host.PauseWrites()
	p.failover = f
	p.host.After(0, p.checkFailover) // since a transaction may yet add to the stream
	p.host.Logger().Info("failing over, once a replica has caught up")
	return c.ReplyOK()
}

func (p *plugin) abortCommand(c *router.Context) error {
	switch {
	case len(c.Words()) > 2:
		return router.ErrSyntax
	case p.failover == nil:
		return errors.New("No failover in progress.")
	}
	p.abortFailover(errors.New("FAILOVER ABORT was sent"))
	return c.ReplyOK()
}

func (p *plugin) checkTarget(f *failover) error {
	switch i := slices.IndexFunc(p.replicas, f.suits); {
	case i < 0:
		return errors.New("FAILOVER target HOST and PORT is not a replica.")
	case p.replicas[i].phase < awaitingFirstAck:
		return errors.New("FAILOVER target replica is not online.")
	}
	return nil
}

// suits reports whether a replica is one that the failover may promote.
func (f *failover) suits(r *replica) bool {
	if r.port == 0 || r.sentSync || r.wantsSnapshotOnly { // a tool such as redis-cli, not a server
		return false
	}
	return f.target == address{} || f.target.port == r.port && strings.EqualFold(f.target.host, r.host)
}

// checkFailover hands over to the first replica that has all of the stream.
func (p *plugin) checkFailover() {
	if p.failover == nil || p.link != nil {
		return
	}
	for _, r := range p.replicas {
		if p.failover.suits(r) && !r.ackedAt.IsZero() && r.acked == p.history.end {
			p.failover.stopTimer()
			p.follow(r.address)
			return
		}
	}
}

func (p *plugin) failoverTimedOut() {
	if !p.failover.force {
		p.abortFailover(errors.New("no replica caught up before the timeout"))
		return
	}
	p.host.Logger().Warn("forcing a failover to a replica that has not caught up", zap.Stringer("replica", p.failover.target))
	p.follow(p.failover.target)
}

func (p *plugin) abortFailover(cause error) {
	p.host.Logger().Warn("the failover was aborted", zap.Error(cause))
	if p.link != nil {
		p.promote()
	}
	p.endFailover()
}

func (p *plugin) endFailover() {
	if f := p.failover; f != nil {
		p.failover = nil
		f.stopTimer()
		f.resumeWrites()
	}
}

// takeOver serves PSYNC FAILOVER, by which this server's primary promotes it.
func (p *plugin) takeOver(c *router.Context) error {
	p.host.AwaitWriters()
	switch {
	case p.link == nil:
		return errors.New("PSYNC FAILOVER can't be sent to a master.")
	case !strings.EqualFold(c.String("replicationid"), p.history.id):
		return errors.New("PSYNC FAILOVER replid must match my replid.")
	}
	if err := p.checkAttach(c); err != nil {
		return err
	}
	p.promote()
	return p.sync(c)
}
