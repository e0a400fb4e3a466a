package cluster

// This file replaces a primary whose lease has run out. Each live node of the shard bids what it has,
// and the one with the most then changes the layout.

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"
)

// bid returns the node's bid, which is zero unless there is an election and it is free to bid.
func (p *plugin) bid() bid {
	s := p.shard
	switch {
	case s == nil || p.view.isUp(s) || p.leading || time.Now().Before(p.promisedUntil):
		return bid{}
	case s.Primary != p.self.ID && time.Since(p.started) < p.options.Timeout: // it may have promised before a restart
		return bid{}
	}
	p.bidEpoch = s.Epoch
	return bid{Epoch: s.Epoch, Has: p.position(), HasKeys: p.keyCount() > 0}
}

// winner returns the member that is to be a shard's next primary, or nil if that is not known yet.
func (v *view) winner(s *shardLayout) *member {
	var bidders []*member
	for _, node := range s.nodes() {
		switch m := v.members[node]; {
		case m == nil:
		case node == s.Primary && sameProcess(m.Run, s.Run):
			return m // it has only lost its lease, and nobody has more
		case m.Bid.Epoch != s.Epoch:
			return nil
		default:
			bidders = append(bidders, m)
		}
	}
	if len(bidders) == 0 {
		return nil
	}
	// A node that has restarted cannot tell how much it has. The primary's files have all that it wrote.
	isSure := func(m *member) bool { return m.Bid.Has.Epoch != 0 && m.Bid.Has.compare(s.Floor) >= 0 }
	hasFiles := func(m *member) bool { return m.ID == s.Primary && m.Bid.HasKeys }
	first := func(a, b bool) int { return cmp.Compare(number(a), number(b)) }
	best := slices.MaxFunc(bidders, func(a, b *member) int {
		return cmp.Or(first(isSure(a), isSure(b)), first(hasFiles(a), hasFiles(b)), a.Bid.Has.compare(b.Bid.Has), first(a.Bid.HasKeys, b.Bid.HasKeys))
	})
	if isSure(best) || hasFiles(best) || len(bidders) == len(s.nodes()) {
		return best
	}
	return nil // one that is away may have more
}

func number(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

func sameProcess(a, b string) bool {
	process, _, _ := strings.Cut(a, "-")
	return strings.HasPrefix(b, process+"-")
}

func (a *agent) elect(ctx context.Context, l *lease) error {
	hasWon := func(v *view) bool {
		s := v.shardOf(a.id)
		if s == nil || v.isUp(s) {
			return false
		}
		m := v.winner(s)
		return m != nil && m.Run == l.run
	}
	if !hasWon(a.latest.Load()) {
		return nil
	}
	_, err := a.update(ctx, func(v *view) error {
		if !hasWon(v) {
			return errUnchanged
		}
		v.promote(v.shardOf(a.id), v.members[a.id])
		return nil
	})
	return err
}
