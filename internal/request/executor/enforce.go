package executor

// This file chooses who gives way when clients hold too much memory.
//
// Cutting a pinned connection would free nothing until its command ends, and would lose the
// command's reply. So a pinned connection is never cut. Its memory leaves the others less room,
// but they always have an eighth of a limit.

import (
	"fmt"
	"iter"

	"github.com/respmux/respmux/internal/request/dispatch"
)

func (b *Budget) needsEnforcing() bool { return b.Exceeded() || b.accountOver.Load() }

// Enforce cuts connections until every account, and their total, is within its limit. The
// largest connection of the account that holds the most goes first, and spared ones last. Conns
// is called only if a limit has been passed, and must yield each of the budget's connections.
func (b *Budget) Enforce(conns iter.Seq[*Conn]) {
	if !b.needsEnforcing() {
		return
	}
	b.enforcing.Lock()
	defer b.enforcing.Unlock()
	b.accountOver.Store(false)
	for b.cutOne(conns) {
	}
}

// A holding is the memory of some connections that have not been cut.
type holding struct{ loose, pinned int64 }

// excused is the pinned memory that does not count toward a limit.
func (h holding) excused(limit int64) int64 { return max(h.pinned-(limit-limit/8), 0) }

func (h holding) exceeds(limit int64) bool { return h.loose+h.pinned-h.excused(limit) > limit }

// An accountSum is an account's holding, and the connection that would give way.
type accountSum struct {
	holding
	largest *Conn
	most    int64
	spared  bool // all that could be cut are
}

func (sum *accountSum) add(c *Conn, memory int64) {
	if c.charge.pinned.Load() {
		sum.pinned += memory
		return
	}
	sum.loose += memory
	if spared := c.charge.spared.Load(); sum.largest == nil || sum.spared && !spared || sum.spared == spared && memory > sum.most {
		sum.most, sum.largest, sum.spared = memory, c, spared
	}
}

func sumByAccount(conns iter.Seq[*Conn]) map[*dispatch.Account]*accountSum {
	sums := map[*dispatch.Account]*accountSum{}
	for c := range conns {
		memory := c.memory()
		if memory <= 0 || c.WasCut() {
			continue
		}
		c.charge.mu.Lock()
		account := c.charge.account
		c.charge.mu.Unlock()
		if sums[account] == nil {
			sums[account] = &accountSum{spared: true}
		}
		sums[account].add(c, memory)
	}
	return sums
}

func (b *Budget) cutOne(conns iter.Seq[*Conn]) (cut bool) {
	var total holding
	largest := &accountSum{spared: true}
	for account, sum := range sumByAccount(conns) {
		if account != nil {
			if limit := account.Limit.Load(); limit > 0 && sum.exceeds(limit) {
				sum.largest.Cut(fmt.Errorf("the group's clients have more than maxclientbytes, %d bytes, pending, and this one has the most", limit))
				return true
			}
		}
		total = holding{total.loose + sum.loose, total.pinned + sum.pinned}
		if largest.spared && !sum.spared || largest.spared == sum.spared && sum.loose > largest.loose {
			largest = sum
		}
	}
	limit := b.total()
	if !total.exceeds(limit) {
		b.excused.Store(total.excused(limit))
		return false
	}
	largest.largest.Cut(fmt.Errorf("clients together have more than the limit of %d bytes pending, and this one has the most", limit))
	return true
}
