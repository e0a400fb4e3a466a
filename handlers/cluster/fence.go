package cluster

// This file keeps two nodes from acknowledging writes for one slot.
//
// A primary serves only until a time before which nobody can have replaced it, by its own monotonic
// clock. Two things push that time on. One is a renewal of its lease, since an election needs that to
// have run out. The other, while etcd is away, is a promise from every replica not to bid for a while.

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/respmux/respmux/router"
)

type fence struct {
	leaseRun   string // whose lease has been renewed
	leaseEnd   time.Time
	grantEpoch int64 // for which the replicas have promised
	grantEnd   time.Time
	adopting   []string // spares that may have become replicas, for all that the view says

	// The clock is read as a round of commands begins, and again before its replies leave.
	checked, inLease, armed bool
	served                  bool // some of the round was
	endRound                func()
}

// promise is a replica's side of that.
type promise struct {
	promisedUntil time.Time
	bidEpoch      int64 // it has bid after this epoch, and promises that primary nothing more
}

// trusted returns the end of a term that another machine began to count no earlier than since.
// A tenth is left for clocks that run at different speeds.
func (p *plugin) trusted(since time.Time) time.Time { return since.Add(p.options.Timeout * 9 / 10) }

func (p *plugin) hasLease() bool {
	if !p.leading || p.isAlone() {
		return p.leading
	}
	now := time.Now()
	return p.leaseRun == p.shard.Run && now.Before(p.leaseEnd) || p.grantEpoch == p.shard.Epoch && now.Before(p.grantEnd)
}

func (p *plugin) isServing() bool {
	if !p.checked {
		p.checked, p.inLease = true, p.hasLease()
		if !p.isAlone() && !p.armed {
			p.armed = true
			p.host.BeforeReplies(p.endRound)
		}
		p.served = p.served || p.inLease
	}
	return p.inLease
}

// armFence covers a command that began in an earlier round.
func (p *plugin) armFence() {
	if !p.checked && p.leading {
		p.isServing()
	}
}

// checkLease drops the replies of a round during which the lease ran out, as when the process was stopped.
func (p *plugin) checkLease() {
	if p.served && p.leading && !p.hasLease() {
		p.host.DropHeldReplies()
	}
	p.checked, p.armed, p.served = false, false, false
}

// seekPromises keeps a primary serving while it cannot renew its lease.
func (a *agent) seekPromises(ctx context.Context) {
	type request struct {
		epoch    int64
		replicas []string
	}
	p := a.plugin
	for pause(ctx, a.options.Timeout/6) {
		r, err := ask(ctx, p, func() *request {
			if !p.leading || p.leaseRun == p.shard.Run && time.Until(p.leaseEnd) > p.options.Timeout*6/10 {
				return nil
			}
			r := &request{epoch: p.shard.Epoch, replicas: slices.Clone(p.adopting)}
			for _, node := range p.shard.Replicas {
				r.replicas = append(r.replicas, p.view.addressesOf(node).Redis)
			}
			return r
		})
		if err != nil || r == nil {
			continue
		}
		asked, refusals := time.Now(), make([]error, len(r.replicas))
		var wg sync.WaitGroup
		for i, addr := range r.replicas {
			wg.Go(func() { _, refusals[i] = a.askOnce(ctx, addr, "promise", strconv.FormatInt(r.epoch, 10)) })
		}
		wg.Wait()
		if errors.Join(refusals...) == nil {
			p.host.Post(func() { p.grantEpoch, p.grantEnd = r.epoch, p.trusted(asked) })
		}
	}
}

func (p *plugin) givePromise(c *router.Context) error {
	epoch, s := c.Int("epoch"), p.shard
	if p.bidEpoch >= epoch || s != nil && (s.Epoch > epoch || s.Epoch == epoch && !p.view.isUp(s)) {
		return errors.New("that primary has lost its lease")
	}
	p.promisedUntil = time.Now().Add(p.options.Timeout)
	return c.ReplyOK()
}
